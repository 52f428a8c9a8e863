"""The files that make a book and its scenarios."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import gpurisk as gr
from gpurisk import checks
from gpurisk.cli.options import given
from gpurisk.cli.values import count_option, fraction_option
from gpurisk.errors import InputError
from gpurisk.text import listed

if TYPE_CHECKING:
    from gpurisk.contracts.position import Position
    from gpurisk.market.assets import Market
    from gpurisk.problem import Problem

Horizon = Annotated[str, Option(metavar="TIME", help="Such as 1d, 10d, 1w or 3m; or years.")]


@dataclass(frozen=True)
class Format:
    decimal: Annotated[
        str | None, Option(metavar="point|comma", help="Settles a number such as 1,234.")
    ] = None
    date_order: Annotated[
        str | None, Option(metavar="ORDER", help="day-first or month-first, for 03/04/2024.")
    ] = None
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")] = None


@dataclass(frozen=True)
class BookFiles:
    positions: Annotated[Path, Argument(help="CSV, TSV, xlsx or Parquet: one row a position.")]
    market: Annotated[
        Path | None, Option(metavar="FILE", help="TOML with spots, volatilities and correlation.")
    ] = None
    prices: Annotated[
        list[str] | None,
        Option(metavar="[NAME=]FILE", help="A price history in place of --market. Repeatable."),
    ] = None
    window: Annotated[int | None, count_option("Daily returns to use. [default: 1000]")] = None
    decay: Annotated[
        float | None, fraction_option("Weight returns exponentially, such as by 0.94 a day.")
    ] = None
    price_column: Annotated[
        str | None, Option(metavar="NAME", help="The column for both spot and returns.")
    ] = None
    as_of: Annotated[
        str | None, Option(metavar="DATE", help="Today's date. [default: the last price's]")
    ] = None
    rate: Annotated[
        float | None, fraction_option("Continuously compounded. [default: the market's, or 0]")
    ] = None
    days_per_year: Annotated[float | None, Option(help="[default: the market's, or 252]")] = None

    def read(self, style: Format) -> "tuple[list[Position], Market]":
        if (self.market is None) == (not self.prices):
            raise InputError(
                "give either --market FILE or --prices FILE, to say what the market is"
            )
        positions = gr.read_positions(self.positions, **vars(style))
        terms = given(as_of=self.as_of, rate=self.rate, days_per_year=self.days_per_year)
        calibration = given(window=self.window, decay=self.decay)
        if self.market is None:
            history = self._history(positions, style)
            return positions, gr.Market.from_prices(history, **calibration, **terms)
        if unused := [*calibration, *given(price_column=self.price_column)]:
            raise InputError(f"--{unused[0].replace('_', '-')} goes with --prices; leave it out")
        return positions, dataclasses.replace(gr.read_market(self.market), **terms)

    def _history(self, positions: "list[Position]", style: Format) -> Any:
        """The book's assets alone, so that no other's holidays cost dates."""
        from gpurisk.contracts.position import underlyings

        sources = [_price_source(text) for text in self.prices or ()]
        history = gr.read_prices(*sources, price_column=self.price_column, **vars(style))
        needed = {name: held for held in reversed(positions) for name in underlyings(held)}
        held = listed(list(history.columns))
        missing = [
            f"{position._origin}, column underlying: {name!r} has no prices (there are {held}); "
            f"correct the name, or add --prices {name}=FILE"
            for name, position in reversed(needed.items())
            if name not in history.columns
        ]
        if missing:
            raise InputError("\n".join(missing))
        return history[[name for name in history.columns if name in needed]]


@dataclass(frozen=True)
class Outer:
    horizon: Horizon = "1d"
    scenarios: Annotated[
        Path | None, Option(metavar="FILE", help="Your own table of spots at the horizon.")
    ] = None
    outer: Annotated[
        str | None,
        Option(metavar="KIND", help="historical (the default with --prices) or monte-carlo."),
    ] = None
    student_t: Annotated[
        float | None, Option(metavar="DEGREES", help="Sample heavy-tailed scenarios.")
    ] = None

    def problem(self, files: BookFiles, style: Format, **options: Any) -> "Problem":
        if self.outer is not None:
            checks.one_of("--outer", self.outer, ("historical", "monte-carlo"))
            if self.scenarios:
                raise InputError("--scenarios gives the scenarios; leave --outer out")
        positions, market = files.read(style)
        scenarios: Any = None
        if self.scenarios:
            from gpurisk.contracts.position import underlyings
            from gpurisk.io import read_scenarios

            used = {name for held in positions for name in underlyings(held)}
            assets = [name for name in market.assets if name in used]
            scenarios = read_scenarios(self.scenarios, assets, **vars(style))
        elif self.outer == "historical" or (self.outer is None and files.prices):
            scenarios = "historical"
        if self.student_t is not None:
            if scenarios is not None:
                raise InputError("--student-t is for sampled scenarios; use --outer monte-carlo")
            market = dataclasses.replace(market, student_t=self.student_t)
        made: Problem = gr.portfolio_problem(
            positions, market, horizon=self.horizon, scenarios=scenarios, **options
        )
        return made


def _price_source(text: str) -> str | dict[str, str]:
    # Split at the sign that leaves a file, as tickers such as EURUSD=X hold one too.
    if Path(text).exists() or "=" not in text:
        return text
    splits = [(text[:at], text[at + 1 :]) for at, sign in enumerate(text) if sign == "="]
    name, path = next((pair for pair in splits if Path(pair[1]).expanduser().exists()), splits[0])
    return {name: path}
