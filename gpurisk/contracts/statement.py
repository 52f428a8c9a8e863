"""What a positions file says beyond its positions, each of which carries it along."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from gpurisk.text import figure, listed


@dataclass(frozen=True, eq=False)
class Statement:
    name: str
    as_of: datetime.date | None = None
    # Prices that the file gives for underlyings, whether or not it holds them.
    spots: Mapping[str, float] = field(default_factory=dict)
    # What was assumed, and doubts. Results pass both on.
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def left_out(
    names: Sequence[str], values: Sequence[float | None], kept: Iterable[float | None]
) -> str:
    """The warning for positions that were skipped, with their share of the gross value.

    `values` holds each one's value, or None if that is unknown, and `kept` those of the rest.
    """
    known = [abs(value) for value in values if value is not None]
    gross, unknown = sum(known) + sum(abs(value or 0) for value in kept), len(values) - len(known)
    share = "their share of the gross value is unknown"
    if known and gross:
        share = (
            f"{'at least ' * bool(unknown)}{100 * sum(known) / gross:.3g}% of the gross value "
            f"({figure(sum(known))} of {figure(gross)})"
        )
    count = f"{len(names):,} unsupported position{'s' * (len(names) > 1)}"
    return f"{count} left out, so the risk may be understated: {listed(names)}; {share}"
