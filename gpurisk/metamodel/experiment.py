"""The two phases of Liu (2010, §4.3): initial simulation, then validation until it passes."""

import numpy as np

from gpurisk.errors import BudgetError, InputError
from gpurisk.kriging import KrigingModel, Observations, Parameters, fit_parameters
from gpurisk.kriging.data import Floats, Integers
from gpurisk.metamodel.design import Design
from gpurisk.metamodel.precision import Precision
from gpurisk.metamodel.settings import CrossValidation
from gpurisk.problem import book_details
from gpurisk.simulation import Sample, Simulator
from gpurisk.stats.allocation import allocate

_USUAL_FIRST_STAGE = 5_000
_SMALLEST_FIRST_STAGE = 10
MOST_ROUNDS = 60
# A failing point gets a neighbour, not more payoffs, once its noise is this share of rtol (lambda).
_NOISE_SHARE = 0.25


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
        sample, interior = self.sample, self.design.interior
        moments = sample.mean, sample.variance, sample.count.copy()
        return Precision(*moments, interior, self._rtol, self._atol, self._settings)

    def observations(self) -> Observations:
        precision = self.precision()
        return Observations(self.design.x, precision.means, precision.noise, self._settings.trend)

    def validate(self) -> str:
        """Add payoffs and points until the test passes or cannot go on, and say which it was."""
        simulator, status = self._simulator, "round_limit"
        for done in range(MOST_ROUNDS + 1):
            precision = self.precision()
            self.tested = precision.representatives(self._settings.classes)
            if done:
                self._refit(self.tested, restarts=0 if done % 4 else 2)
            worst, noisy = self._worst_errors(precision)
            failing = np.argsort(-worst, kind="stable")[: np.count_nonzero(worst > self._rtol)]
            simulator.record(
                "validation",
                design_points=len(worst),
                outputs_tested=len(self.tested),
                points_failing=len(failing),
                largest_error=float(worst.max()),
            )
            if not len(failing):
                status = "converged"
                break
            if done < MOST_ROUNDS and not self._improve(failing, noisy[failing]):
                status = "budget_spent" if simulator.remaining < self._size else "point_limit"
                break
        if done:
            self._refit(np.setdiff1d(np.arange(len(self.parameters.variance)), self.tested), 0)
        return status

    def _worst_errors(self, precision: Precision) -> tuple[Floats, Floats]:
        """Each interior point's largest error bound, and that bound's part that is due to noise."""
        n, tested, simulator = len(self.design.x), self.tested, self._simulator
        if not len(tested):
            return np.zeros(n), np.zeros(n)
        data, parameters = (
            self.observations().of_outputs(tested),
            self.parameters.of_outputs(tested),
        )
        model = KrigingModel(simulator.backend, data, parameters, simulator.memory_limit)
        errors, from_noise = precision.error_bounds(model.leave_one_out()[0], tested)
        worst = np.arange(n), errors.argmax(axis=1)
        return np.where(self.design.interior, errors[worst], 0), from_noise[worst]

    def _improve(self, failing: Integers, from_noise: Floats) -> bool:
        """Steps 5 and 6, for every failing point at once. Gives whether anything could be done."""
        simulator, sample, used = self._simulator, self.sample, self._simulator.used
        noisy = from_noise >= _NOISE_SHARE * self._rtol
        self._add(sample.count[failing[noisy]].astype(np.float64), failing[noisy])
        new = self.design.add_beside(failing[~noisy], simulator.remaining // self._size)
        if len(new):
            self._two_stages(sample.append(simulator.backend.to_device(new)))
        return simulator.used > used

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
        exact = book_details(simulator.problem).exact
        usual = min(0 if exact else _USUAL_FIRST_STAGE, simulator.budget // (2 * points))
        size = self._settings.first_stage_size or max(usual, _SMALLEST_FIRST_STAGE)
        if size * points > simulator.budget:
            raise BudgetError(
                f"a budget of {simulator.budget:,} payoffs is too small for {points:,} design "
                f"points of {size:,} payoffs each; raise it to at least {size * points:,}"
            )
        return size
