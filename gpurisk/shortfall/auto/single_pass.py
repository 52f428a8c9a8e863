"""One pass over a pool of scenarios: rounds of looks choose the tail, and fresh draws value it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpurisk.arrays import Flags, Floats, Integers
from gpurisk.shortfall.auto import allocation
from gpurisk.shortfall.auto.bar import Bar
from gpurisk.shortfall.auto.cascade import Cascade
from gpurisk.shortfall.auto.guide import Guide
from gpurisk.shortfall.auto.hidden import hidden_scenario
from gpurisk.shortfall.auto.learning import learnt
from gpurisk.shortfall.auto.looks import Looks
from gpurisk.shortfall.auto.ranking import Ranking
from gpurisk.shortfall.auto.revaluation import tail_revalued
from gpurisk.shortfall.auto.tail import Tail
from gpurisk.shortfall.auto.verdict import Verdict
from gpurisk.shortfall.method import Request
from gpurisk.shortfall.pool import REPLICATES, Pool
from gpurisk.shortfall.valuation import SMALLEST_VALUATION, Valuation, Valuer
from gpurisk.simulation import Simulator

# Of the fresh payoffs in a pass for shortfall, at least so many go to the value at risk.
_BAND_SHARE = 0.08
# And so many to the farthest part of a weighted tail, which holds the square of that share.
_FAR_SHARE = 1 / 24


@dataclass(frozen=True)
class Pass:
    tail: Tail
    # Each row's loss, as well as it is known.
    losses: Floats
    shortfall: Bar
    value_at_risk: Bar
    choices: tuple[str, ...] = ()
    position_losses: Floats | None = None
    # What fresh values added to the shortfall in the outermost cells.
    outermost_error: float = 0.0


def exact_pass(simulator: Simulator, pool: Pool, confidence: float) -> Pass:
    """For a book with nothing to simulate."""
    losses, position_losses, in_full = tail_revalued(simulator, pool)
    simulator.record("revaluation", scenarios=len(pool), in_full=in_full)
    tail = Tail(pool, losses)
    choice = (
        f"Value tables rank the scenarios, and {in_full:,} in or near the tail are revalued "
        "position by position.",
    )
    unseen = tail.unseen(float(pool.mass.max()) * (pool.replicate is not None), confidence)
    shortfall = tail.shortfall(losses, tail.edge, 0.0, confidence)
    hidden = hidden_scenario(simulator.problem, pool, losses)
    shortfall = replace(shortfall, unseen=unseen * hidden.depth)
    bars = shortfall, tail.value_at_risk(confidence, unseen=unseen * hidden.crossing)
    return Pass(tail, losses, *bars, choice * (in_full < len(pool)), position_losses)


def simulated_pass(looks: Looks, guide: Guide, request: Request, payoffs: int, sweep: int) -> Pass:
    """Spend up to `payoffs`, and try to look at `sweep` rows at least."""
    simulator, pool = looks.simulator, looks.pool
    floor, prior = simulator.remaining - payoffs, looks.known + guide.simulated(looks)
    hidden = hidden_scenario(simulator.problem, pool, prior)
    cascade = Cascade(looks, prior, guide.doubt, hidden, request.quantile)
    count = allocation.sweep_count(guide.noise, hidden.jump)
    plan = allocation.planned(payoffs, len(pool), sweep, count, request.quantile)
    verdict, choice = _screened(looks, cascade, plan, request, floor)
    tail, losses = verdict.ranking.tail, verdict.ranking.losses
    valuer, apart = Valuer(simulator, pool, looks.means, losses), pool.replicate is not None

    band, nearness = verdict.band, verdict.band_weights

    def left() -> int:
        return simulator.remaining - floor

    def value(rows: Integers, weights: Floats, budget: int, apart: bool) -> Valuation:
        valued = valuer.weighted(rows, weights, budget, apart)
        looks.jumps.append(valued.jumps.ravel())
        return valued

    if request.quantile:
        valued = value(band, nearness, left(), False)
        bar = verdict.value_at_risk(valued.sums, _resolution(looks, valued.payoffs, tail.edge))
        simulator.record("valuation", scenarios=len(band), estimate=bar.estimate)
        return Pass(tail, losses, bar, bar, (choice,))

    weights, remote, outermost = tail.weights, np.zeros(REPLICATES), 0.0
    if (far := _far_out(tail, losses)).any() and _FAR_SHARE * left() >= SMALLEST_VALUATION:
        picks, terms = valuer.evenly(tail.rows[far], weights[far], int(_FAR_SHARE * left()))
        weights, remote = weights * ~far, terms.sum(axis=1)
        outermost = float(terms[pool.outermost(picks)].sum()) / REPLICATES
    against = np.maximum(-weights, 0)
    wanted = min((1 - _BAND_SHARE) / (1 + against.sum()) * left(), left() - 2 * SMALLEST_VALUATION)
    valued = value(tail.rows, weights, allocation.fresh_payoffs(wanted), apart)
    errors, usual = valued.sums + remote, valued.errors.mean(axis=1)
    if against.any():
        share = against.sum() / (against.sum() + _BAND_SHARE)
        spent = int(np.clip(share * left(), SMALLEST_VALUATION, left() - SMALLEST_VALUATION))
        errors = errors - valuer.excess(valued, tail.rows, against, spent, apart)
    if looks.sampling.shares_draws:
        spent, offsets = (
            valued.payoffs,
            usual + valuer.excess(valued, band, nearness, left(), False),
        )
    else:
        spent, offsets = left(), value(band, nearness, left(), False).sums
    value_at_risk = verdict.value_at_risk(offsets, _resolution(looks, spent, tail.edge))
    # Any level would do, but the true one makes the replicates agree best.
    level = tail.edge + float(np.mean(offsets if offsets.std() < 2 * usual.std() else usual))
    resolution = _resolution(looks, valued.payoffs, level)
    shortfall = verdict.shortfall(errors, level, resolution)
    simulator.record("valuation", scenarios=len(tail.rows), estimate=shortfall.estimate)
    losses = _with_fresh_values(losses, valued)
    return Pass(tail, losses, shortfall, value_at_risk, (choice,), outermost_error=outermost)


def _far_out(tail: Tail, losses: Floats) -> Flags:
    """Rows too light to be picked by weight, where a proxy's errors can be vast."""
    order, far = np.argsort(-losses[tail.rows]), np.zeros(len(tail.rows), bool)
    far[order] = np.cumsum(abs(tail.weights[order])) < _FAR_SHARE**2
    return far & tail.pool.tilted


def _screened(
    looks: Looks, cascade: Cascade, plan: allocation.Plan, request: Request, floor: int
) -> tuple[Verdict, str]:
    simulator, pool, prior = looks.simulator, looks.pool, cascade.prior
    ranking = Ranking(pool, prior, cascade.run(plan.steps))
    if again := _second_plan(looks, ranking, plan, request, simulator.remaining - floor):
        plan, ranking = again, Ranking(pool, prior, cascade.run(again.steps))
    audit = cascade.next_round(ranking.rounds, plan.audit, audit=True)
    sizes = ", ".join(f"{len(each.rows):,}" for each in ranking.rounds)
    draws = "common draws" if looks.sampling.shares_draws else "separate draws"
    why = ", with more of the budget as they found much to correct" * bool(again)
    choice = f"Rounds on {draws} look at {sizes} scenarios{why}; {len(audit.rows):,} are audited."
    verdict = Verdict(ranking, audit, cascade.hidden, request.confidence)
    if rarity := verdict.unseen * (1 - request.level):
        choice += (
            f" A loss in under 1 in {float(f'{1 / rarity:.1g}'):,.0f} scenarios may be missed, and "
            "the interval allows for one only as deep again as the tail."
        )
    return verdict, choice


def _second_plan(
    looks: Looks, ranking: Ranking, plan: allocation.Plan, request: Request, left: int
) -> allocation.Plan | None:
    tail, last = ranking.tail, ranking.rounds[-1].lesson
    seen = ranking.luck(request.quantile)
    luck = np.maximum(seen, [each.forecast / tail.size**2 for each in ranking.rounds])
    if request.quantile:
        inner, outer = (tail.distribution.quantile(share * tail.size) for share in (2 / 3, 3 / 2))
        slope, whole = (inner - outer) / (3 / 2 - 2 / 3), tail.value_at_risk(request.confidence)
    else:
        slope, whole = 1.0, tail.shortfall(ranking.losses, tail.edge, 0.0, request.confidence)
    others = max(0.0, whole.standard_error**2 - slope**2 * seen.sum())
    # A precision is met by the interval, which the audit's own noise widens.
    regret = ranking.regret(last.variance + bool(request.rtol) * last.noise / allocation.GROWTH)

    def rest(payoffs: float) -> float:
        return others + looks.sampling.valuation_variance(payoffs)

    return allocation.reinforced(
        plan, len(tail.pool), not looks.sampling.shares_draws, slope**2 * luck, regret, rest, left
    )


def _resolution(looks: Looks, payoffs: int, level: float) -> float:
    """An error that replicates may not show: one more of the largest jump seen, and rounding."""
    problem, variance = looks.simulator.problem, looks.sampling.variance
    single = problem.dtype == np.float32 or problem.details.simulated is not None
    rounding = 5e-7 * single * math.sqrt(variance) + 1e-14 * abs(level) * (variance > 0)
    return looks.largest_jump() / payoffs + rounding


def _with_fresh_values(losses: Floats, valued: Valuation) -> Floats:
    """Better losses for the tail's rows, to show, where both halves of the replicates saw them."""
    rows, places = np.unique(valued.rows, return_inverse=True)
    halves = (places.reshape(2, -1) + np.array([[0], [len(rows)]])).ravel()
    counts, sums = (
        np.bincount(halves, weights, 2 * len(rows)).reshape(2, -1)
        for weights in (None, valued.errors.ravel())
    )
    if not (both := counts.all(axis=0)).any():
        return losses
    rows, better = rows[both], losses.copy()
    errors = sums[:, both] / counts[:, both]
    better[rows] = learnt(losses[rows], losses[rows] + errors - errors.mean(), 0.0).losses
    return better
