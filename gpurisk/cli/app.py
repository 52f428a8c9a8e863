"""The commands by name, and how a run ends."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from gpurisk._version import __version__
from gpurisk.cli import metamodel, positions, risk, tools
from gpurisk.cli.groups import flattened
from gpurisk.cli.output import say
from gpurisk.errors import GpuriskError

BAD_INPUT = 2


def _group(about: str) -> typer.Typer:
    return typer.Typer(
        help=about,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


app = _group("Portfolio risk by nested simulation. Risk figures are losses: positive is bad.")
models = _group("Fit a model of each position's price, then ask it for prices on demand.")
for command in (
    positions.positions,
    risk.es,
    risk.var,
    risk.price,
    risk.coherent,
    risk.breach,
    tools.example,
    tools.doctor,
):
    app.command()(flattened(command))
for step in (metamodel.fit, metamodel.predict):
    models.command()(flattened(step))
app.add_typer(models, name="metamodel")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gpurisk {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Imports make many objects that live for good. Scanning them, above all at exit, is slow.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show
    try:
        app(prog_name="gpurisk")
    except GpuriskError as error:
        say(f"error: {error}")
        sys.exit(BAD_INPUT)
