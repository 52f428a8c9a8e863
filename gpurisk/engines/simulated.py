"""The part of a book's value that is simulated: its draws, its kernel and its array form."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.contracts.flows import Claim
from gpurisk.contracts.schedule import passed
from gpurisk.engines.paths import Clock, Step, discounted_flows
from gpurisk.errors import InputError
from gpurisk.scenarios.columns import (
    NO_COLUMN,
    Columns,
    column_or,
    loadings_in,
    start_in,
    start_today,
    whole,
)
from gpurisk_backends import Array
from gpurisk_backends.arrays import namespace
from gpurisk_backends.compiler.operations import F32, F64, DType
from gpurisk_backends.compiler.records import Kind, kinds_of
from gpurisk_backends.compiler.statements import single_precision
from gpurisk_backends.compiler.tables import Column, each, take
from gpurisk_backends.compiler.tracing import Function
from gpurisk_backends.kernels.draws import MAX_DIMENSIONS
from gpurisk_backends.kernels.payoffs import Reader, Site

# A kernel makes the draws of as many holdings at once as fit in so many dimensions, or of one.
_WINDOW = 64

Triangle = tuple[tuple[float, ...], ...]


class Holding(NamedTuple):
    """`scale` units of a claim, started from a scenario's `columns`, or with None from today."""

    output: int
    scale: float
    claim: Claim
    columns: Columns | None
    lower: Triangle  # the members' correlation factor
    first_step: int  # the claim's earlier steps are over in every scenario
    first_draw: int
    block: tuple[int, int]  # the first and the number of the dimensions that its draws are among
    width: int  # draws for a step

    @property
    def n_steps(self) -> int:
        return (sum(self.block) - self.first_draw) // self.width

    def value(self, x: Reader, clock: Clock, steps: Any, normal: Reader) -> Array:
        claim, own = self.claim, self.columns
        if own is None:
            scale = self.scale * np.exp(claim.rate * clock.now)
            start = start_today(claim), self.lower, Clock(0.0)
            return discounted_flows(claim, scale, *start, steps, normal)
        lower = loadings_in(x, own.loadings, self.lower)
        return discounted_flows(
            claim, self.scale, start_in(x, claim, own), lower, clock, steps, normal
        )


def _steps(holdings: Sequence[Holding]) -> Step:
    """Those of one holding after another's, as arrays."""
    schedules = [held.claim.steps for held in holdings]
    ends, is_fixing = map(np.concatenate, zip(*schedules, strict=True))
    counts = np.array([len(own) for own, _ in schedules])
    number = np.arange(len(ends)) - np.repeat(np.cumsum(counts) - counts, counts)
    terms = [(held.first_step, held.first_draw, held.width) for held in holdings]
    first, draw, width = np.repeat(terms, counts, axis=0).T
    every = np.roll(ends, 1) * (number > 0), ends, is_fixing, draw + width * (number - first)
    return Step(*(field[number >= first] for field in every))


class TracedTerm(NamedTuple):
    """`scale` times a user's function of some columns, and of the draws in `block`."""

    output: int
    scale: float
    function: Function
    reads: tuple[int, ...]
    block: tuple[int, int]


class SimulatedValue:
    """Claims to simulate in scenarios at `dates`."""

    def __init__(
        self,
        factor: Callable[[Claim], Triangle],
        outputs: int,
        dates: Floats,
        time_column: int,
        shared_draws: bool,
    ) -> None:
        self._factor, self._outputs, self._dates = factor, outputs, dates
        self._time_column, self._shared = time_column, shared_draws
        self._blocks: dict[Any, tuple[int, int]] = {}
        self.holdings: list[Holding] = []
        self.paths: list[tuple[Integers, Floats]] = []
        self.draws = 0
        self._payoff: tuple[Any, PathPayoff] | None = None

    def add(
        self, output: int, scale: float, claim: Claim, columns: Columns, less_today: bool
    ) -> None:
        """With `less_today`, today's value is taken off: the same claim, on the same draws.

        The two then nearly cancel, and the error of today's value is part of the payoff's noise.
        """
        times, lower, width = claim.steps[0], self._factor(claim), claim.draws_per_step
        over = passed(times, self._dates[0])
        first = 0 if less_today else over
        block = self.block_for(claim, width, times[first:], 0.0 if less_today else self._dates[0])
        if over < len(times):
            draw = block[0] + width * (over - first)
            self.holdings.append(
                Holding(output, scale, claim, columns, lower, over, draw, block, width)
            )
        if less_today:
            self.holdings.append(
                Holding(output, -scale, claim, None, lower, 0, block[0], block, width)
            )

    def block_for(self, claim: Claim, width: int, ends: Floats, start: float) -> tuple[int, int]:
        """The draws of steps to these `ends`, which are another claim's too if draws are shared."""
        key = (tuple(member.asset for member in claim.members), width, len(ends))
        if not self._shared or key not in self._blocks:
            self._blocks[key] = first, count = self.reserve(width * len(ends))
            if len(ends) > 1:
                lengths = ends - np.concatenate([[start], ends[:-1]])
                for member in range(len(claim.members)):
                    self.paths.append((np.arange(first + member, first + count, width), lengths))
        return self._blocks[key]

    def reserve(self, count: int) -> tuple[int, int]:
        """A block of `count` dimensions that nothing else draws."""
        self.draws += count
        if self.draws > MAX_DIMENSIONS:
            raise InputError(
                f"one payoff of this book takes over {MAX_DIMENSIONS:,} random numbers, which is "
                "the limit; use fewer fixings, or split the book"
            )
        return self.draws - count, count

    def payoff(self, terms: tuple[TracedTerm, ...] = ()) -> "PathPayoff":
        """The same object for the same terms, so that its kernels are not built again."""
        if self._payoff is None or self._payoff[0] != terms:
            settings = self._outputs, float(self._dates[-1]), self._time_column
            self._payoff = terms, PathPayoff(self.holdings, terms, *settings)
        return self._payoff[1]

    def __call__(self, x: Array, z: Array) -> Array:
        """(k, n, outputs) in array form, from `x` of shape (k, 1, d) and `z` of (k or 1, n, _)."""
        total = namespace(x).zeros((self._outputs, len(x), z.shape[1]))
        read, normal = (lambda at: x[..., at]), (lambda at: z[..., int(at)])
        clock = _clock(read, self._time_column, float(self._dates[-1]))
        for held in self.holdings:
            steps = [Step(*each) for each in zip(*_steps([held]), strict=True)]
            total[held.output] += held.value(read, clock, (len(steps), steps.__getitem__), normal)
        return total.transpose(1, 2, 0)


class PathPayoff:
    """A book's holdings and traced functions as a kernel's payoff, with one trace for each kind.

    Paths are in single precision, and users' functions in double.
    """

    in_parts = True

    def __init__(
        self,
        holdings: Sequence[Holding],
        terms: Sequence[TracedTerm],
        outputs: int,
        now: float,
        time_column: int,
    ) -> None:
        self.columns, self._now, self._time_column = outputs, now, time_column
        self.dtypes: tuple[DType, DType] = (F64, F64) if terms else (F32, F32)
        self._holdings = sorted(holdings, key=lambda held: held.block)
        self._terms = sorted(terms, key=lambda term: term.block)
        blocks = [held.block for held in holdings] + [term.block for term in terms]
        windows: list[list[int]] = []
        for first, count in sorted(set(blocks)):
            if not windows or first + count - windows[-1][0] > _WINDOW:
                windows.append([first, 0])
            windows[-1][1] = first + count - windows[-1][0]
        self._firsts, self._counts = np.array(windows, np.int64).reshape(-1, 2).T
        self.scratch = {"draws": int(self._counts.max(initial=0))}
        self.work = max(1, sum(count for _, count in blocks))
        self.work += sum(len(term.function.program.instructions) // 10 for term in terms)

    def emit(self, site: Site) -> None:
        if not len(self._firsts):
            return
        # A holding of one step is a kind apart, as it needs no loop.
        records = [
            (held._replace(claim=held.claim._replace(fixings=())), held.n_steps == 1)
            for held in self._holdings
        ]
        with each(len(self._firsts)) as window:
            normal = site.draws(take(self._firsts, window), take(self._counts, window))
            for kind in kinds_of(records):
                with self._within(window, self._holdings, kind) as index, single_precision():
                    self._emit_holding(site, kind, index, normal)
            for functions in kinds_of(self._terms):
                with self._within(window, self._terms, functions) as index:
                    self._emit_term(site, functions.at(index), normal)

    def _within(self, window: Column, every: Sequence[Any], kind: Kind[Any]) -> Any:
        owners = np.searchsorted(self._firsts, [every[at].block[0] for at in kind.places], "right")
        return each(take(np.bincount(owners - 1, minlength=len(self._firsts)), window))

    def _output(self, record: Holding | TracedTerm) -> Any:
        return whole(record.output) if self.columns > 1 else 0

    def _emit_holding(self, site: Site, kind: Kind[Any], index: Column, normal: Reader) -> None:
        held, single = kind.at(index)
        own = [self._holdings[place] for place in kind.places]
        table = _steps(own)

        def step(number: Any) -> Step:
            return Step(*(take(field, index if single else number) for field in table))

        def values(x: Callable[[Any], Any] | None) -> list[Any]:
            def read(column: Any) -> Any:
                assert x is not None
                return x(column).astype(F32)

            count = 1 if single else take([each.n_steps for each in own], index)
            clock = _clock(read, self._time_column + 0 * index, self._now)
            return [held.value(read, clock, (count, step), normal)]

        same = held.columns is None and self._time_column == NO_COLUMN
        site.add(self._output(held), values(None) if same else values)

    def _emit_term(self, site: Site, term: TracedTerm, normal: Reader) -> None:
        def values(x: Reader) -> list[Any]:
            first = whole(term.block[0])
            readers = lambda at: x(whole(term.reads[at])), lambda at: normal(first + at)
            return [term.scale * term.function(*readers)[0]]

        site.add(self._output(term), values)


def _clock(x: Reader, time_column: Any, now: float) -> Clock:
    time = column_or(x, time_column, now)
    return Clock(time, varies=time is not now)
