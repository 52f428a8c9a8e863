"""The sheets of an Excel or OpenDocument workbook."""

import html
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from gpurisk.errors import InputError
from gpurisk.io.tables.cells import UNCALCULATED, Cell
from gpurisk.io.tables.grid import Grid, blocks_of_rows, grid_of_blocks
from gpurisk.io.tables.messages import doubt
from gpurisk.io.tables.text import too_large
from gpurisk.limits import MAX_CELLS, MAX_FILE_BYTES
from gpurisk.text import listed

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_ERROR_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*>.*?<v>([^<]*)', re.DOTALL)
_BARE_FORMULA = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]* t="str")[^>]*><f[^>]*>(?:[^<]*</f>)?(?:<v ?/>|<v></v>)?</c>()'
)


def grids_of_workbook(name: str, data: bytes, sheet: str | int | None, max_rows: int) -> list[Grid]:
    """The sheet that was asked for, or else every visible one."""
    import python_calamine as calamine

    try:
        parts = _sheet_parts(name, data)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        visible = [
            about.name
            for about in book.sheets_metadata
            if about.visible == calamine.SheetVisibleEnum.Visible
            and about.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        titles = visible if sheet is None else [_chosen(name, book.sheet_names, sheet)]
        grids = []
        for title in titles:
            place = name if len(book.sheet_names) == 1 else f"{name}, sheet {title}"
            rows = _rows(place, book, title, parts.get(title, b""))
            grids.append(grid_of_blocks(place, blocks_of_rows(rows), max_rows))
    except (
        calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,
    ) as error:
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}); "
            "save it again without a password, or unpack it if it is a zip archive"
        ) from None
    return grids


def _chosen(name: str, titles: list[str], sheet: str | int) -> str:
    wanted = str(sheet).strip()
    for title in sorted(titles, key=lambda title: title != wanted):
        if title.strip().casefold() == wanted.casefold():
            return title
    if len(titles) == 1:
        # One option serves all of a command's files, so it may be meant for another.
        doubt(f"{name} has no sheet {wanted!r}; its only sheet, {titles[0]!r}, was read")
        return titles[0]
    raise InputError(
        f"{name} has no sheet {wanted!r}; give sheet= or --sheet one of {listed(titles)}"
    )


def _rows(place: str, book: Any, title: str, xml: bytes) -> Iterator[tuple[int, list[Cell]]]:
    extent = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', xml[:4096])
    if extent and (_column_index(extent[1]) + 1) * int(extent[2]) > 4 * MAX_CELLS:
        raise InputError(
            f"{place} reaches to cell {(extent[1] + extent[2]).decode()}, beyond the limit of "
            f"{MAX_CELLS:,} cells; copy the table to a new sheet"
        )
    rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
    # The library gives these cells as empty, and an empty cell would mean a default.
    failed = _ERROR_CELL.findall(xml) if b' t="e"' in xml else []
    for letters, number, shown in failed + (_BARE_FORMULA.findall(xml) if b"<f" in xml else []):
        rows += [[] for _ in range(int(number) - len(rows))]
        row, column = rows[int(number) - 1], _column_index(letters)
        row += [""] * (column + 1 - len(row))
        row[column] = shown.decode() or UNCALCULATED
    for number, row in enumerate(rows, 1):
        if any(not isinstance(cell, str) or cell.strip() for cell in row):
            yield number, row


def _column_index(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1])) - 1


def _sheet_parts(name: str, data: bytes) -> dict[str, bytes]:
    """Each sheet's XML by its title. Formats other than xlsx have none."""
    if not data.startswith(SIGNATURES[0]):
        return {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise too_large(name)

        def part(path: str) -> bytes:
            return archive.read(path) if path in archive.namelist() else b""

        def tags(path: str, tag: str) -> list[dict[str, str]]:
            found = re.findall(f"<{tag} [^>]*>", part(path).decode(errors="replace"))
            return [dict(re.findall(r'(\w+)="([^"]*)"', attributes)) for attributes in found]

        paths = {
            link.get("Id"): "xl/" + link.get("Target", "").removeprefix("/xl/")
            for link in tags("xl/_rels/workbook.xml.rels", "Relationship")
        }
        return {
            html.unescape(sheet.get("name", "")): part(paths.get(sheet.get("id"), ""))
            for sheet in tags("xl/workbook.xml", "sheet")
        }
