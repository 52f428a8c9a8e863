"""Looking up a column's name or a cell's words in vocabulary.toml."""

import re
import tomllib
from functools import lru_cache
from importlib.resources import files
from numbers import Real

from gpurisk.io.tables.cells import Cell, keyword, words
from gpurisk.io.tables.headers import says_percent, spellings, without_unit
from gpurisk.io.tables.numbers import CURRENCY

_DATA = tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text("utf-8"))


def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern.replace("\n", ""))


_COLUMNS = {
    keyword(name): (role, rank)
    for role, names in _DATA["columns"].items()
    for rank, name in enumerate(names.split(","))
}
_TAGS = spellings(_DATA["tags"])
_KINDS, _DESCRIPTIONS, _WORDS = (
    {name: _compiled(pattern) for name, pattern in _DATA[group].items()}
    for group in ("kinds", "descriptions", "words")
)
_RANKED = {name: list(map(_compiled, patterns)) for name, patterns in _DATA["ranked"].items()}
_AMOUNTS = {"quantity", "amount", "price", "value", "notional", "net_assets", "cash", "balance"}
PENCE = re.compile(r"\s*(?:\((?:p|pence|GBX|GBp)\)|\bGB[Xp]|(?<=\d)p)$")
_FIGURE = re.compile(
    rf"\W*(?:{CURRENCY}\W*)?\d[\d.,'\u2019\s]*(?:[eE][-+]?\d+)?\W*(?:{CURRENCY}|p|GB[Xp])?\W*"
)


@lru_cache(maxsize=1 << 12)
def role_of(name: str) -> tuple[str, int] | None:
    """A column's role, and its name's rank among those of the role."""
    name = PENCE.sub("", name.replace("#", " number"))
    found = _COLUMNS.get(keyword(name)) or _COLUMNS.get(keyword(without_unit(name)))
    # "Qty (Quantity)" says one thing twice; "Price (cost)" does not.
    if not found and (parts := re.fullmatch(r"([^()]+)\(([^()]+)\)", name)):
        outer, inner = map(role_of, parts.groups())
        found = inner if inner and outer and inner[0] == outer[0] else None
    return None if found and found[0] in _AMOUNTS and says_percent(name) else found


def tag_of(name: str) -> str | None:
    return _TAGS.get(keyword(name))


def plain(text: str) -> str:
    return " ".join(words(text[:300]))


def says(what: str, text: str) -> re.Match[str] | None:
    return _WORDS[what].search(plain(text))


@lru_cache(maxsize=1 << 12)
def kind_of(text: str) -> str | None:
    """A kind that starts with "a" or "an" is not supported."""
    return _first(_KINDS, text)


def described_as(text: str) -> str | None:
    """The unsupported kind that a description names, if any."""
    return None if says("fund", text) else _first(_DESCRIPTIONS, text)


def rank_of(what: str, text: str) -> int | None:
    return next((at for at, each in enumerate(_RANKED[what]) if each.search(plain(text))), None)


def is_figure(cell: Cell) -> bool:
    """Looks like a number. Much faster than reading it, which needs the file's decimal mark."""
    return bool(_FIGURE.fullmatch(cell)) if isinstance(cell, str) else isinstance(cell, Real)


def _first(patterns: dict[str, re.Pattern[str]], text: str) -> str | None:
    text = plain(text)
    return next((name for name, pattern in patterns.items() if pattern.search(text)), None)
