"""Option values as people type them: 4M, 2GB, 99%."""

import re
from typing import Any

import typer

_SCALES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_NUMBER = r"((?:\d{1,3}(?:,\d{3})+|\d[\d_]*)(?:\.\d*)?(?:e\+?\d{1,2})?|\.\d+) *"


def count_option(about: str, *names: str) -> Any:
    return typer.Option(*names, parser=_count, metavar="COUNT", help=about)


def bytes_option(about: str) -> Any:
    return typer.Option(parser=_bytes, metavar="BYTES", help=about)


def fraction_option(about: str) -> Any:
    return typer.Option(parser=fraction, metavar="FRACTION", help=about)


def level_option(about: str) -> Any:
    return typer.Option(parser=_level, metavar="LEVEL", help=about)


def _count(text: str) -> int:
    found = re.fullmatch(_NUMBER + "([kmgtb]?)", str(text).strip().lower())
    if found:
        count = _number(found[1]) * _SCALES[found[2].replace("b", "g")]
        if abs(count - round(count)) < 1e-6:
            return round(count)
    raise typer.BadParameter(f"{text!r} is not a count; write one such as 4000, 4e6 or 4M")


def _bytes(text: str) -> int:
    found = re.fullmatch(_NUMBER + "([kmgt]?)(i?)b?", str(text).strip().lower())
    if not found:
        raise typer.BadParameter(f"{text!r} is not a size; write one such as 500MB or 2GiB")
    scale = 1024 ** list(_SCALES).index(found[2]) if found[3] else _SCALES[found[2]]
    return round(_number(found[1]) * scale)


def fraction(text: str) -> float:
    word = str(text).strip()
    try:
        return float(f"{word[:-1].strip()}e-2" if word.endswith("%") else word)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a fraction; write 0.05 or 5%") from None


def _level(text: str) -> float:
    level = fraction(text)
    return fraction(f"{level}%") if 50 <= level < 100 else level


def _number(digits: str) -> float:
    return float(re.sub("[,_]", "", digits))
