"""The path engine's definition: a claim's flows along one path of its members.

It takes any claim. On arrays it is plain NumPy code; on nodes and columns it makes the kernel.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpurisk.contracts.flows import Claim, Fixing, Member, payment_time
from gpurisk.market.assets import Heston
from gpurisk.market.dynamics import advance, bridge_crossing, bridge_extreme, own_draws
from gpurisk.scenarios.columns import Start
from gpurisk_backends import Array
from gpurisk_backends.compiler.tables import Column, fold, on_host
from gpurisk_backends.kernels.payoffs import Reader


class Step(NamedTuple):
    begin: Any
    end: Any
    is_fixing: Any
    draw: Any  # the first of its dimensions


class Clock(NamedTuple):
    """The time that a path starts at. If that `varies`, some of its steps may be over by then."""

    now: Array
    varies: bool = False

    def length(self, step: Step) -> Array:
        return np.maximum(step.end - np.maximum(step.begin, self.now), 0.0)

    def is_before(self, time: Array) -> Array:
        """In single precision, as `instant` has it."""
        if not self.varies:
            return True
        later = time.astype(np.float32) if isinstance(time, Column) else np.float32(time)
        return self.now.astype(np.float32) < later


class Prices(NamedTuple):
    """The members' growth in log price so far, and their variance rates."""

    growths: Sequence[Array]
    variances: Sequence[Array]

    def after(
        self,
        members: Sequence[Member],
        lower: Sequence[Sequence[Array]],
        step: Step,
        clock: Clock,
        normal: Reader,
    ) -> "tuple[Prices, Array, Any]":
        """Also the last member's integrated variance, and the dimension after the models'."""
        due, dt = clock.is_before(step.end), clock.length(step)
        z = [normal(step.draw + a) for a in range(len(members))]
        growths, variances, own = [], [], step.draw + len(members)
        for a, (member, growth, variance) in enumerate(zip(members, *self, strict=True)):
            shock = (
                sum((lower[a][b] * z[b] for b in range(1, a + 1)), lower[a][0] * z[0])
                if a
                else z[0]
            )
            extra = [normal(own + n) for n in range(own_draws(member.model))]
            move, after, integrated = advance(
                member.model, member.carry, variance, dt, shock, extra
            )
            growths.append(chosen(due, growth + move, growth))
            variances.append(variance if after is variance else chosen(due, after, variance))
            own = own + len(extra)
        return Prices(growths, variances), integrated, own


class _Bridged(Fixing):
    """The end of a step under continuous watch, with a Brownian bridge from its start."""

    def __init__(
        self, end: tuple[Any, ...], before: Fixing, variance: Array, normal: Callable[[], Array]
    ) -> None:
        super().__init__(*end)
        self._before, self._variance, self._normal = before, variance, normal

    def extreme(self, highest: bool) -> Array:
        ends = self._before.log_level, self.log_level
        return bridge_extreme(highest, *ends, self._variance, self._normal())

    def touches(self, up: bool, log_barrier: Array) -> Array:
        ends = self._before.log_level, self.log_level
        return bridge_crossing(up, log_barrier, *ends, self._variance)


def discounted_flows(
    claim: Claim,
    scale: Array,
    start: Start,
    lower: Sequence[Sequence[Array]],
    clock: Clock,
    steps: tuple[Any, Callable[[Any], Step]],
    normal: Reader,
) -> Array:
    """`scale` times the flows after the clock's time, discounted to it.

    ``lower[a][b]`` is the members' correlation factor. `steps` holds their count, and a function
    from a step's number to the step.
    """
    flows, members, size = claim.flows, claim.members, len(claim.members)
    assert size == 1 or not claim.continuous, "a bridge follows one price"
    starts = [member.weight * spot for member, spot in zip(members, start.spots, strict=True)]
    moving = [a for a, member in enumerate(members) if isinstance(member.model, Heston)]

    def discount(time: Array) -> Array:
        return scale * np.exp(-claim.rate * (time - clock.now))

    def one_step(carried: Sequence[Array], number: Any) -> Sequence[Array]:
        cash, growths, state = carried[0], carried[1 : 1 + size], carried[1 + size + len(moving) :]
        variances = dict(enumerate(start.variances)) | dict(
            zip(moving, carried[1 + size :], strict=False)
        )
        step, before = steps[1](number), Prices(growths, list(variances.values()))
        after, integrated, spare = before.after(members, lower, step, clock, normal)
        if state:
            fixing = Fixing(flows.combine, starts, after.growths)
            if claim.continuous:
                end, earlier = (
                    (flows.combine, starts, after.growths),
                    Fixing(flows.combine, starts, growths),
                )
                fixing = _Bridged(end, earlier, integrated, lambda: normal(spare))
            new, paid = flows.observe(tuple(state), fixing)
            due = clock.is_before(step.end)
            state = [
                chosen(step.is_fixing, chosen(due, *pair), pair[1])
                for pair in zip(new, state, strict=True)
            ]
            if flows.pays_early:
                time = payment_time(claim.continuous, np.maximum(step.begin, clock.now), step.end)
                cash = chosen(step.is_fixing, chosen(due, cash + discount(time) * paid, cash), cash)
        return cash, *after.growths, *(after.variances[a] for a in moving), *state

    first = 0.0, *[0.0] * size, *(start.variances[a] for a in moving), *start.state
    last = fold(steps[0], one_step, first)
    level = Fixing(flows.combine, starts, last[1 : 1 + size]).level
    total = discount(claim.maturity) * flows.at_maturity(
        tuple(last[1 + size + len(moving) :]), level
    )
    return chosen(
        clock.is_before(claim.maturity), last[0] + total if flows.pays_early else total, 0.0
    )


def chosen(condition: Any, new: Array, old: Array) -> Array:
    """`np.where`, with no work where the answer is known beforehand."""
    if isinstance(condition, bool | np.bool_):
        return new if condition else old
    if isinstance(condition, Column) and on_host(condition).all():
        return new
    return np.where(condition, new, old)
