"""`gpurisk metamodel fit` and `predict`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gpurisk as gr
from gpurisk.cli.inputs import BookFiles, Format, Outer
from gpurisk.cli.options import BackendName, Run
from gpurisk.cli.output import AsJson, Output, collected_doubts, require_folder_for, say
from gpurisk.cli.values import fraction_option
from gpurisk.files import write_atomically


def fit(
    *,
    files: BookFiles,
    save: Annotated[Path, Option(metavar="FILE", help="Where to write the model.")],
    outer: Outer,
    rtol: Annotated[float, fraction_option("The relative error that validation allows.")] = 0.05,
    atol: Annotated[float, Option(help="An error in a unit's price that always passes.")] = 0.0,
    run: Run,
    output: Output,
    style: Format,
) -> None:
    """Fit each position's unit price at the horizon, over the scenarios."""
    require_folder_for(save)

    def work() -> object:
        problem = outer.problem(files, style, by_position=True)
        model = run.call(gr.fit_metamodel, problem, rtol=rtol, atol=atol)
        model.save(save)
        return model

    output.deliver(work)


def predict(
    *,
    model: Annotated[Path, Argument(help="A file that `metamodel fit` wrote.")],
    scenarios: Annotated[Path, Argument(help="A table with a column for each of its inputs.")],
    standard_errors: Annotated[bool, Option("--standard-errors", help="Add them.")] = False,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="Write the CSV here. [default: print it]")
    ] = None,
    as_json: AsJson = False,
    backend: BackendName = "auto",
    style: Format,
) -> None:
    """Prices from a fitted model, one row a scenario."""
    import numpy as np
    import pandas as pd

    from gpurisk.io import read_numbers
    from gpurisk.report import csv_text

    with collected_doubts() as doubts:
        fitted = gr.load_metamodel(model, backend=backend)
        table = read_numbers(scenarios, **vars(style))
        found = fitted.predict(table, standard_error=standard_errors)
    prices, errors = found if isinstance(found, tuple) else (found, None)
    for doubt in doubts:
        say(f"warning: {doubt}")
    names = list(fitted.output_names)
    columns = names + [f"{name} standard error" for name in names if standard_errors]
    frame = pd.DataFrame(
        prices if errors is None else np.hstack([prices, errors]), table.index, columns
    )
    if output:
        write_atomically(output, csv_text(frame).encode())
    if as_json:
        fields = {"outputs": names, "prices": prices.tolist(), "warnings": doubts}
        print(json.dumps(fields | {"standard_errors": None if errors is None else errors.tolist()}))
    elif not output:
        print(csv_text(frame), end="")
