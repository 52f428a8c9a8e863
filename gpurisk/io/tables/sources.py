"""Any source of a table as grids. A file's format is told by its content, not by its name."""

import io
import os
from typing import Any

from gpurisk.errors import InputError
from gpurisk.io.tables import workbook
from gpurisk.io.tables.delimited import grid_of_text
from gpurisk.io.tables.grid import Grid, check_size, grid_of_frame
from gpurisk.io.tables.text import decode, read_bytes

# A path or a DataFrame.
Source = Any


def read_grids(source: Source, sheet: str | None, max_rows: int) -> list[Grid]:
    """One grid, or one for each sheet of a workbook; none of them is empty."""
    if isinstance(source, str | os.PathLike):
        name = os.fsdecode(source)
        grids = _grids_of_bytes(name, read_bytes(name), sheet, max_rows)
    else:
        import pandas as pd

        if not isinstance(source, pd.DataFrame | pd.Series):
            raise InputError(f"a table is a path or a DataFrame, not a {type(source).__name__}")
        name, frame = "the DataFrame", pd.DataFrame(source)
        grids = [grid_of_frame(name, frame, max_rows, frame.index)]
    grids = [grid for grid in grids if len(grid) and grid.columns]
    if not grids:
        raise InputError(f"{name} is empty; it needs a row of column names and rows below it")
    return grids


def _grids_of_bytes(name: str, data: bytes, sheet: str | None, max_rows: int) -> list[Grid]:
    if data.startswith(workbook.SIGNATURES):
        return workbook.grids_of_workbook(name, data, sheet, max_rows)
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:4096]):
        return [_grid_of_parquet(name, data, max_rows)]
    return [grid_of_text(name, decode(data, name), max_rows)]


def _grid_of_parquet(name: str, data: bytes, max_rows: int) -> Grid:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError(f"{name} is a Parquet file; to read it, pip install pyarrow") from None
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        check_size(name, file.metadata.num_rows, file.metadata.num_columns, max_rows)
        frame = file.read().to_pandas()
    except (ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}); write it again") from None
    return grid_of_frame(name, frame, max_rows, range(1, len(frame) + 1))
