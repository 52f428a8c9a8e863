"""Positions that a user's own function defines."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from gpurisk import checks
from gpurisk.contracts.dates import Dates, checked_dates
from gpurisk.contracts.flows import Flows, State
from gpurisk.contracts.option import per_underlying
from gpurisk.contracts.position import Position
from gpurisk.errors import FieldError
from gpurisk.limits import MAX_UNDERLYINGS
from gpurisk.market.assets import checked_vol
from gpurisk_backends import Array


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
        _check_function(self.payoff, "x", "z")
        object.__setattr__(self, "inner_dim", checks.whole("inner_dim", self.inner_dim))
        if self.price is None:
            raise FieldError("price", "is needed for a Custom position: one unit's value today")


@dataclass(frozen=True, kw_only=True)
class PathContract(Position):
    """A user's own contract on prices at set dates, which move by the market's models.

    Prices on dates before the horizon are those of the scenario's own path.

    Attributes
    ----------
    fixing_dates
        Rising dates, or years from today. Today counts, with today's spots. Prices fixed earlier
        belong in `payoff` as constants.
    payoff
        ``payoff(prices)`` gets an array of shape (..., dates, underlyings), and gives the amount
        that one unit pays on the last date, of shape (...).
    vol
        One for each underlying, in place of the asset's.

    Examples
    --------
    >>> import numpy as np
    >>> def best_quarter(prices):
    ...     return np.max(prices[..., 1:, 0] / prices[..., :-1, 0], axis=-1) - 1
    >>> note = PathContract(underlying="ACME", fixing_dates=[0, 0.25, 0.5], payoff=best_quarter)
    >>> note.fixing_dates
    (0.0, 0.25, 0.5)
    """

    fixing_dates: Dates
    payoff: Callable[[Any], Any]
    vol: float | Sequence[float] | None = None

    _most_underlyings: ClassVar[int] = MAX_UNDERLYINGS

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_function(self.payoff, "prices")
        if self.vol is not None:
            object.__setattr__(self, "vol", per_underlying(self, "vol", checked_vol))
        object.__setattr__(self, "fixing_dates", checked_dates("fixing_dates", self.fixing_dates))


@dataclass(frozen=True)
class Scripted(Flows):
    """Only the engine of `PathContract`s takes it, as it needs the whole path."""

    payoff: Callable[[Any], Any]

    def at_maturity(self, state: State, level: Array) -> Array:
        raise TypeError("a PathContract is valued from its whole path")


def _check_function(payoff: Any, *arguments: str) -> None:
    try:
        inspect.signature(payoff, follow_wrapped=False).bind(*arguments)
    except TypeError:
        raise FieldError("payoff", f"must be a function of ({', '.join(arguments)})") from None
    except ValueError:  # one written in C may have no signature
        pass
