"""CSV that is safe to open in a spreadsheet and to print in a terminal."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

from gpurisk.errors import InputError
from gpurisk.files import write_atomically
from gpurisk.text import printable

if TYPE_CHECKING:
    import pandas as pd

# Where a formula could begin. Spreadsheets in many countries start a new cell at a semicolon,
# and East Asian ones take the full-width signs too.
_FORMULA = re.compile(r'(^|;)(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])')


def csv_text(frame: "pd.DataFrame") -> str:
    """`frame` as CSV, with its index if that is more than a count of the rows.

    Numbers keep every digit. Text that could be read as a formula gets an apostrophe before it,
    and control characters are spelt out.
    """
    labelled = frame.index.name is not None or frame.index.dtype.kind not in "iu"
    safe = frame.reset_index(allow_duplicates=True) if labelled else frame.copy()
    for place, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufmM":
            safe.isetitem(place, safe.iloc[:, place].astype(object).map(_inert))
    safe.columns = [_inert(name) for name in safe.columns]
    return str(safe.to_csv(index=False, lineterminator="\n"))


def write_tables(result: object, folder: str | os.PathLike[str]) -> None:
    """Write each of the result's tables as NAME.csv, making the folder if need be."""
    from gpurisk.report.tables import tables

    place = Path(folder).expanduser()
    try:
        place.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {folder}: {error.strerror}; "
            "name a folder, inside one that exists and is writable"
        ) from None
    for name, frame in tables(result).items():
        text = csv_text(frame)
        # Without the byte order mark, Excel garbles whatever is not ASCII.
        write_atomically(
            place / f"{name}.csv", text.encode("ascii" if text.isascii() else "utf-8-sig")
        )


def _inert(cell: object) -> object:
    return _FORMULA.sub(r"\1'", printable(cell)) if isinstance(cell, str) else cell
