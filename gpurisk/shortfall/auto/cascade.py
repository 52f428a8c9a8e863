"""Rounds of ever closer looks, at ever fewer scenarios, each chosen with a known chance.

What a look changes is counted once for every scenario that it stands for (Horvitz and Thompson
1952). So on average the outcome is as if all had had the closest look, whatever the proxy said.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpurisk.arrays import Flags, Floats, Integers
from gpurisk.shortfall.auto.hidden import Hidden
from gpurisk.shortfall.auto.learning import SURPRISE, Lesson, learnt
from gpurisk.shortfall.auto.looks import Looks
from gpurisk.shortfall.auto.merits import Merits, Objections
from gpurisk.simulation.sobol import quasi
from gpurisk.stats.normal import overshoot
from gpurisk.stats.tail import Distribution

# A row that stands for this share of the tail changes sides only beyond doubt.
HEAVY = 1 / 8


@dataclass(frozen=True)
class Step:
    """`times` looks of `count` payoffs in each row, for up to `payoffs` not yet simulated.

    A single look, the *sweep*, only shows which rows deserve another.
    """

    count: int
    times: int
    payoffs: int

    @property
    def kind(self) -> tuple[int, int]:
        return self.count, self.times


class _Draw(NamedTuple):
    kept: Integers
    # Of those, the ones that were not picked for what their last looks said.
    plain: Flags
    # Each candidate's, given all that had been seen.
    chances: Floats
    # That a hidden scenario is still in, or has been found, for each unit of its mass.
    reach: float


@dataclass(frozen=True)
class Round:
    rows: Integers
    # Of being here, given all that had been seen; and each row's mass over that.
    chances: Floats
    weights: Floats
    seen: Floats
    # Each row's loss as believed before this round. The lesson has it after.
    before: Floats
    lesson: Lesson
    reach: float
    # The variance that leaving rows out was expected to give the tail's sum, or its mass.
    forecast: float

    @property
    def after(self) -> Floats:
        return self.lesson.losses

    def changes(self) -> list[tuple[Integers, Floats, Floats]]:
        """Rows, losses and masses: each old belief is taken away, and the new one added."""
        moved = self.after != self.before
        rows, weights = self.rows[moved], self.weights[moved]
        return [(rows, self.before[moved], -weights), (rows, self.after[moved], weights)]


class Cascade:
    """`doubt` is how far from the tail's edge the `prior` may put a scenario on the wrong side."""

    def __init__(
        self, looks: Looks, prior: Floats, doubt: float, hidden: Hidden, quantile: bool
    ) -> None:
        self._looks, self._pool, self.prior = looks, looks.pool, prior
        self._doubt, self.hidden = doubt, hidden
        self._outline = Distribution(prior, looks.pool.mass).outline()
        self._merits = Merits(Distribution(*self._outline), looks.pool.tail_size, quantile)
        self._tickets, self._stage = _tickets(looks), "screening"
        self._seen: dict[tuple[int, int], tuple[Integers, Floats]] = {}

    def run(self, steps: Sequence[Step]) -> list[Round]:
        """A second run takes over what looks it can from the first."""
        rounds: list[Round] = []
        for step in steps:
            rounds.append(self.next_round(rounds, step))
        self._stage = "more looks"
        return rounds

    def next_round(self, rounds: list[Round], step: Step, audit: bool = False) -> Round:
        """An `audit` has looks that are its own, and free of bias."""
        pool, edge, last = self._pool, self._edge(rounds), rounds[-1] if rounds else None
        rows = last.rows if last else np.arange(len(pool))
        old = np.zeros(len(rows), bool) if audit else self._has(step, rows)
        if last:
            kept, plain, chances, reach = self._later_draw(last, step, old, edge)
            earlier, forecast = last.lesson.of(kept), self._forecast(last, chances, edge)
        else:
            kept, plain, chances, reach = self._first_draw(step, old, edge)
            prior = self.prior[kept]
            earlier, forecast = Lesson(prior, prior, 0 * prior, 0 * prior), 0.0
        rows, chances = rows[kept], chances[kept]
        seen = self._look(step, rows, old[kept], earlier.losses, plain, audit)
        # On common draws, a later round's looks are level only with those that they were among.
        if not (last and self._looks.sampling.shares_draws):
            self._seen[step.kind] = rows, seen
        weights, paired = pool.mass[rows] / chances, last is not None and len(last.seen) > 1
        lesson = self._lesson(step, seen, plain, earlier, edge, paired)
        unsure = abs(lesson.losses - edge) < SURPRISE * np.sqrt(lesson.noise)
        held = unsure & (weights * (1 - chances) > HEAVY * pool.tail_size)
        lesson = lesson._replace(losses=np.where(held, earlier.losses, lesson.losses))
        return Round(rows, chances, weights, seen, earlier.losses, lesson, reach, forecast)

    def _first_draw(self, step: Step, old: Flags, edge: float) -> _Draw:
        mass = self._pool.mass
        merits = mass * self._merits.first(mass, self.prior - edge, self._doubt)
        kept, threshold = self._chosen(step, merits / self._tickets, old)
        chances = np.minimum(1, merits / threshold) if threshold else np.ones(len(mass))
        return _Draw(kept, np.ones(len(kept), bool), chances, float((chances / mass).min()))

    def _later_draw(self, last: Round, step: Step, old: Flags, edge: float) -> _Draw:
        """Half of the looks go by what is believed, and half by what rows' own looks said."""
        own, lesson = last.seen.mean(axis=0), last.lesson
        contrary = np.where(lesson.losses > edge, edge - own, own - edge)
        objections = Objections(last.weights, contrary, self._pool.tail_size)
        believed = self.prior[last.rows], edge, lesson.losses, lesson.noise
        mass, tickets = self._pool.mass[last.rows], self._tickets[last.rows]
        usual = mass * self._merits.later(last.weights, *believed)
        merits = usual + mass * objections.merits
        kept, threshold = self._chosen(step, merits / tickets, old)
        plain = (usual > threshold * tickets)[kept]
        if not threshold:
            return _Draw(kept, plain, last.chances, last.reach)
        reach = last.reach
        if len(last.seen) == 1 or self.hidden.jump < SURPRISE * np.sqrt(np.median(lesson.noise)):
            # It is not found yet. Its look would have had noise like the others'.
            merit = objections.of(self.hidden.depth + own - lesson.losses)
            reach = float(np.minimum(reach, merit / threshold).mean())
        return _Draw(kept, plain, np.minimum(last.chances, merits / threshold), reach)

    def _chosen(self, step: Step, priorities: Floats, old: Flags) -> tuple[Integers, float]:
        """Those above a threshold, which is 0 if all can stay (Duffield, Lund and Thorup 2007)."""
        new = priorities[~old]
        most = self._looks.affordable(step.payoffs // (step.count * step.times), len(new))
        threshold = float(-np.partition(-new, most)[most]) if len(new) > most else 0.0
        return np.flatnonzero(priorities > threshold), threshold

    def _forecast(self, last: Round, chances: Floats, edge: float) -> float:
        power, deviations = 0 if self._merits.quantile else 2, np.sqrt(last.lesson.variance)
        if not deviations.any():
            return 0.0
        stakes = overshoot(abs(last.after - edge), deviations, power)
        return float((last.weights**2 * (last.chances / chances - 1)) @ stakes)

    def _lesson(
        self, step: Step, seen: Floats, plain: Flags, earlier: Lesson, edge: float, paired: bool
    ) -> Lesson:
        errors = seen.mean(axis=0) - earlier.expected
        if step.times == 1:
            return earlier._replace(noise=np.full(len(errors), np.mean(errors**2)))
        # An error that all rows share ranks none, so the looks are brought to the level of the rows
        # near the edge.
        near = errors[np.lexsort((abs(earlier.expected - edge), ~plain))[: 1 + plain.sum() // 2]]
        middle, spread = np.median(near), SURPRISE * np.sqrt(np.mean((seen[0] - seen[1]) ** 2) / 4)
        offset = middle + (near - middle).clip(-spread, spread).mean()
        jump = self._looks.usual_jump() / (2 * step.count)
        return learnt(earlier.expected, seen - offset, jump, earlier if paired else None)

    def _edge(self, rounds: list[Round]) -> float:
        parts = [self._outline, *(change[1:] for each in rounds for change in each.changes())]
        losses, mass = map(np.concatenate, zip(*parts, strict=True))
        return Distribution(losses, mass).quantile(self._pool.tail_size)

    def _has(self, step: Step, rows: Integers) -> Flags:
        seen = np.zeros(len(self._pool), bool)
        if step.kind in self._seen:
            seen[self._seen[step.kind][0]] = True
        return seen[rows]

    def _look(
        self, step: Step, rows: Integers, old: Flags, beliefs: Floats, plain: Flags, audit: bool
    ) -> Floats:
        seen = np.empty((step.times, len(rows)))
        if old.any():
            old_rows, losses = self._seen[step.kind]
            seen[:, old] = losses[:, old_rows.searchsorted(rows[old])]
        if len(new := np.flatnonzero(~old)):
            seen[:, new] = self._looks.compare(
                rows[new], *step.kind, beliefs[new], plain[new], audit
            )
            stage, size = "audit" if audit else self._stage, step.count * step.times
            self._looks.simulator.record(stage, scenarios=len(new), sample_size=size)
        return seen


def _tickets(looks: Looks) -> Floats:
    """A uniform number for each row, which stays in while its chance is higher.

    Low numbers go to a run of each Sobol sample, as any run is evenly spread.
    """
    rng, owners = quasi.new_rng(looks.simulator), looks.pool.replicate
    if owners is None:
        return (rng.permutation(len(looks.pool)) + 1 - rng.random()) / len(looks.pool)
    runs = (np.arange(size) / size + rng.random() for size in np.bincount(owners))
    return np.concatenate([np.where(run > 1, run - 1, run) for run in runs])
