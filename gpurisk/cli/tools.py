"""The commands that need no book."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from gpurisk.cli.options import BackendName
from gpurisk.cli.output import AsJson, show
from gpurisk.text import printable


def example(folder: Annotated[Path, typer.Argument(help="Made if it does not exist.")]) -> None:
    """Write synthetic sample files to a folder."""
    from gpurisk.examples.sample_files import write_samples

    for path in write_samples(folder):
        print(printable(str(path)))
    book, market = (shlex.quote(str(folder / name)) for name in ("positions.csv", "market.toml"))
    print(printable(f"Try: gpurisk es {book} --market {market}"))


def doctor(backend: BackendName = "auto", as_json: AsJson = False) -> None:
    """Show which backend is in use, why, and whether it computes correctly."""
    from gpurisk.doctor import diagnose

    report = diagnose(backend)
    show(report, as_json)
    raise typer.Exit(0 if report.sound else 1)
