"""Running a method over the paths, a batch at a time, and auditing its verdicts."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gpurisk.breach.jumps import Jumps
from gpurisk.breach.method import BreachMethod
from gpurisk.breach.paths import Paths
from gpurisk.breach.rounds import date_breaches, settle
from gpurisk.breach.tally import Tally
from gpurisk.errors import InputError
from gpurisk.problem import fixed_size
from gpurisk.simulation import Simulator

# Paths in a batch share their budget, so its size is fixed: no memory cap may change a result.
_BATCH_DATES, _BATCH_NUMBERS = 2**18, 2**22
_AUDIT_SHARE = 0.25
# Below this budget there are no payoffs to spare for measuring skew.
SMALL_BUDGET = 10_000
_PROBE_SHARE, _FEWEST_PROBE_PAYOFFS, _MOST_PROBE_PAYOFFS = 0.005, 1000, 2**16
# Tests made with jumps this many times too small cannot be relied on.
_SURPRISE = 4


class Batches:
    """One run's paths. What it learns of the payoff's skew carries over from the pilot."""

    def __init__(self, simulator: Simulator, method: BreachMethod, threshold: float) -> None:
        self.simulator, self.method, self.threshold = simulator, method, threshold
        self.sampled = fixed_size(simulator.problem) is None
        self.exact = simulator.problem.details.exact
        self.dates, width = _path_shape(simulator)
        numbers = max(self.dates * width, simulator.problem.outer_dim or 0)
        self._most_paths = max(1, min(_BATCH_DATES // self.dates, _BATCH_NUMBERS // numbers))
        self.jumps = Jumps()
        # The jumps that the first batch of the last run was judged with.
        self._earliest_jump = 0.0

    @property
    def surprised(self) -> bool:
        """Whether later batches met payoffs that the tests of the first had not allowed for."""
        return self.jumps.largest > _SURPRISE * self._earliest_jump

    def run(self, count: int, payoffs: int, error_rate: float, *, pilot: bool = False) -> Tally:
        """Decide `count` paths with at most `payoffs`."""
        tally = Tally(error_rate, np.zeros(self.dates, np.int64))
        self.extend(tally, count, payoffs, pilot=pilot)
        return tally

    def extend(self, tally: Tally, count: int, payoffs: int, *, pilot: bool = False) -> None:
        """Add the next `count` paths to `tally`. What a batch leaves unspent goes to the rest."""
        simulator, stop = self.simulator, tally.paths + count
        end = simulator.used + payoffs
        even_size = math.ceil(count / math.ceil(count / self._most_paths))
        for start in range(tally.paths, stop, even_size):
            size = min(even_size, stop - start)
            x = simulator.scenarios(size, start=start, pilot=pilot)
            if x.ndim != 3 or x.shape[1] != self.dates:
                raise InputError("scenarios changed its number of dates between calls")
            paths = Paths(simulator, x, self.threshold, self.jumps)
            self._decide(paths, (end - simulator.used) * size // (stop - start), tally)
            if start == 0:
                self._earliest_jump = self.jumps.largest

    def _decide(self, paths: Paths, payoffs: int, tally: Tally) -> None:
        simulator, method, cells = self.simulator, self.method, paths.scores.size
        everyone, end = np.arange(len(paths)), simulator.used + payoffs
        if self.exact:
            with self._stage(tally, "first_stage"):
                paths.begin(1, 0)
            tally.add_doubts(paths, tally.add_verdicts(paths), everyone[:0])
            return

        spare = max(payoffs - max(method._least_per_date, 2) * cells, 0)
        probe = self._probe_payoffs(spare)
        dating = int(method._dating_share * spare) if self.dates > 1 else 0
        audit = int(_AUDIT_SHARE * spare) if self.sampled else 0
        held = probe + dating + audit
        with self._stage(tally, "first_stage"):
            paths.begin(method._first_stage((payoffs - held - probe) // cells), probe)
            if not self.jumps.any_noise:
                # Either there is no noise or it is rare, and only more payoffs can tell which.
                more = (end - probe - simulator.used) // cells
                paths.add(everyone, np.full(paths.scores.shape, more))
        with self._stage(tally, "allocation"):
            method._allocate(paths, max(end - held - simulator.used, 0), tally.error_rate)
            paths.probe(probe)
        with self._stage(tally, "dating"):
            date_breaches(paths, min(dating, end - simulator.used))
        verdicts = tally.add_verdicts(paths)
        if self.sampled:
            with self._stage(tally, "audit"):
                settle(paths, end - simulator.used, tally.error_rate)
        tally.add_doubts(paths, verdicts, paths.still_open(everyone, tally.error_rate))

    def _probe_payoffs(self, spare: int) -> int:
        if self.simulator.budget < SMALL_BUDGET:
            return 0
        wanted = min(max(int(_PROBE_SHARE * spare), _FEWEST_PROBE_PAYOFFS), _MOST_PROBE_PAYOFFS)
        return min(wanted, spare // 25)

    @contextmanager
    def _stage(self, tally: Tally, name: str) -> Iterator[None]:
        before = self.simulator.used
        yield
        tally.payoffs[name] = tally.payoffs.get(name, 0) + self.simulator.used - before


def _path_shape(simulator: Simulator) -> tuple[int, int]:
    """The number of dates, and of columns in each date's state."""
    # Two paths, so that a function that squeezes its result keeps the first axis.
    shape = simulator.scenarios(2, start=0).shape
    if len(shape) != 3:
        raise InputError(
            f"scenarios have shape (k, {shape[1]}), but breach_probability needs paths of shape "
            "(k, dates, d). For one number on each date, add an axis with [..., None]; for a "
            "book, pass dates= to portfolio_problem"
        )
    return shape[1], shape[2]
