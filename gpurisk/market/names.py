"""One asset under the names that brokers and data vendors give it."""

import re
from collections import defaultdict
from collections.abc import Iterable

from gpurisk.errors import InputError
from gpurisk.text import listed

_INDICES = {
    "SPX": ("GSPC", "SPXW", "INX", "SP500", "S&P500"),
    "NDX": ("NDXP", "NASDAQ100"),
    "RUT": ("RUTW", "RUSSELL2000"),
    "OEX": ("XEO", "SP100"),
    "DJI": ("DJIA", "INDU"),
}
_INDEX_OF = {other: name for name, others in _INDICES.items() for other in (name, *others)}
# Indices that are defined as a fraction of another.
FRACTIONS = {
    "XSP": ("SPX", 0.1),
    "XND": ("NDX", 0.01),
    "MRUT": ("RUT", 0.1),
    "DJX": ("DJI", 0.01),
}
_VENDORS_ENDING = re.compile(r"( US EQUITY|\.US| INDEX)$")
_SHARE_CLASS = re.compile(r"(?<=[A-Z])[ ./_-](?=[ABC]$)")
# Classes that some files, and all option roots, write with nothing before the letter.
SHARE_CLASSES = (
    "BF.A", "BF.B", "BRK.A", "BRK.B", "CRD.A", "CRD.B", "CWEN.A", "GEF.B", "HEI.A", "LEN.B",
    "LGF.A", "LGF.B", "MOG.A", "MOG.B", "PBR.A", "UHAL.B",
)  # fmt: skip


def common_name(name: str) -> str:
    """
    >>> {common_name(name) for name in ("BRK B", "BRK/B", "brk-b", "BRK.B US Equity", "BRKB")}
    {'BRKB'}
    >>> {common_name(name) for name in ("^GSPC", "$SPX.X", "SPX Index", "S&P 500")}
    {'SPX'}
    """
    plain = _VENDORS_ENDING.sub("", name.strip().upper())
    # A sign of an index is dropped only from those known: ^N225 and N225 could be two things.
    index = plain.lstrip("^$.").removesuffix(".X").replace(" ", "")
    return _INDEX_OF.get(index) or (index if index in FRACTIONS else _SHARE_CLASS.sub("", plain))


def surely_one(name: str, other: str) -> bool:
    """Of two names with one `common_name`. MS-A is a preferred share, and MSA another company."""
    marked = {bool(_SHARE_CLASS.search(_VENDORS_ENDING.sub("", n.upper()))) for n in (name, other)}
    return len(marked) == 1 or common_name(name) in map(common_name, SHARE_CLASSES)


class Names:
    """Finds an asset by its own name, or else by another spelling of it."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = dict.fromkeys(names)
        self._spellings: dict[str, list[str]] = defaultdict(list)
        for name in self._names:
            self._spellings[common_name(name)].append(name)

    def find(self, name: str) -> str | None:
        if name in self._names:
            return name
        found = self._spellings.get(common_name(name), [])
        if len(found) > 1:
            raise InputError(f"{name!r} could be any of {listed(found)}; keep one, or rename it")
        return next(iter(found), None)
