"""The two phases of Liu (2010, §4.3): initial simulation, then validation until it passes."""

import numpy as np

from gpurisk.arrays import Flags, Floats, Integers
from gpurisk.errors import BudgetError, InputError
from gpurisk.metamodel.design import Design
from gpurisk.metamodel.precision import Precision
from gpurisk.metamodel.settings import CrossValidation
from gpurisk.proxies.kriging import KrigingModel, Observations, Parameters, fit_parameters
from gpurisk.simulation import Sample, Simulator
from gpurisk.stats.allocation import allocate

_USUAL_FIRST_STAGE = 5_000
_SMALLEST_FIRST_STAGE = 10
MOST_ROUNDS = 60
# A failing point gets a neighbour, not more payoffs, once its noise is this share of rtol (lambda).
_NOISE_SHARE = 0.25
# The share of ordinary scenarios in which an output's half-width may be above rtol.
_GAP_SHARE = 0.02


class Experiment:
    """Phase I is run on construction, and Phase II by `validate`."""

    def __init__(
        self, simulator: Simulator, settings: CrossValidation, rtol: float, atol: float
    ) -> None:
        self._simulator, self._settings, self._rtol, self._atol = simulator, settings, rtol, atol
        self.design = Design(simulator, settings)
        self._size = self._first_stage_size()
        self.sample = Sample(simulator, simulator.backend.to_device(self.design.x), outputs=True)
        # One point first, so that a wrong count of classes costs little.
        self.sample.add(self._size, [0])
        outputs, classes = self.sample.mean.shape[1], settings.classes
        if classes is not None and len(classes) != outputs:
            raise InputError(
                f"classes has {len(classes):,} labels, but the payoff has {outputs:,} outputs; "
                "give one label for each"
            )
        self._two_stages(np.arange(len(self.design.x)))
        simulator.record(
            "initial simulation",
            design=self.design.kind,
            design_points=len(self.design.x),
            first_stage_size=self._size,
            largest_sample_size=int(self.sample.count.max()),
        )
        self.parameters = self._fitted(self.observations(), None, restarts=2)

    def precision(self) -> Precision:
        sample = self.sample
        moments = sample.mean, sample.variance, sample.count.copy()
        return Precision(*moments, self.design.usual, self._rtol, self._atol, self._settings)

    def observations(self) -> Observations:
        precision = self.precision()
        return Observations(self.design.x, precision.means, precision.noise, self._settings.trend)

    def validate(self) -> str:
        """Add payoffs and points until the tests pass or cannot go on, and say which it was."""
        simulator, status = self._simulator, "round_limit"
        for done in range(MOST_ROUNDS + 1):
            used = simulator.used
            tested = self.precision().representatives(self._settings.classes)
            if done:
                self._refit(tested, restarts=0 if done % 4 else 2)
            if not len(tested) or self._round(tested, improve=done < MOST_ROUNDS):
                status = "converged"
                break
            if done < MOST_ROUNDS and simulator.used == used:
                status = "budget_spent" if simulator.remaining < self._size else "point_limit"
                break
        if done:
            self._refit(np.setdiff1d(np.arange(len(self.parameters.variance)), tested), 0)
        return status

    def model(self, outputs: Integers) -> KrigingModel:
        data = self.observations().of_outputs(outputs)
        backend, memory = self._simulator.backend, self._simulator.memory_limit
        return KrigingModel(backend, data, self.parameters.of_outputs(outputs), memory)

    def gaps(self, model: KrigingModel, outputs: Integers) -> Flags:
        """(probes, outputs): where an output is too uncertain, if it is so at more than a few.

        Leaving points out cannot see a gap whose edges each have a close neighbour behind them.
        """
        backend = self._simulator.backend
        probes = backend.to_device(self.design.probes)
        means, variances = (backend.to_host(f(probes)) for f in (model.mean, model.variance))
        wide = self.precision().too_wide(means, variances, outputs)
        wide &= self.design.unvisited()[:, None]
        return np.asarray(wide & (wide.mean(axis=0) > _GAP_SHARE))

    def _round(self, tested: Integers, improve: bool) -> bool:
        """Whether the tests pass. If not: steps 5 and 6, for every failing point at once."""
        simulator, sample, design = self._simulator, self.sample, self.design
        model = self.model(tested)
        errors, from_noise = self.precision().error_bounds(model.leave_one_out()[0], tested)
        worst = np.where(design.interior, errors.max(axis=1), 0)
        failing = np.argsort(-worst, kind="stable")[: np.count_nonzero(worst > self._rtol)]
        gaps = failing[:0] if len(failing) else np.flatnonzero(self.gaps(model, tested).any(axis=1))
        simulator.record(
            "validation",
            design_points=len(worst),
            outputs_tested=len(tested),
            points_failing=len(failing),
            gaps=len(gaps),
            largest_error=float(worst.max()),
        )
        passed = not len(failing) and not len(gaps)
        if passed or not improve:
            return passed
        culprits = errors[failing].argmax(axis=1)
        noisy = from_noise[failing, culprits] >= _NOISE_SHARE * self._rtol
        self._add(sample.count[failing[noisy]].astype(np.float64), failing[noisy])
        affordable, thetas = simulator.remaining // self._size, model.parameters.theta[culprits]
        if len(gaps):
            new = design.add_probes(gaps, affordable)
        else:
            new = design.add_beside(failing[~noisy], thetas[~noisy], affordable)
        if len(new):
            self._two_stages(sample.append(simulator.backend.to_device(new)))
        return False

    def _two_stages(self, rows: Integers) -> None:
        sample = self.sample
        sample.add(self._size - sample.count[rows], rows)
        self._add((self.precision().sample_sizes() - sample.count)[rows], rows)

    def _add(self, wanted: Floats, rows: Integers) -> None:
        """Where the budget falls short, what is left of it is shared in proportion."""
        remaining = self._simulator.remaining
        if wanted.any():
            counts = wanted if wanted.sum() <= remaining else allocate(remaining, wanted, 0)
            self.sample.add(counts, rows)

    def _refit(self, outputs: Integers, restarts: int) -> None:
        if len(outputs):
            data = self.observations().of_outputs(outputs)
            found = self._fitted(data, self.parameters.of_outputs(outputs), restarts)
            self.parameters.theta[outputs] = found.theta
            self.parameters.variance[outputs] = found.variance

    def _fitted(self, data: Observations, start: Parameters | None, restarts: int) -> Parameters:
        return fit_parameters(
            self._simulator.backend,
            data,
            memory=self._simulator.memory_limit,
            restarts=restarts,
            start=start,
            penalised=True,
            tolerance=1e-2,
        )

    def _first_stage_size(self) -> int:
        simulator, points = self._simulator, len(self.design.x)
        exact = simulator.problem.details.exact
        usual = min(0 if exact else _USUAL_FIRST_STAGE, simulator.budget // (2 * points))
        size = self._settings.first_stage_size or max(usual, _SMALLEST_FIRST_STAGE)
        if size * points > simulator.budget:
            raise BudgetError(
                f"a budget of {simulator.budget:,} payoffs is too small for {points:,} design "
                f"points of {size:,} payoffs each; raise it to at least {size * points:,}"
            )
        return size
