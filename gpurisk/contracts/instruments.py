"""Options as immutable data, apart from pricing, and every type of position by name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from gpurisk import checks
from gpurisk.contracts.linear import Bond, Cash, Forward, Future, Stock
from gpurisk.contracts.position import Derivative, Position, optional, underlyings
from gpurisk.errors import FieldError
from gpurisk.limits import MAX_FIXINGS, MAX_UNDERLYINGS, MAX_YEARS
from gpurisk.market.assets import checked_rate, checked_vol

BARRIER_TYPES = ("down-out", "down-in", "up-out", "up-in")


@dataclass(frozen=True, kw_only=True)
class Option(Derivative):
    """`vol`, one for each underlying, replaces the asset's and stays with the position."""

    vol: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.vol is not None:
            vols = _per_underlying(self, "vol", checked_vol)
            object.__setattr__(self, "vol", vols if self._most_underlyings > 1 else vols[0])


@dataclass(frozen=True, kw_only=True)
class CallOrPut(Option):
    right: str
    strike: float

    _lowest_strike: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("right", self.right, ("call", "put"))
        checks.within("strike", self.strike, self._lowest_strike)


@dataclass(frozen=True, kw_only=True)
class European(CallOrPut):
    """A call or put.

    >>> European(underlying="ACME", right="put", strike=95, maturity=0.5, quantity=-100).strike
    95
    """


@dataclass(frozen=True, kw_only=True)
class American(CallOrPut):
    """A call or put that can be exercised at any time."""


@dataclass(frozen=True, kw_only=True)
class Digital(CallOrPut):
    """Pays `cash` if it ends in the money; with no `cash`, it pays the asset."""

    cash: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        optional(checks.finite, self, "cash")


@dataclass(frozen=True, kw_only=True)
class Monitored(Option):
    """Watched on `fixings` equally spaced dates from `first_fixing` to maturity.

    `fixings` counts those still to come; None is continuous. `first_fixing` is one spacing from
    today by default.
    """

    fixings: int | None = None
    first_fixing: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fixings is not None:
            fixings = checks.whole("fixings", self.fixings, 1, MAX_FIXINGS)
            object.__setattr__(self, "fixings", fixings)
        if self.first_fixing is not None:
            checks.within("first_fixing", self.first_fixing, 0, self.maturity or MAX_YEARS)
            if self.fixings is None:
                raise FieldError(
                    "first_fixing", "needs fixings; continuous monitoring starts today"
                )


@dataclass(frozen=True, kw_only=True)
class Barrier(CallOrPut, Monitored):
    """A call or put that a touch of `barrier` ends or starts.

    A knock-out pays its `rebate` when hit, a knock-in at maturity if never hit. `knocked` says
    that the barrier was hit before today.
    """

    barrier: float
    barrier_type: str
    rebate: float = 0.0
    knocked: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("barrier", self.barrier)
        checks.one_of("barrier_type", self.barrier_type, BARRIER_TYPES)
        checks.within("rebate", self.rebate, 0)
        _check_truth("knocked", self.knocked)


@dataclass(frozen=True, kw_only=True)
class Asian(CallOrPut, Monitored):
    """A call or put on the arithmetic or geometric `average` price.

    A seasoned trade gives `average_so_far`, over `past_fixings` or, if continuous, over the
    `elapsed` years.
    """

    average: str = "arithmetic"
    average_so_far: float | None = None
    past_fixings: int | None = None
    elapsed: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("average", self.average, ("arithmetic", "geometric"))
        optional(checks.positive, self, "average_so_far")
        optional(lambda name, value: checks.whole(name, value, 0), self, "past_fixings")
        optional(lambda name, value: checks.within(name, value, 0, MAX_YEARS), self, "elapsed")
        past, other = ("past_fixings", "elapsed") if self.fixings else ("elapsed", "past_fixings")
        if getattr(self, other):
            kind = "fixings" if self.fixings else "a continuous average"
            raise FieldError(other, f"does not go with {kind}; use {past}")
        if bool(getattr(self, past)) != (self.average_so_far is not None):
            raise FieldError("average_so_far", f"and {past} go together; give both or neither")


@dataclass(frozen=True, kw_only=True)
class Lookback(Monitored):
    """With a `strike`, a call on the maximum or a put on the minimum.

    With none the strike floats: a call buys at the minimum, and a put sells at the maximum.
    `extreme_so_far` is today's spot by default.
    """

    right: str
    strike: float | None = None
    extreme_so_far: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("right", self.right, ("call", "put"))
        optional(checks.positive, self, "strike")
        optional(checks.positive, self, "extreme_so_far")


@dataclass(frozen=True, kw_only=True)
class Weighted(Option):
    """On several prices, each times its weight. Weights of 1 / initial price give returns."""

    weights: Sequence[float] | None = None

    _most_underlyings: ClassVar[int] = MAX_UNDERLYINGS
    _signed_weights: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights is not None:
            check = checks.finite if self._signed_weights else checks.positive
            object.__setattr__(self, "weights", _per_underlying(self, "weights", check))


@dataclass(frozen=True, kw_only=True)
class Basket(CallOrPut, Weighted):
    """A call or put on the weighted sum, by default the mean. A negative weight makes a spread."""

    _signed_weights: ClassVar[bool] = True
    _lowest_strike: ClassVar[float] = float("-inf")


@dataclass(frozen=True, kw_only=True)
class BestOf(CallOrPut, Weighted):
    """A call or put on the largest weighted price. Weights are 1 by default."""


@dataclass(frozen=True, kw_only=True)
class WorstOf(CallOrPut, Weighted):
    """A call or put on the smallest weighted price. Weights are 1 by default."""


@dataclass(frozen=True, kw_only=True)
class Autocallable(Monitored):
    """A note of notional 1 on the worst performer. Levels are fractions of `initial_spots`.

    At each fixing it pays `coupon` if the worst performance is at least `coupon_barrier`, and
    repays 1 and ends if that is at least `autocall_barrier`. Otherwise it repays 1 at maturity;
    but if the performance was at or below `barrier` on any fixing (or `knocked`, before today) and
    ends below `strike`, it repays performance / strike. `initial_spots` are today's by default,
    and `coupon_barrier` is `barrier`.
    """

    barrier: float
    coupon: float
    autocall_barrier: float = 1.0
    coupon_barrier: float | None = None
    strike: float = 1.0
    initial_spots: Sequence[float] | None = None
    knocked: bool = False

    _most_underlyings: ClassVar[int] = MAX_UNDERLYINGS

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fixings is None:
            raise FieldError("fixings", "is needed: the number of observation dates to come")
        checked_rate("coupon", self.coupon)
        _check_truth("knocked", self.knocked)
        checks.positive("strike", self.strike)
        checks.positive("autocall_barrier", self.autocall_barrier)
        for name in ("barrier", "autocall_barrier", "coupon_barrier", "strike"):
            level = getattr(self, name)
            if level is not None and checks.within(name, level, 0) > 5:
                raise FieldError(
                    name, f"is a fraction of the initial spot, such as 0.7, not {level:g}"
                )
        if self.initial_spots is not None:
            spots = _per_underlying(self, "initial_spots", checks.positive)
            object.__setattr__(self, "initial_spots", spots)


@dataclass(frozen=True, kw_only=True)
class Custom(Position):
    """A user's function as one position.

    ``payoff(x, z)`` gives (k, n) samples of one unit's value at the horizon, cash flows accrued,
    from the horizon spots `x` of `underlying`, (k, 1, len(underlying)), and standard normals `z`,
    (k or 1, n, inner_dim). `price` is required: the function does not say what it is worth today.
    """

    payoff: Callable[[Any, Any], Any]
    inner_dim: int

    _most_underlyings: ClassVar[int] = MAX_UNDERLYINGS

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.payoff):
            raise FieldError("payoff", "must be a function of (x, z)")
        object.__setattr__(self, "inner_dim", checks.whole("inner_dim", self.inner_dim))
        if self.price is None:
            raise FieldError("price", "is needed for a Custom position: one unit's value today")


# The positions file's `type` column.
TYPES: dict[str, type[Position]] = {
    "stock": Stock,
    "cash": Cash,
    "bond": Bond,
    "forward": Forward,
    "future": Future,
    "european": European,
    "american": American,
    "digital": Digital,
    "barrier": Barrier,
    "asian": Asian,
    "lookback": Lookback,
    "basket": Basket,
    "best-of": BestOf,
    "worst-of": WorstOf,
    "autocallable": Autocallable,
}


def _check_truth(name: str, value: object) -> None:
    # The text "no" would count as true.
    if value not in (True, False):
        raise FieldError(name, f"must be True or False, not {value!r}")


def _per_underlying(
    position: Position, name: str, check: Callable[[str, object], float]
) -> tuple[float, ...]:
    given, count = getattr(position, name), len(underlyings(position))
    is_list = hasattr(given, "__len__") and not isinstance(given, str)
    values = tuple(check(name, value) for value in (given if is_list else [given]))
    if len(values) != count:
        raise FieldError(name, f"has {len(values)} for {count} underlyings; give one for each")
    return values
