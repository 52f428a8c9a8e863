"""Numbers and users' text, made fit to show."""

from collections.abc import Sequence
from unicodedata import category


def figure(value: float, digits: int = 6) -> str:
    """A number to so many digits, but large sums of money in full."""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def listed(items: Sequence[object], most: int = 12) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def printable(text: str) -> str:
    """Text with its control characters spelt out, so that a name cannot steer the terminal."""
    return "".join(c if _harmless(c) else c.encode("unicode_escape").decode() for c in text)


def _harmless(character: str) -> bool:
    # Wide spaces, and the joiners that Persian and Indic scripts need, do not count as printable.
    return character.isprintable() or category(character) == "Zs" or character in "\u200c\u200d"
