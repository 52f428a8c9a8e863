"""Results as plots, tables and a page. Matplotlib, pandas and Jinja2 load when first needed."""

import os
from collections.abc import Sequence

from gpurisk.files import write_atomically
from gpurisk.report.spreadsheet import csv_text, write_tables

__all__ = ["csv_text", "write_report", "write_tables"]


def write_report(
    result: object, path: str | os.PathLike[str], command: Sequence[str] | None = None
) -> None:
    """Write one self-contained page. `command` is the arguments that followed ``gpurisk``."""
    from gpurisk.report.page import page

    write_atomically(path, page(result, command).encode())
