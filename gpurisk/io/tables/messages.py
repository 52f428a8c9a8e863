"""The wording that all readers share."""

import difflib
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from gpurisk.errors import GpuriskWarning, InputError
from gpurisk.text import listed

_MOST_LINES = 100
_KEPT: ContextVar[list[str]] = ContextVar("doubts")


class CellError(ValueError):
    """What is wrong with one cell. The reader that catches it knows the row and the column."""


def doubt(message: str) -> None:
    _KEPT.get([]).append(message)
    warnings.warn(message, GpuriskWarning, stacklevel=2)


@contextmanager
def kept_doubts() -> Iterator[list[str]]:
    """A copy of the doubts that arise inside, whatever the warning filters do with them."""
    token = _KEPT.set([])
    try:
        yield _KEPT.get()
    finally:
        _KEPT.reset(token)


def shown(cell: object) -> str:
    """A user's text, short and with control characters escaped."""
    text = str(cell).strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")


def rows_named(labels: Sequence[object], most: int = 12) -> str:
    return f"{'row' if len(labels) == 1 else 'rows'} {listed(labels, most)}"


def closest(word: str, choices: Iterable[str], cutoff: float = 0.7) -> str | None:
    by_folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word.casefold()[:100], by_folded, 1, cutoff)
    return by_folded[matches[0]] if matches else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    allowed = list(choices)
    match = closest(word, allowed)
    return f"did you mean {match}?" if match else f"use one of {listed(allowed, 20)}"


def one_error(name: str, problems: Sequence[str]) -> InputError:
    """Every problem of one file, each starting with its place."""
    if len(problems) == 1:
        return InputError(f"{name}, {problems[0]}")
    lines = list(problems[:_MOST_LINES])
    if len(problems) > _MOST_LINES:
        lines.append(f"and {len(problems) - _MOST_LINES:,} more")
    return InputError("\n  ".join([f"{name} has {len(problems):,} problems:", *lines]))
