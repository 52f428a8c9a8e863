"""The commands that measure a book."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import gpurisk as gr
from gpurisk import checks
from gpurisk.cli.inputs import BookFiles, Format, Horizon, Outer
from gpurisk.cli.options import Confidence, Run, ScenarioCount, given
from gpurisk.cli.output import Output
from gpurisk.cli.values import fraction_option, level_option

Tolerance = Annotated[
    float | None, fraction_option("The interval's half-width, relative to the estimate.")
]
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help="For simulating.")]
SimulateAll = Annotated[bool, Option("--simulate-all", help="Use no closed forms.")]


def _methods(names: str) -> Any:
    return Option(metavar="NAME", help=f"One of {names}.")


def es(
    *,
    files: BookFiles,
    outer: Outer,
    level: Annotated[float, level_option("The tail begins at this quantile.")] = 0.99,
    method: Annotated[
        str, _methods("auto, standard, screening, interval, kriging, regression, jackknife")
    ] = "auto",
    rtol: Tolerance = None,
    time_limit: TimeLimit = None,
    n_scenarios: ScenarioCount = None,
    confidence: Confidence = 0.95,
    simulate_all: SimulateAll = False,
    run: Run,
    output: Output,
    style: Format,
) -> None:
    """Expected shortfall and value at risk.

    With no --budget, --rtol or --time-limit, it aims at an interval of 1% either way.
    """
    output.deliver(
        lambda: run.call(
            gr.expected_shortfall,
            outer.problem(files, style, simulate_all=simulate_all),
            level=level,
            method=method,
            rtol=rtol,
            time_limit=time_limit,
            n_scenarios=n_scenarios,
            confidence=confidence,
        )
    )


def var(
    *,
    files: BookFiles,
    outer: Outer,
    level: Annotated[float, level_option("The quantile of the loss.")] = 0.99,
    rtol: Tolerance = None,
    time_limit: TimeLimit = None,
    n_scenarios: ScenarioCount = None,
    confidence: Confidence = 0.95,
    simulate_all: SimulateAll = False,
    run: Run,
    output: Output,
    style: Format,
) -> None:
    """Value at risk alone, with the work spent on that.

    With no --budget, --rtol or --time-limit, it aims at an interval of 1% either way.
    """
    output.deliver(
        lambda: run.call(
            gr.value_at_risk,
            outer.problem(files, style, simulate_all=simulate_all),
            level=level,
            rtol=rtol,
            time_limit=time_limit,
            n_scenarios=n_scenarios,
            confidence=confidence,
        )
    )


def price(
    *,
    files: BookFiles,
    confidence: Confidence = 0.95,
    simulate_all: SimulateAll = False,
    run: Run,
    output: Output,
    style: Format,
) -> None:
    """Each position's model price today."""
    options = {"confidence": confidence, "simulate_all": simulate_all}
    output.deliver(lambda: run.call(gr.price, *files.read(style), **files.options, **options))


def coherent(
    *,
    files: BookFiles,
    stresses: Annotated[Path, Option(metavar="FILE", help="One generalised scenario a row.")],
    horizon: Horizon = "1d",
    width: Annotated[float | None, Option(help="Of the whole interval, in money.")] = None,
    rtol: Tolerance = None,
    method: Annotated[str, _methods("adaptive, multistage, two-stage, chen-dudewicz")] = "adaptive",
    confidence: Confidence = 0.95,
    upper_share: Annotated[
        float | None, fraction_option("Of 1 - confidence, for the upper limit. [default: 0.2]")
    ] = None,
    run: Run,
    output: Output,
    style: Format,
) -> None:
    """The worst expected loss over a file of generalised scenarios.

    With no --width or --rtol, it aims at an interval of 1% either way.
    """

    def work() -> Any:
        from gpurisk.books import Styled
        from gpurisk.coherent.procedure import METHODS

        chosen = METHODS[checks.one_of("method", method, METHODS)](**given(upper_share=upper_share))
        table = Styled(stresses, {"decimal": style.decimal, "sheet": style.sheet})
        problem = gr.stress_problem(*files.read(style), table, horizon=horizon, **files.options)
        options = {"width": width, "rtol": rtol, "method": chosen, "confidence": confidence}
        return run.call(gr.coherent_risk, problem, **options)

    output.deliver(work)


def breach(
    *,
    files: BookFiles,
    threshold: Annotated[float, Option(metavar="LOSS", help="The limit on the loss, in money.")],
    dates: Annotated[
        str | None,
        Option(metavar="COUNT|LIST", help="Equal steps, or times such as 1d,1w. [default: daily]"),
    ] = None,
    outer: Outer,
    method: Annotated[str, _methods("large-deviations, sequential, equal")] = "large-deviations",
    n_scenarios: ScenarioCount = None,
    confidence: Confidence = 0.95,
    run: Run,
    output: Output,
    style: Format,
) -> None:
    """The chance that the loss passes a limit on some date within the horizon."""
    watched = "daily" if dates is None else int(dates) if dates.isdecimal() else dates.split(",")
    output.deliver(
        lambda: run.call(
            gr.breach_probability,
            outer.problem(files, style, dates=watched),
            threshold=threshold,
            method=method,
            n_scenarios=n_scenarios,
            confidence=confidence,
        )
    )
