"""What every position has. Field names are the positions file's columns."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from gpurisk import checks
from gpurisk.contracts.flows import Claim
from gpurisk.contracts.statement import Statement
from gpurisk.errors import FieldError
from gpurisk.limits import MAX_YEARS
from gpurisk.market.assets import checked_date, checked_rate


@dataclass(frozen=True, kw_only=True)
class Position:
    """`quantity` times `multiplier` units, negative if short.

    Attributes
    ----------
    price
        The amount a unit that the gain is measured from; the model's value by default. A gap to
        the model is a gain or loss in every scenario.
    mark
        Today's market quote for a unit. It calibrates the model, and never shifts the result.
    rate
        Replaces the market's.
    currency
        Of the position's amounts. A book has one.
    tags
        Descriptions by name, such as the account or the desk. They bear on no figure.
    """

    underlying: str | Sequence[str]
    quantity: float = 1.0
    id: str | None = None
    multiplier: float = 1.0
    price: float | None = None
    mark: float | None = None
    rate: float | None = None
    currency: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict, compare=False)
    # Such as "book.csv, row 7", for messages; and what that file says beyond its positions.
    _origin: str | None = field(default=None, repr=False, compare=False)
    _statement: Statement | None = field(default=None, repr=False, compare=False)

    _most_underlyings: ClassVar[int] = 1

    def __post_init__(self) -> None:
        names, limit = underlyings(self), self._most_underlyings
        if (limit and not names) or not all(isinstance(name, str) and name for name in names):
            raise FieldError("underlying", f"must name an asset, not {self.underlying!r}")
        if len(names) > limit:
            raise FieldError("underlying", f"names {len(names)} assets; this type takes {limit}")
        object.__setattr__(self, "underlying", names[0] if limit == 1 else names)
        checks.finite("quantity", self.quantity)
        checks.positive("multiplier", self.multiplier)
        optional(checks.finite, self, "price")
        optional(checks.finite, self, "mark")
        optional(checked_rate, self, "rate")
        object.__setattr__(self, "currency", _checked_currency(self.currency))
        object.__setattr__(self, "tags", _checked_tags(self.tags))


@dataclass(frozen=True, kw_only=True)
class Derivative(Position):
    """Ends at `maturity`, in years from today, or on the date `expiry`, which may be today."""

    maturity: float | None = None
    expiry: datetime.date | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.maturity is None) == (self.expiry is None):
            raise FieldError("maturity", "(in years) or expiry (a date) is needed, but not both")
        if self.maturity is not None and checks.positive("maturity", self.maturity) > MAX_YEARS:
            raise FieldError(
                "maturity", f"is in years, at most {MAX_YEARS:g}; use expiry for a date"
            )
        object.__setattr__(self, "expiry", checked_date("expiry", self.expiry))

    def _claim(self, bare: Claim) -> Claim:
        """`bare` has the members, rate and maturity. Add the flows, and their state today."""
        raise FieldError("type", f"{type(self).__name__} is not a contract that can be valued")


def underlyings(position: Position) -> tuple[str, ...]:
    given = position.underlying
    return tuple(given) if isinstance(given, (list, tuple)) else (given,)  # type: ignore[return-value]


def optional(check: Callable[[str, object], object], position: Position, name: str) -> None:
    if getattr(position, name) is not None:
        check(name, getattr(position, name))


def _checked_currency(code: object) -> str | None:
    if code is None:
        return None
    if not isinstance(code, str) or not code.strip():
        raise FieldError("currency", f"must be a code such as USD, not {code!r}")
    # Only its case tells GBp, which is pence, from pounds.
    return "GBX" if code.strip() == "GBp" else code.strip().upper()


def _checked_tags(tags: object) -> dict[str, str]:
    if not isinstance(tags, Mapping | None):
        raise FieldError("tags", f"must map names to text, as {{'desk': 'index'}}, not {tags!r}")
    return {str(name): str(text) for name, text in (tags or {}).items()}
