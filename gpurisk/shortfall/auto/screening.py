"""Rounds of payoffs for the scenarios whose place, in the tail or out of it, is in doubt."""

from dataclasses import dataclass, field

import numpy as np

from gpurisk.arrays import Integers
from gpurisk.shortfall.auto.assessment import Smoothing
from gpurisk.shortfall.auto.error_bar import Miss
from gpurisk.shortfall.auto.observation import observe, smallest_cost
from gpurisk.shortfall.auto.sampling import Sampling
from gpurisk.shortfall.pool import Pool
from gpurisk.shortfall.valuation import smallest_valuation
from gpurisk.simulation import Simulator
from gpurisk.stats import beliefs
from gpurisk.stats.beliefs import Beliefs
from gpurisk.stats.tail import lowest

# Shares of the budget: each round, the least for the first, and the least left for the restart.
ROUND_SHARE, _SWEEP_SHARE, RESTART_SHARE = 0.06, 0.02, 0.2
# The standard error of the regret, as a share of it.
REGRET_DOUBT = 0.5
_MOST_ROUNDS = 24
_SHARING = 32
_FEWEST_ROWS = 16
_USUAL_WIDTH, _TESTING_WIDTH = 1.2, 3.0
# Screening is left alone unless it can add this much to the precision of the beliefs in doubt.
_LEAST_GAIN = 0.5
# An event too rare to have been drawn may carry this many times the payoff's variance.
_UNSEEN = 3
# A table's tail turns on single rows, too few to show how well a surface fits them. Until they are
# screened, it is doubted by this share of the value at risk's distance from the mean loss.
_UNTESTED = 0.2
# Rows leave screening once they look settled, which favours variances that are too small.
_UNDERSTATED = 2


@dataclass
class Screen:
    """Spends from `budget`, which ends when the simulator has `floor` payoffs left."""

    simulator: Simulator
    sampling: Sampling
    pool: Pool
    budget: int
    floor: int
    outer_variance: float
    # The number of rows in each round.
    sizes: list[int] = field(default_factory=list)

    @property
    def sharing(self) -> int:
        return _SHARING if self.sampling.gain_from_sharing > 1.3 else 1

    @property
    def spare(self) -> int:
        reserve = max(int(RESTART_SHARE * self.budget), smallest_valuation(self.pool))
        return self.simulator.remaining - self.floor - reserve

    def run(self, smoothing: Smoothing | None) -> tuple[Beliefs, Miss]:
        """The beliefs that screening leaves, and what their tail misses."""
        pool, share = self.pool, int(ROUND_SHARE * self.budget)
        everything = np.arange(len(pool))
        if smoothing is None:
            believed = Beliefs(*np.zeros((2, len(pool))))
            noise = self._round(believed, everything, share)
        else:
            believed, noise = smoothing.beliefs(self.simulator, pool), smoothing.noise
            # Look at every row, in case the surface has missed a part of the tail.
            worthwhile = smoothing.checkable or (pool.replicate is None and len(pool) < share)
            if worthwhile and smallest_cost(len(pool), self.sharing) <= self.spare:
                doubtful = len(_in_doubt(believed, pool, len(pool), _USUAL_WIDTH)) / len(pool)
                sweep = max(int(_SWEEP_SHARE * self.budget), int(3 * share * doubtful))
                self._round(believed, everything, sweep)
            if pool.replicate is None:
                excess = believed.mean - believed.mean.mean()
                reach = max(0, excess[pool.tail(excess)[0][-1]])
                believed.variance += (_UNTESTED * np.clip(excess, 0, reach)) ** 2

        for done in range(_MOST_ROUNDS):
            most = min(2 * share, self.spare) // 2 - self.sharing
            if self.spare < share / 2 or most < _FEWEST_ROWS:
                break
            # The first round tests the believed variances, so it does not rely on them.
            rows = _in_doubt(believed, pool, most, _USUAL_WIDTH if done else _TESTING_WIDTH)
            variance = float(believed.variance[rows].mean())
            if done or noise * len(rows) >= variance * share:
                rows = rows if done else _in_doubt(believed, pool, most, _USUAL_WIDTH)
                # Weak evidence can only spoil a ranking that a surface has made.
                weak = variance * self.spare <= _LEAST_GAIN * noise * len(rows)
                if weak and np.var(believed.mean) > 4 * variance:
                    break
                if not self._pays(self._regret(believed), variance, noise * len(rows), share):
                    break
            noise = self._round(believed, rows, share)
        return believed, self._miss(believed, smoothing)

    def _miss(self, believed: Beliefs, smoothing: Smoothing | None) -> Miss:
        regret = at_worst = wide = self._regret(believed)
        doubt = float(believed.variance.mean())
        if smoothing and smoothing.hidden > 0.01 * smoothing.variances[-1] > 0:
            # Screening would have resolved as much of a hidden pattern as of the rest.
            left = np.minimum(1, believed.variance / smoothing.variances[-1])
            at_worst = self._regret(
                Beliefs(believed.mean, believed.variance + smoothing.hidden * left)
            )
        if self.pool.replicate is None:
            wide = self._regret(Beliefs(believed.mean, _UNDERSTATED * believed.variance))
        blur = doubt / (doubt + float(np.var(believed.mean)) or 1)
        # The regret is a sum of swaps, each of about one deviation on one scenario's weight.
        near = self.pool.tail(believed.mean)[0][-_FEWEST_ROWS // 2 :]
        swap = float(np.sqrt(believed.variance[near].mean())) / self.pool.tail_size
        return Miss(regret, at_worst, blur, believed.confirmed, (2 * wide * swap) ** 0.5)

    def _pays(self, regret: float, variance: float, noise: float, share: int) -> bool:
        """Whether a round of `noise` / `share` gains more than it takes from the restart."""
        left, forecast = self.simulator.remaining - self.floor, self.sampling.valuation_variance
        doubt, kept = (REGRET_DOUBT * regret) ** 2, noise / (noise + variance * share or 1)
        small = 0.005 * (forecast(left) + self.outer_variance)
        return doubt > small and doubt * (1 - kept**2) > forecast(left - share) - forecast(left)

    def _round(self, believed: Beliefs, rows: Integers, allowance: int) -> float:
        """Observe and learn. Gives the noise variance of one payoff."""
        simulator, scheme = self.simulator, self.sampling.scheme
        seen = observe(
            simulator, scheme, self.pool.x, rows, min(allowance, self.spare), self.sharing
        )
        if not believed.mean.any() and not believed.variance.any():
            first = seen.losses(believed.mean[rows]).mean(axis=0)
            believed.mean[:], believed.variance[:] = first.mean(), first.var()
        losses = seen.losses(believed.mean[rows], believed.variance[rows])
        sample_size = seen.count * len(losses)
        draws = sample_size * -(-len(rows) // seen.sharing)
        unseen = _UNSEEN * self.sampling.variance / draws / sample_size
        noise = believed.learn(
            rows, losses, unseen, first=not self.sizes and len(rows) == len(self.pool)
        )
        self.sizes.append(len(rows))
        regret = self._regret(believed)
        simulator.record("screening", scenarios=len(rows), sample_size=sample_size, regret=regret)
        return noise * sample_size

    def _regret(self, believed: Beliefs) -> float:
        pool = self.pool
        return beliefs.regret(believed, pool.mass, *pool.tail(believed.mean), pool.tail_size)


def _in_doubt(believed: Beliefs, pool: Pool, most: int, width: float) -> Integers:
    """Up to `most` rows that hold nearly all the regret, were the deviations `width` times more."""
    edge = pool.tail(believed.mean)[0][-1]
    deviation = width * np.sqrt(believed.variance + believed.variance[edge] / _FEWEST_ROWS)
    gap = abs(believed.mean - believed.mean[edge])
    distance = gap / np.maximum(deviation, 1e-9 * gap + 1e-300)
    near = lowest(distance, min(len(pool), most, max(_FEWEST_ROWS, int((distance < 4).sum()))))
    stakes = np.cumsum(beliefs.overshoot(gap[near], deviation[near]))
    doubtful = near[: max(int(np.searchsorted(stakes, 0.98 * stakes[-1])) + 1, _FEWEST_ROWS)]
    # Common draws only compare, so rows that are known to be near the boundary go along.
    anchors = lowest(gap + deviation, min(len(pool), _FEWEST_ROWS // 2 + len(doubtful) // 16))
    return np.concatenate([anchors, doubtful[~np.isin(doubtful, anchors)]])[:most]
