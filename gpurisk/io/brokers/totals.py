"""The sum of the rows that were read, against the file's totals."""

import math
from bisect import bisect_left
from itertools import accumulate, pairwise
from typing import NamedTuple

from gpurisk.io.reading import Reading, TotalCheck

# A total covers the rows since one of the last few totals or headings, or since the very start.
_STRETCHES = 40
# An account's value also holds accrued interest and dividends, which have no rows.
_ACCRUALS = 0.005


class Amount(NamedTuple):
    """A row's value as the file has it. `at` is its place in the file."""

    at: int
    value: float
    currency: str | None
    kind: str


class Total(NamedTuple):
    at: int
    label: object
    value: float
    currency: str | None
    of_account: bool = False
    # Below a heading of short positions, it may have no sign.
    unsigned: bool = False


def check_totals(
    totals: list[Total], amounts: list[Amount], breaks: list[int], reading: Reading
) -> None:
    """`breaks` are the places of headers and headings. Files differ on cash and futures."""
    amounts = sorted(amounts)
    places = [amount.at for amount in amounts]
    sums = [
        [0, *accumulate(0 if amount.kind in without else amount.value for amount in amounts)]
        for without in ((), ("future",), ("cash",), ("cash", "future"))
    ]
    currencies = [amount.currency for amount in amounts]
    changes = [0, *accumulate(a != b for a, b in pairwise(currencies))]
    totalled = {total.at for total in totals}
    cuts = {bisect_left(places, at) for at in [*breaks, *totalled]}
    edges = sorted(cuts | {0, len(amounts)})
    accounts = math.fsum(total.value for total in totals if total.of_account)
    for total in totals:
        here = bisect_left(places, total.at)
        edge = bisect_left(edges, here)
        above = edges[max(edge - _STRETCHES, 0) : edge][::-1]
        below = edges[edge + 1 : edge + 1 + _STRETCHES]
        spans = [(start, here) for start in above] + [(here, end) for end in below]
        spans.insert(0 if total.of_account else len(spans), (0, len(amounts)))
        fits = (
            summed
            for start, end in spans
            for summed in (each[end] - each[start] for each in sums)
            if _agree(total, total.value, summed, end - start)
        )
        start, end = spans[0]
        summed = next(fits, None)
        if summed is None and total.of_account and _agree(total, accounts, sums[1][-1], end):
            summed = total.value
        # Straight after another total, one in another currency is a conversion of it.
        if (
            summed is None
            and end
            and (
                changes[end - 1] != changes[start]
                or total.currency not in (None, currencies[start])
                or (changes[-1] and total.at - 1 in totalled)
            )
        ):
            reading.totals.append(TotalCheck(total.label, total.value, None, None))
            continue
        agrees = summed is not None
        summed = sums[0][end] - sums[0][start] if summed is None else summed
        reading.totals.append(TotalCheck(total.label, total.value, round(summed, 2), agrees))
        if not agrees:
            reading.doubt(
                total.label,
                f"the file's total is {total.value:,.2f}, but the rows that were read add up to "
                f"{summed:,.2f}; a holding may be missing or counted twice",
            )


def _agree(total: Total, stated: float, summed: float, rows: int) -> bool:
    rounding = (0.5 if stated == round(stated) else 0.005) * (rows + 2)
    summed = abs(summed) if total.unsigned and stated > 0 else summed
    return abs(stated - summed) <= rounding + total.of_account * _ACCRUALS * abs(stated)
