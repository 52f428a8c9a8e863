"""A result's figures as DataFrames.

The tables' names become file names, so none is a likely name for an input, such as "prices".
"""

from typing import Any

import numpy as np
import pandas as pd

from gpurisk.report.outcomes import (
    Breach,
    Outcome,
    Prices,
    Shortfall,
    Validation,
    WorstLoss,
    outcome,
)

Tables = dict[str, pd.DataFrame]

_SENTENCES = ("warnings", "notes", "choices")
# Where None is no missing number.
_COLLECTIONS = ("contributions", "contribution_errors", "tail_labels", "dates")


def tables(result: object) -> Tables:
    result = outcome(result)
    return {"summary": _summary(result), **_own_tables(result), **_stages(result)}


def scenario_names(result: Shortfall) -> list[str]:
    """A name for every column of the scenarios. A book names only the leading ones."""
    named = result.scenario_columns
    return [*named, *(f"x{i}" for i in range(len(named), result.tail_scenarios.shape[1]))]


def _own_tables(result: Outcome) -> Tables:
    match result:
        case Shortfall():
            return {"tail": _tail(result), **_contributions(result)}
        case WorstLoss():
            names = pd.Index(result.survivor_names, name="scenario")
            columns = {"row": result.survivors, "loss": result.survivor_losses}
            return {"survivors": pd.DataFrame(columns, names)}
        case Breach():
            return {"first_breach": _first_breach(result)}
        case Prices():
            values = pd.DataFrame(list(result.positions)).set_index("id")
            return {"position_values": values.astype(float).rename_axis("position")}
        case Validation():
            return _validation(result)
    return {}


def _summary(result: Outcome) -> pd.DataFrame:
    """One row, so that the summaries of several runs stack."""
    row: dict[str, Any] = {}
    for name, value in vars(result).items():
        if name.startswith("_") or name in _COLLECTIONS:
            continue
        if name.endswith("interval"):
            row[f"{name}_low"], row[f"{name}_high"] = value or (np.nan, np.nan)
        elif name in _SENTENCES:
            row[name] = " | ".join(value)
        elif value is None or np.isscalar(value):
            row[name] = np.nan if value is None else value
    if isinstance(result, Validation):
        row["largest_error"] = np.nan if result.largest_error is None else result.largest_error
    return pd.DataFrame([row])


def _stages(result: Outcome) -> Tables:
    if not result.history:
        return {}
    frame = pd.DataFrame([dict(stage) for stage in result.history])
    used = frame.pop("payoffs_used")
    frame.insert(1, "payoffs", np.diff(used, prepend=0))
    frame.insert(2, "payoffs_used", used)
    for name in frame.columns:  # counts stay whole where some stages lack them
        if all(isinstance(stage.get(name, 0), int | np.integer) for stage in result.history):
            frame[name] = frame[name].astype("Int64" if frame[name].hasnans else "int64")
    return {"stages": frame}


def _tail(result: Shortfall) -> pd.DataFrame:
    own = {"loss": result.tail_losses, "weight": result.tail_weights}
    labels = pd.Index(result.tail_labels or result.tail_indices, name="scenario")
    return _beside(pd.DataFrame(own, labels), result.tail_scenarios, scenario_names(result))


def _beside(frame: pd.DataFrame, scenarios: Any, names: list[str]) -> pd.DataFrame:
    """`frame` and then the scenarios' columns, which give way where the names clash."""
    taken = {*frame.columns, frame.index.name}
    names = [f"{name} (input)" if name in taken else name for name in names]
    return pd.concat([frame, pd.DataFrame(scenarios, frame.index, names, copy=True)], axis=1)


def _contributions(result: Shortfall) -> Tables:
    if not result.contributions:
        return {}
    losses = pd.Series(result.contributions).sort_values(ascending=False, kind="stable")
    frame = pd.DataFrame({"contribution": losses, "share": losses / (result.estimate or np.nan)})
    frame["standard_error"] = pd.Series(result.contribution_errors, dtype=float)
    return {"contributions": frame.rename_axis("position")}


def _first_breach(result: Breach) -> pd.DataFrame:
    columns = {} if result.dates is None else {"years": result.dates}
    columns |= {"probability": result.first_breach, "cumulative": result.first_breach.cumsum()}
    return pd.DataFrame(columns, pd.RangeIndex(1, len(result.first_breach) + 1, name="date"))


def _validation(model: Validation) -> Tables:
    points, outputs = model.means.shape
    per_output = {
        "status": model.output_status,
        "largest_error": model.loo_errors[model.interior].max(axis=0),
        "lowest_mean": model.means.min(axis=0),
        "highest_mean": model.means.max(axis=0),
    }
    per_point = {"sample_size": model.sample_sizes, "interior": model.interior}
    design = pd.DataFrame(per_point, pd.RangeIndex(points, name="point"))
    per_pair = {
        "point": np.repeat(np.arange(points), outputs),
        "output": np.tile(np.array(model.output_names, object), points),
        "mean": model.means.ravel(),
        "standard_error": model.standard_errors.ravel(),
        "loo_prediction": model.loo_predictions.ravel(),
        "loo_standard_error": model.loo_standard_errors.ravel(),
        "loo_error": model.loo_errors.ravel(),
    }
    return {
        "outputs": pd.DataFrame(per_output, pd.Index(model.output_names, name="output")),
        "design_points": _beside(design, model.design_points, list(model.input_names)),
        "validation": pd.DataFrame(per_pair),
    }
