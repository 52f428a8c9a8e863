"""What the report says of each kind of result, for a reader who did not make the run."""

from collections import Counter
from dataclasses import dataclass, field

from gpurisk.report.outcomes import (
    Breach,
    Estimate,
    Outcome,
    Prices,
    Shortfall,
    TailRisk,
    Validation,
    WorstLoss,
)
from gpurisk.text import figure, percent


@dataclass(frozen=True)
class Headline:
    title: str
    value: str
    error: str
    meaning: str
    # Further figures, by name.
    figures: dict[str, str] = field(default_factory=dict)


def headline(result: Estimate | Validation) -> Headline:
    if isinstance(result, Validation):
        return _metamodel(result)
    title, meaning, figures = "Estimate", "", {}
    form = chance if isinstance(result, Breach) else figure
    match result:
        case Shortfall():
            title = f"{percent(result.level)} expected shortfall"
            meaning = (
                f"The mean loss in the worst {percent(1 - result.level)} of scenarios. "
                "A positive figure is a loss."
            )
            figures = {
                f"{percent(result.level)} value at risk": figure(result.value_at_risk),
                "Scenarios": f"{result.n_scenarios:,}",
                "In the tail": f"{len(result.tail_weights):,}",
            }
            if limits := result.value_at_risk_interval:
                figures["Interval for value at risk"] = " to ".join(map(figure, limits))
        case TailRisk():
            title = f"{percent(result.level)} value at risk"
            meaning = (
                f"The loss that is reached in the worst {percent(1 - result.level)} of scenarios. "
                "A positive figure is a loss."
            )
            figures = {"Scenarios": f"{result.n_scenarios:,}"}
        case WorstLoss():
            title = "Worst expected loss"
            meaning = "The largest expected loss in any scenario. A positive figure is a loss."
            figures = {
                "Likely worst": result.survivor_names[0],
                "Scenarios": f"{result.n_scenarios:,}",
                "Not ruled out": f"{len(result.survivors):,}",
            }
        case Breach():
            title = f"Chance of a loss above {figure(result.threshold)}"
            meaning = "The probability that the loss passes the limit on some monitoring date."
            figures = {
                "Monitoring dates": f"{len(result.first_breach):,}",
                "Paths": f"{result.n_scenarios:,}",
                "Too close to call": f"{result.n_open:,}",
            }
        case Prices():
            title, meaning = "Book value", "The sum of the positions at today's model prices."
            simulated = sum(row["standard_error"] != 0 for row in result.positions)
            figures = {"Positions": f"{len(result.positions):,}", "Simulated": f"{simulated:,}"}
    error = "This run has no confidence interval"
    if result.standard_error == 0 and result.interval in (None, (result.estimate,) * 2):
        error = "The measured simulation error is zero"
    elif result.interval is not None and result.confidence is not None:
        low, high = map(form, result.interval)
        error = f"{percent(result.confidence)} confidence interval: {low} to {high}"
    if result.standard_error:
        figures["Standard error"] = form(result.standard_error, 3)
    return Headline(title, form(result.estimate), error, meaning, figures)


def chance(value: float, digits: int = 3) -> str:
    # Nearly certain is not certain.
    text = figure(100 * value, digits)
    return f"{figure(100 * value, 10) if text == '100' else text}%"


def coverage(result: Outcome) -> list[str]:
    """What the error allows for, and what it does not."""
    model = (
        "No error here allows for the model being wrong: the positions, the market data and the "
        "way that prices are assumed to move are all taken as given."
    )
    if not isinstance(result, Estimate):
        return [
            "Validation bounds the relative error at the interior design points, simulation noise "
            "included. It says nothing of scenarios outside the design region.",
            model,
        ]
    if isinstance(result, Prices) and not result.payoffs_used:
        return ["Every price is from a closed form, so there is no simulation error.", model]
    if result.interval is None and result.standard_error is None:
        return ["This run could not measure its own error, which may be large.", model]
    said = [f"The error covers {result.error_covers}."]
    if "level" in result.error_covers:
        said.append(
            "The outer level is the sampling of scenarios. The inner level is the simulation that "
            "values the book in each."
        )
    if isinstance(result, Shortfall):
        without = (
            "Single losses" if result.value_at_risk_interval else "Value at risk and single losses"
        )
        said.append(f"{without} have no error bar of their own.")
    if isinstance(result, WorstLoss):
        said.append(
            f"The chance that the true figure is above the interval is at most "
            f"{percent(result.upper_error)}, and below it {percent(result.lower_error)}."
        )
    return [*said, model]


def _metamodel(model: Validation) -> Headline:
    tally = Counter(model.output_status)
    passed = model.status in ("converged", "worthless") and tally["passed"] and not tally["failed"]
    error = "No output has a value large enough to validate"
    if model.largest_error is not None:
        error = f"Largest error bound: {chance(model.largest_error)}"
        error += f", against a tolerance of {percent(model.rtol)}"
        if model.atol:
            error += f" or {figure(model.atol)} outright"
    figures = {f"Outputs {word}": f"{count:,}" for word, count in tally.items()}
    figures["Inputs"] = f"{len(model.input_names):,}"
    figures["Design points"] = f"{len(model.interior):,}"
    return Headline(
        "Price metamodel",
        "Validation passed" if passed else "Not validated",
        error,
        "A fitted surface that gives each output's price in any scenario, without simulating.",
        figures,
    )
