"""How a run is carried out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from gpurisk.cli.cluster import connected
from gpurisk.cli.values import bytes_option, count_option, level_option

Confidence = Annotated[float, level_option("The level of the interval.")]
ScenarioCount = Annotated[int | None, count_option("Scenarios to sample. [default: chosen]")]
BackendName = Annotated[str, Option(metavar="NAME", help="auto, numpy, cupy, or cupy:N.")]


@dataclass(frozen=True)
class Run:
    budget: Annotated[int | None, count_option("Most payoffs to simulate, such as 4M.")] = None
    seed: Annotated[int | None, Option(help="Repeats a run. [default: drawn and shown]")] = None
    backend: BackendName = "auto"
    memory_limit: Annotated[int | None, bytes_option("For arrays, such as 2GB.")] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Simulate on this trusted Dask cluster.")
    ] = None
    workers: Annotated[
        int | None, Option(metavar="N", min=1, help="Simulate on N local Dask processes.")
    ] = None

    def call(self, procedure: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        common = {
            name: getattr(self, name) for name in ("budget", "seed", "backend", "memory_limit")
        }
        with connected(self.scheduler, self.workers) as client:
            return procedure(*arguments, **options, **common, client=client)


def given(**options: Any) -> dict[str, Any]:
    """Those that the user set, so that the library's defaults stand for the rest."""
    return {name: value for name, value in options.items() if value is not None}
