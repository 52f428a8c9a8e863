"""A market from a TOML file."""

import dataclasses
import re
import tomllib
from collections.abc import Callable
from functools import partial
from typing import Any

from gpurisk.errors import FieldError, InputError
from gpurisk.io.tables.cells import as_text, keyword
from gpurisk.io.tables.dates import readings
from gpurisk.io.tables.messages import CellError, one_error, shown, suggestion
from gpurisk.io.tables.numbers import EITHER_WAY, as_number
from gpurisk.io.tables.text import FilePath, decode, read_bytes
from gpurisk.market.assets import Asset, Heston, Market, Merton
from gpurisk.market.overlay import overridden

_MODELS = {"heston": Heston, "merton": Merton}
_TOP_KEYS = ["rate", "days_per_year", "as_of", "student_t", "correlation", "assets"]
_ASSET_KEYS = {"spot", "vol", "dividend_yield"}
# Other names too far from the key for a spelling check to find.
_MEANT = {
    "volatility": "vol",
    "sigma": "vol",
    "price": "spot",
    "mu": "drift",
    "dividend": "dividend_yield",
    "yield": "dividend_yield",
    "q": "dividend_yield",
    "r": "rate",
    "interestrate": "rate",
    "riskfreerate": "rate",
    "date": "as_of",
    "corr": "correlation",
    "xi": "vol_of_vol",
    "lambda": "intensity",
}
# What pasting from a web page or a word processor leaves.
_TYPOGRAPHY = str.maketrans("\xa0\u202f\u201c\u201d\u2212", '  ""-')


def read_market(path: FilePath, calibrated: Market | None = None) -> Market:
    """Read a market from a TOML file.

    The keys are the arguments of `Market`, then a table ``[assets.NAME]`` for each `Asset`, which
    may hold a table `heston` or `merton`. An unknown key is an error.

    With a market `calibrated` to prices, no key is needed: the file adds to it, or overrides it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "market.toml")
    ...     _ = path.write_text('rate = 0.05\\n[assets.ACME]\\nspot = 100\\nvol = "20%"')
    ...     read_market(path).assets["ACME"].vol
    0.2
    """
    try:
        name = str(path) if isinstance(path, str) else path.__fspath__()
    except AttributeError:
        raise InputError(f"a market file is a path, not a {type(path).__name__}") from None
    document = _document(name)
    problems: list[str] = []
    settings = _known(document, _TOP_KEYS, "", problems)
    tables = settings.pop("assets", None)
    if not isinstance(tables, dict) or not tables:
        if calibrated is None or tables:
            problems.append("key assets: each asset needs a table [assets.NAME] with spot and vol")
        tables = {}
    needed = ["spot", "vol"] if calibrated is None else []
    assets = {as_text(key): _asset(table, key, needed, problems) for key, table in tables.items()}
    if len(assets) < len(tables):
        problems.append("key assets: two names differ only in spaces or accents; keep one")
    # A bad asset has no terms, which lets the other keys be checked in the same pass.
    terms = {key: fields or {} for key, fields in assets.items()}
    if calibrated is None:
        make = partial(Market, {key: _stand_in(**fields) for key, fields in terms.items()})
    elif isinstance(calibrated, Market):
        make = partial(overridden, calibrated, terms)
    else:
        raise InputError("calibrated must be a Market, such as Market.from_prices gives")
    market = _built(make, settings, "", problems, _READERS) if assets or calibrated else None
    if problems:
        raise one_error(name, problems)
    assert isinstance(market, Market)
    return market


def calibration_terms(path: FilePath) -> dict[str, Any]:
    """Those of a market file's terms that calibration needs. `read_market` reports bad ones."""
    given = {k: v for k, v in _document(str(path)).items() if k in ("as_of", "days_per_year")}
    return dict(_built(dict, given, "", [], _READERS) or {})


def _stand_in(spot: float = 1, vol: float = 0, **fields: Any) -> Asset:
    return Asset(spot, vol, **fields)


def _checked_fields(**fields: Any) -> dict[str, Any]:
    _stand_in(**fields)
    return fields


def _document(name: str) -> dict[str, Any]:
    text = decode(read_bytes(name), name).translate(_TYPOGRAPHY)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        number = min(int(place[1]), len(lines)) if place else len(lines)
        line = lines[number - 1].partition("#")[0]
        cure = "write lines such as spot = 27.15 below [assets.NAME]"
        for pattern, advice in (
            (r"=.*%", 'write 0.25 or "25%", with the quotes'),
            (r"=\s*\d+[/.]\d+[/.]\d", "write a date as 2024-03-29"),
            (r"=\s*-?\d+,\d", "write numbers with a decimal point and no thousands separator"),
            (r"[=,\[]\s*-?\.\d", "write 0.25, with the zero"),
            (
                r"^\s*\[assets\..*[^\w\s.\]\"-]|^\s*\[assets\.\w+ \w",
                'write [assets."NAME"], in quotes',
            ),
        ):
            if re.search(pattern, line):
                cure = advice
                break
        cause = str(error).partition(" (at ")[0]
        if "twice" in cause or "overwrite" in cause:
            cure = "give each key and each asset once"
        raise InputError(
            f"{name}, line {number}: {shown(line)} is not valid TOML ({cause}); {cure}"
        ) from None


def _asset(table: Any, name: str, needed: list[str], problems: list[str]) -> Any:
    """The fields of an `Asset` that the table gives."""
    place = f"assets.{name}"
    if not isinstance(table, dict):
        problems.append(f"key {place}: must be a table [{place}] with spot and vol")
        return None
    inner = [
        key for key, value in table.items() if isinstance(value, dict) and _ASSET_KEYS & set(value)
    ]
    if inner:
        quoted = f'[assets."{name}.{inner[0]}"]'
        problems.append(f"key {place}.{inner[0]}: a name with a dot needs quotes: {quoted}")
        return None
    keys = [field.name for field in dataclasses.fields(Asset) if field.name != "model"]
    values = _known(table, [*keys, *_MODELS], f"{place}.", problems)
    models = [_model(key, values.pop(key), place, problems) for key in _MODELS if key in values]
    if len(models) > 1:
        problems.append(f"key {place}: has both heston and merton; keep one")
    model = {"model": models[0]} if models else {}
    if not _complete(values, needed, f"{place}.", problems):
        return None
    return _built(partial(_checked_fields, **model), values, f"{place}.", problems)


def _model(key: str, table: Any, asset: str, problems: list[str]) -> Any:
    place = f"{asset}.{key}"
    fields = dataclasses.fields(_MODELS[key])
    keys = [field.name for field in fields if field.default is dataclasses.MISSING]
    if not isinstance(table, dict):
        problems.append(f"key {place}: must be a table [{place}] with {', '.join(keys)}")
        return None
    values = _known(table, [field.name for field in fields], f"{place}.", problems)
    if not _complete(values, keys, f"{place}.", problems):
        return None
    return _built(_MODELS[key], values, f"{place}.", problems)


def _known(
    table: dict[str, Any], keys: list[str], prefix: str, problems: list[str]
) -> dict[str, Any]:
    for key in table:
        if key in keys:
            continue
        if prefix and key in _TOP_KEYS:
            cure = "it belongs at the top of the file, above the first [assets.NAME]"
        elif not prefix and isinstance(table[key], dict) and "spot" in table[key]:
            cure = f"did you mean [assets.{key}]?"
        elif key == "v0":
            cure = "today's variance is the square of the asset's vol"
        elif key == "model":
            cure = f"give a table [{prefix}heston] or [{prefix}merton]"
        else:
            cure = suggestion(_MEANT.get(keyword(key), key), keys)
        problems.append(f"key {prefix}{key}: is not known here; {cure}")
    return {key: value for key, value in table.items() if key in keys}


def _complete(values: dict[str, Any], keys: list[str], prefix: str, problems: list[str]) -> bool:
    missing = [key for key in keys if key not in values]
    problems += [f"key {prefix}{key}: is missing; add it" for key in missing]
    return not missing


def _built(
    make: Callable[..., Any],
    values: dict[str, Any],
    prefix: str,
    problems: list[str],
    readers: dict[str, Any] | None = None,
) -> Any:
    arguments = {}
    for key, value in values.items():
        try:
            arguments[key] = (readers or {}).get(key, partial(_number, percent=key != "spot"))(
                value
            )
        except CellError as error:
            problems.append(f"key {prefix}{key}: {error}")
    try:
        return make(**arguments) if len(arguments) == len(values) else None
    except FieldError as error:
        problems.append(f"key {prefix}{error.field}: {error.problem}")
        return None


def _number(value: Any, percent: bool = True) -> Any:
    if not isinstance(value, str):
        return value
    if "," in value and (EITHER_WAY.search(value) or "." not in value):
        raise CellError(f"is {shown(value)}; write it with a decimal point and no comma")
    if not re.search(r"\d", value):
        raise CellError(f"must be a number, not {shown(value)}")
    return as_number(value, ".", percent=percent)


def _matrix(rows: Any) -> Any:
    if not isinstance(rows, list) or not all(isinstance(row, list) for row in rows):
        raise CellError("must be a matrix in the order of the assets, such as [[1, 0.4], [0.4, 1]]")
    return [[_number(value) for value in row] for row in rows]


def _date(value: Any) -> Any:
    dates = set(readings(value).values())
    if len(dates) != 1:
        raise CellError(f"must be a date written as 2024-03-29, not {shown(value)}")
    return dates.pop()


_READERS = {"as_of": _date, "correlation": _matrix}
