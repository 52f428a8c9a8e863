"""What a command prints and writes."""

import dataclasses
import json
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gpurisk.errors import GpuriskWarning, InputError
from gpurisk.text import printable

AsJson = Annotated[bool, Option("--json", help="Print the result as JSON, and nothing else.")]


@dataclass(frozen=True)
class Output:
    as_json: AsJson = False
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Write a self-contained page.")
    ] = None
    output: Annotated[
        Path | None, Option(metavar="FOLDER", help="Write the result's tables there, as CSV.")
    ] = None

    def deliver(self, work: Callable[[], Any]) -> None:
        """Show the result of `work`, with the doubts that arose while its files were read."""
        for path in filter(None, (self.report, self.output)):
            require_folder_for(path)
        with collected_doubts() as doubts:
            result = work()
        earlier = [doubt for doubt in doubts if doubt not in result.warnings]
        result = dataclasses.replace(result, warnings=(*earlier, *result.warnings))
        show(result, self.as_json)
        for doubt in result.warnings if self.as_json else ():
            say(f"warning: {doubt}")
        if self.report:
            from gpurisk.report import write_report

            write_report(result, self.report, command=sys.argv[1:])
        if self.output:
            from gpurisk.report import write_tables

            write_tables(result, self.output)


def require_folder_for(path: Path) -> None:
    """Find a mistyped place now, and not after a long run."""
    if not path.expanduser().resolve().parent.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist; create it first")


@contextmanager
def collected_doubts() -> Iterator[list[str]]:
    """Our warnings as text, once each. If the work fails they are shown, as they may explain it."""
    doubts: list[str] = []
    usual = warnings.showwarning

    def collect(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
        if not issubclass(category, GpuriskWarning):
            usual(message, category, *rest, **more)
        elif str(message) not in doubts:
            doubts.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", GpuriskWarning)
        warnings.showwarning = collect
        try:
            yield doubts
        except Exception:
            for doubt in doubts:
                say(f"warning: {doubt}")
            raise


def show(result: Any, as_json: bool) -> None:
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else result, flush=True)


def say(message: str) -> None:
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)
