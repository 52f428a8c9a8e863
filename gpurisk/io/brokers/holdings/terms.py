"""Terms that a row can give in several places, and the refusals that all kinds share."""

import datetime
import re
from typing import Any

from gpurisk.errors import FieldError
from gpurisk.io.brokers.rows import Row, UnsupportedError
from gpurisk.io.reading import Reading
from gpurisk.io.symbols.options import Terms
from gpurisk.io.tables.dates import readings
from gpurisk.io.tables.messages import CellError

# A type of position, and its arguments.
Draft = tuple[str, dict[str, Any]]
HEDGE = "remove the row, and add holdings with the same risk unless they are listed already"
_RIGHTS = {"c": "call", "call": "call", "calls": "call", "p": "put", "put": "put", "puts": "put"}


def not_supported(kind: str) -> UnsupportedError:
    return UnsupportedError(f"is {kind}, which is not supported; {HEDGE}")


def stated_right(row: Row) -> str | None:
    for text in row.texts("right") + row.texts("type"):
        found = re.search(r"^[cp]$|\b(?:call|put)s?\b", text.lower())
        if found and not re.search("call.*put|put.*call", text.lower()):
            return _RIGHTS[found[0]]
    return None


def stated_expiry(row: Row) -> datetime.date | None:
    try:
        return None if (cell := row.cell("expiry")) is None else row.notation.date(cell)
    except CellError as error:
        raise FieldError("expiry", str(error)) from None


def refuse_expired(expiry: datetime.date, reading: Reading) -> None:
    if reading.as_of and expiry < reading.as_of:
        raise UnsupportedError(
            f"ended on {expiry}, before the file's date, {reading.as_of}; "
            "replace it by the cash or the shares that it became"
        )


def agreed(role: str, values: list[Any]) -> Any:
    given = list(dict.fromkeys(value for value in values if value is not None))
    # Descriptions round a FLEX option's strike.
    if len(given) > 1 and not (role == "strike" and max(given) - min(given) < 0.0101):
        raise FieldError(role, f"is given as both {given[0]} and {given[1]}; correct one")
    return given[0] if given else None


def agreed_expiry(row: Row, found: list[Terms]) -> datetime.date | None:
    dates = [terms.expiry for terms in found if terms.expiry]
    if not dates:
        return stated_expiry(row)
    others = [[date] for date in dates[1:]] + [[*readings(row.cell("expiry") or "").values()]]
    for other in filter(None, others):
        # A column can hold the last day of trading, which is the day before.
        if all(abs((date - dates[0]).days) > 1 for date in other):
            agreed("expiry", [dates[0], other[0]])
    return dates[0]
