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
    names = ("broker.csv", "prices.csv", "positions.csv", "market.toml")
    account, prices, book, market = (shlex.quote(str(folder / name)) for name in names)
    print(printable(f"Try: gpurisk es {account} --prices {prices} --rate 4%"))
    print(printable(f" or: gpurisk es {book} --market {market}"))


def doctor(backend: BackendName = "auto", as_json: AsJson = False) -> None:
    """Show which backend is in use, why, and whether it computes correctly."""
    from gpurisk.doctor import diagnose

    report = diagnose(backend)
    show(report, as_json)
    raise typer.Exit(0 if report.sound else 1)
