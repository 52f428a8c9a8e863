"""The first pilot: trials of the ways to draw, on a few scenarios from the tail."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.shortfall.draws import plain_scheme, with_controls
from gpurisk.shortfall.pool import REPLICATES, Pool
from gpurisk.simulation import Simulator
from gpurisk.simulation.sobol import ordering, quasi
from gpurisk.simulation.sobol.quasi import Batch, Scheme, power_of_two
from gpurisk.stats.tail import lowest

# Of the budget, for each trial. A rough ranking and the payoff's gradients take a few times that.
_TRIAL = 0.004
# Scenarios on common draws: enough to tell their common noise, and as many groups to average over.
SHARING = 32
# A trial is so many scenarios, each replicated so often, with blocks no longer than this.
_PROBES, _TRIAL_REPLICATES, _LONGEST_TRIAL = 16, 4, 1024
# Trial variances are rough, so a rival must be this many times better.
_CLEARLY = 1.6


class Settings(NamedTuple):
    """As `Auto` has them."""

    sobol: bool
    antithetic: bool | None
    controls: bool | None


@dataclass(frozen=True)
class Sampling:
    """The scheme that won, and the noise that it leaves in a tail scenario."""

    scheme: Scheme
    # The variance of a mean of n payoffs is about variance / n ** rate.
    variance: float
    rate: float
    # Whether common draws make scenarios clearly easier to compare.
    shares_draws: bool
    # Roughly, the mean loss on what is simulated.
    level: float
    choice: str
    # Where the trials saw no noise, what a payoff can jump by on draws too rare for them.
    latent_jump: float = 0.0

    def valuation_variance(self, budget: float) -> float:
        """A forecast for the restart."""
        return float(self.variance / REPLICATES / max(1.0, budget / REPLICATES) ** self.rate)


@dataclass(frozen=True)
class _Trials:
    simulator: Simulator
    pool: Pool
    probes: Integers
    count: int

    def variance(self, scheme: Scheme, count: int | None = None) -> float:
        batches = [Batch(self.probes, count or self.count)] * _TRIAL_REPLICATES
        means = quasi.mean_losses(self.simulator, scheme, self.pool.x, batches, known=False)
        means = means.reshape(_TRIAL_REPLICATES, -1)
        return float((means - means[0]).var(axis=0, ddof=1).mean())


def choose_sampling(
    simulator: Simulator, pool: Pool, known: Floats, budget: int, settings: Settings
) -> Sampling:
    """Spend a few hundredths of `budget`. A book may be switched to shared draws on the way."""
    sobol, antithetic, controls = settings
    scheme = plain_scheme(simulator, sobol, antithetic)
    features = ["Sobol inner draws" if sobol else "Independent inner draws"]
    probes, helps, level = _rough_ranking(simulator, scheme, pool, known, int(3 * _TRIAL * budget))
    count = power_of_two(_TRIAL * budget / (_PROBES * _TRIAL_REPLICATES))
    trials = _Trials(simulator, pool, probes, min(max(2, count), _LONGEST_TRIAL))
    first = best = trials.variance(scheme)

    problem, details = simulator.problem, simulator.problem.details
    if details.variant and best > 0:
        shared = details.variant(closed_forms=not details.simulate_all, shared_draws=True)
        if shared.inner_dim < problem.inner_dim:
            simulator.switch(shared)
            rival = plain_scheme(simulator, sobol, antithetic)
            # Shared draws are fewer and so cheaper: they win a near tie.
            if (variance := trials.variance(rival)) < _CLEARLY**0.5 * best:
                features.append("shared by positions on one asset")
                scheme, best = rival, variance
            else:
                features.append("separate for each position")
                simulator.switch(problem)

    order, usual = "in Brownian-bridge order" if len(scheme.order.bridges.planes) else "", best
    for name, rival in _orderings(trials, budget) if sobol and best > 0 else []:
        rival = replace(rival, antithetic=scheme.antithetic)
        if (variance := trials.variance(rival)) < min(best, usual / _CLEARLY):
            scheme, best, order = rival, variance, name
    if antithetic is None and best > 0:
        rival = replace(scheme, antithetic=True)
        if (variance := trials.variance(rival)) < best / _CLEARLY:
            scheme, best = rival, variance
    if simulator.problem.controls and controls is not False and best > 0:
        rival = with_controls(simulator, scheme, pool.x, probes, _TRIAL * budget)
        if (variance := trials.variance(rival)) < best or controls:
            scheme, best = rival, variance
    features += [order, "in antithetic pairs" * scheme.antithetic]
    features.append("with control variates" * (scheme.controls is not None))
    choice = f"{', '.join(filter(None, features))}: {_effect(first, best)}."

    of_two = max(best, trials.variance(scheme, 2))
    fall = math.log(of_two / best) / math.log(max(2, trials.count / 2)) if best > 0 else 1
    rate = min(max(fall, 1.0), 2.0)
    quiet = _vanished(first, best) and scheme.controls is None
    latent = _latent_jump(trials, scheme.antithetic) if quiet else 0.0
    simulator.record("trials", scenarios=len(np.unique(probes)), sample_size=trials.count)
    variance = max(best * trials.count**rate, 2 * of_two)
    return Sampling(scheme, variance, rate, helps and best > 0, level, choice, latent)


def _rough_ranking(
    simulator: Simulator, scheme: Scheme, pool: Pool, known: Floats, budget: int
) -> tuple[Integers, bool, float]:
    """Rows that look bad, whether common draws help, and the mean simulated loss."""
    size = max(2 * _PROBES, min(_PROBES * SHARING, power_of_two(budget / 2)))
    rows = np.resize(quasi.new_rng(simulator).permutation(len(pool))[:size], size)
    sharing = _PROBES if simulator.problem.common_draws else 1
    batch = Batch(rows, min(_LONGEST_TRIAL, power_of_two(budget / (2 * size))), sharing)
    losses = quasi.mean_losses(simulator, scheme, pool.x, [batch, batch], known=False)
    losses = losses.reshape(2, -1, sharing)
    noise, scores = losses[0] - losses[1], losses.mean(axis=0)
    # A payoff that rarely pays needs as many distinct draws as it can get.
    helps = sharing > 1 and noise.any(axis=1).mean() >= 0.5
    if helps := bool(helps and (noise**2).mean() > _CLEARLY * noise.var(axis=1, ddof=1).mean()):
        scores = scores - scores.mean(axis=1, keepdims=True)
    return rows[lowest(-scores.ravel() - known[rows], _PROBES)], helps, float(losses.mean())


def _orderings(trials: _Trials, budget: int) -> list[tuple[str, Scheme]]:
    simulator, found = trials.simulator, []
    dimensions = simulator.problem.inner_dim
    if dimensions > 2 and simulator.problem.details.simulated is None:
        found.append(("in Brownian-bridge order", ordering.as_one_path(dimensions)))
    x = simulator.take(trials.pool.x, trials.probes)
    if learnt := ordering.by_gradients(simulator, x, int(3 * _TRIAL * budget)):
        found.append(("along the payoff's main gradients", learnt))
    return found


def _latent_jump(trials: _Trials, antithetic: bool) -> float:
    """On draws stretched ever further, until the payoff moves by more than rounding."""
    simulator, shape = trials.simulator, (len(trials.probes), min(trials.count, _PROBES))
    x, rng = simulator.take(trials.pool.x, trials.probes), quasi.new_rng(simulator)
    z = rng.standard_normal((simulator.evaluator().work.dimensions, *shape), np.float32)
    for stretch in 2, 4:
        with np.errstate(all="ignore"):  # a function need not cope with such draws
            pair = [quasi.gains_at(simulator, x, sign * stretch * z) for sign in (1, -1)]
            gains = np.mean(pair, axis=0) if antithetic else np.hstack(pair)
            jumps = np.nan_to_num(np.ptp(gains, axis=1), nan=0, posinf=0)
        if jumps.max() > 1e-6 * np.nan_to_num(np.abs(pair), posinf=0).max():
            return float(jumps.max())
    return 0.0


def _vanished(before: float, after: float) -> bool:
    return after <= 1e-9 * before


def _effect(before: float, after: float) -> str:
    if _vanished(before, after):
        return "a trial showed no noise"
    if after >= before / 1.05:
        return "no other way tried was clearly better"
    return f"{before / after:,.1f} times less variance in a trial"
