"""A row's quantity times its quote, against its value."""

from collections.abc import Iterable

from gpurisk.io.brokers.rows import Row
from gpurisk.io.reading import Reading
from gpurisk.text import figure


def can_check(row: Row) -> bool:
    return bool(row.quantity) and row.price is not None and row.value is not None


def fitting(row: Row, factors: Iterable[float], value: float | None = None) -> float | None:
    """The first factor that makes quantity times price the value, but for rounding and sign."""
    value = row.value if value is None else value
    if value is None or row.price is None or not row.quantity:
        return None
    size, price, fx = abs(row.quantity), abs(row.price), row.number("fx")
    rounding = size * (0.00501 if round(price, 2) == price else 0.000501)
    rounding += 0 if size == round(size) else 0.005 * price
    slack = 0.5 if value == round(value) else 0.011
    for factor in factors:
        for scale in (factor, factor * fx, factor / fx) if fx else (factor,):
            if abs(size * price * scale - abs(value)) <= (
                scale * (1e-3 * size * price + rounding) + slack
            ):
                return factor
    return None


def check(row: Row, factor: float, reading: Reading, value: float | None = None) -> None:
    value = row.value if value is None else value
    if value is None or row.price is None or not row.quantity:
        return
    product = row.quantity * abs(row.price) * factor
    # Beside a side, values often have no sign.
    if fitting(row, [factor], value) and (product * value >= 0 or row.side == "short"):
        reading.rows_agreeing += 1
        return
    reading.doubt(
        row.label,
        f"{row.name} does not add up: {figure(row.quantity, 8)} x {factor:g} x "
        f"{figure(abs(row.price), 8)} is {product:,.2f}, but the file's value is {value:,.2f}; "
        "the quantity and the quote were used",
    )


def quote(row: Row, multiplier: float, reading: Reading) -> float | None:
    """The row's price, or for want of one what its value implies."""
    if row.price is not None:
        return abs(row.price)
    if not (row.value and row.quantity) or row.value_currency not in (None, row.currency):
        return None
    if row.currency == "GBX":  # the value could be in pounds or in pence
        return None
    reading.note("a holding with a value but no price is quoted at its value for one unit")
    return abs(row.value / row.quantity / multiplier)


def worth(row: Row, kind: str) -> float | None:
    """Of an unsupported row. A future counts at its notional, which its value need not be."""
    product = abs((row.quantity or 0) * (row.price or 0))
    if kind == "future" or "future" in row.kinds():
        notional = row.number("notional") or product * (row.number("multiplier") or 0)
        return notional or (row.stated_value if abs(row.stated_value or 0) > product else None)
    if row.stated_value is None and product and row.options():
        return product * (row.number("multiplier") or 100)
    return row.stated_value
