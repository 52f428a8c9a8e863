"""Showing how a positions file was read."""

import json
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gpurisk.cli.inputs import Format
from gpurisk.cli.output import AsJson, collected_doubts, say
from gpurisk.text import figure, listed, printable

if TYPE_CHECKING:
    from gpurisk.io.reading import Reading

_TERMS = ("right", "strike", "expiry", "maturity", "quantity", "multiplier", "mark", "price")
_SHOWN = ("row", "id", "type", "underlying", *_TERMS, "currency")
_LAYOUTS = {"broker": "a broker's or a fund's export", "gpurisk": "gpurisk's own format"}


def positions(
    file: Annotated[Path, Argument(help="A broker's or a fund's export, or our own format.")],
    style: Format,
    skip_unsupported: Annotated[
        bool, Option("--skip-unsupported", help="Leave out holdings that cannot be valued.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Show how a positions file is read, row by row. No market is needed."""
    from gpurisk.io.positions.reader import examine
    from gpurisk.io.tables.conventions import Options

    with collected_doubts():
        reading = examine(file, Options(**vars(style)), skip_unsupported)
    refused = reading.unsupported and not skip_unsupported
    if not as_json:
        print("\n".join(map(printable, _lines(reading))), flush=True)
    else:
        if not refused:
            print(json.dumps(_as_dict(reading), allow_nan=False, default=str), flush=True)
        for doubt in reading.warnings:
            say(f"warning: {doubt}")
    if refused:
        raise reading.refusal()


def _records(reading: "Reading") -> Iterator[dict[str, Any]]:
    from gpurisk.contracts.families import TYPES

    types = {kind: name for name, kind in TYPES.items()}
    for row, position in zip(reading.rows, reading.positions, strict=True):
        fields = {name: value for name, value in vars(position).items() if name[0] != "_"}
        fields |= {"row": row, "type": types[type(position)]}
        yield dict.fromkeys(_SHOWN) | fields | {"underlying": position.underlying or None}


def _underlyings(reading: "Reading") -> list[str]:
    from gpurisk.contracts.position import underlyings

    return sorted({name for position in reading.positions for name in underlyings(position)})


def _as_dict(reading: "Reading") -> dict[str, Any]:
    left_out = [
        {"row": each.row, "why": f"unsupported: {each.symbol} {each.why}", "value": each.value}
        for each in reading.unsupported
    ]
    return {
        "as_of": reading.as_of,
        "layout": reading.layout,
        "underlyings": _underlyings(reading),
        "positions": list(_records(reading)),
        "skipped": [each._asdict() for each in reading.skipped] + left_out,
        "spots": reading.spots,
        "columns": [{"row": row, "roles": roles} for row, roles in reading.columns.items()],
        "totals": [each._asdict() for each in reading.totals],
        "notes": reading.notes,
        "warnings": reading.warnings,
    }


def _lines(reading: "Reading") -> Iterator[str]:
    count = len(reading.positions)
    dated = f"as of {reading.as_of}" if reading.as_of else "with no date"
    yield f"{reading.name}: {count:,} position{'s' * (count != 1)} {dated}"
    yield f"read as {_LAYOUTS[reading.layout]}"
    yield ""
    yield from _table(list(_records(reading)))
    spots = [f"{name} {figure(spot, 8)}" for name, spot in reading.spots.items()]
    parts = {
        "underlyings": [listed(names, 50)] if (names := _underlyings(reading)) else [],
        "prices of underlyings": [listed(spots, 50)] if spots else [],
        "unsupported": [f"row {each.row}: {each.symbol}" for each in reading.unsupported],
        "skipped": list(_skipped(reading)),
        "columns": list(_columns(reading)),
        "assumed": reading.notes,
        "checks": list(_checks(reading)),
        "warnings": reading.warnings,
    }
    for title, lines in parts.items():
        if lines:
            yield from ["", title, *(f"  {line}" for line in lines)]


def _table(records: Sequence[dict[str, Any]]) -> Iterator[str]:
    columns = []
    for name in _SHOWN:
        values = [record[name] for record in records]
        if any(value is not None for value in values):
            texts = [name, *(printable(_text(value)) for value in values)]
            width = max(map(len, texts))
            numeric = any(isinstance(value, int | float) for value in values)
            columns.append([text.rjust(width) if numeric else text.ljust(width) for text in texts])
    return ("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.12g}"
    return "|".join(value) if isinstance(value, tuple) else "" if value is None else str(value)


def _skipped(reading: "Reading") -> Iterator[str]:
    """Each reason once, with runs of rows as 4-9."""
    by_reason: dict[str, list[Any]] = {}
    for row, why in reading.skipped:
        by_reason.setdefault(why, []).append(row)
    for why, rows in by_reason.items():
        runs = [[row for _, row in run] for _, run in groupby(enumerate(rows), _offset)]
        texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else run[0] for run in runs]
        yield f"row{'s' * (len(rows) > 1)} {listed(texts, 30)}: {why}"


def _offset(numbered: tuple[int, int]) -> int:
    return numbered[1] - numbered[0]


def _columns(reading: "Reading") -> Iterator[str]:
    for pairs in dict.fromkeys(tuple(roles.items()) for roles in reading.columns.values()):
        yield ", ".join(f"{name} = {role}" for name, role in pairs if role)
        if unread := [name for name, role in pairs if not role]:
            yield f"not read: {listed(unread, 50)}"


def _checks(reading: "Reading") -> Iterator[str]:
    if count := reading.rows_agreeing:
        yield f"quantity x multiplier x quote is the value in {count:,} row{'s' * (count > 1)}"
    for row, stated, summed, agrees in reading.totals:
        outcome = "agrees with the rows" if agrees else f"differs from the rows' {summed or 0:,.2f}"
        outcome = "is not checked, as it converts currencies" if agrees is None else outcome
        yield f"the total of {stated:,.2f} in row {row} {outcome}"
    if reading.layout == "broker" and not reading.totals:
        yield "the file has no total to check against"
