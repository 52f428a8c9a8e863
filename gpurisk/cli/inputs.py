"""The files that make a book and its scenarios."""

import dataclasses
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import gpurisk as gr
from gpurisk import checks
from gpurisk.cli.options import given
from gpurisk.cli.values import count_option, fraction, fraction_option
from gpurisk.errors import InputError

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
    positions: Annotated[Path, Argument(help="A broker's export, or one row a position.")]
    market: Annotated[
        Path | None, Option(metavar="FILE", help="TOML with spots, volatilities and correlation.")
    ] = None
    prices: Annotated[
        list[str] | None,
        Option(metavar="[NAME=]FILE", help="A price history. Repeatable."),
    ] = None
    window: Annotated[int | None, count_option("Daily returns to use. [default: 1000]")] = None
    decay: Annotated[
        float | None, fraction_option("Weight returns exponentially, such as by 0.94 a day.")
    ] = None
    price_column: Annotated[
        str | None, Option(metavar="NAME", help="The column for both spot and returns.")
    ] = None
    as_of: Annotated[
        str | None,
        Option(
            metavar="DATE", help="Today's date. [default: the book's, or else the last price's]"
        ),
    ] = None
    rate: Annotated[
        float | None, fraction_option("Continuously compounded. [default: the market's, or 0]")
    ] = None
    days_per_year: Annotated[float | None, Option(help="[default: the market's, or 252]")] = None
    dividend_yield: Annotated[
        list[str] | None, Option(metavar="NAME=Q", help="Continuous, such as SPY=1.4%. Repeatable.")
    ] = None
    proxy: Annotated[
        list[str] | None, Option(metavar="NAME=OTHER", help="Borrow another's returns. Repeatable.")
    ] = None
    skip_unsupported: Annotated[
        bool,
        Option("--skip-unsupported", help="Leave out what cannot be valued, and say how much."),
    ] = False

    @property
    def options(self) -> dict[str, Any]:
        """Those that go with the positions and the market, wherever a book is made."""
        return {"proxy": _pairs("--proxy", self.proxy), "skip_unsupported": self.skip_unsupported}

    def read(self, style: Format) -> "tuple[list[Position], Market]":
        from gpurisk.market.assets import with_yields

        if self.market is None and not self.prices:
            raise InputError("give either --market FILE or --prices FILE, or both, for the market")
        yields = {
            n: fraction(q) for n, q in _pairs("--dividend-yield", self.dividend_yield).items()
        }
        held = gr.read_positions(
            self.positions, **vars(style), skip_unsupported=self.skip_unsupported
        )
        terms = given(as_of=self.as_of, rate=self.rate, days_per_year=self.days_per_year)
        calibration = given(window=self.window, decay=self.decay)
        if self.prices:
            market = self._calibrated(held, style, calibration | terms)
            market = gr.read_market(self.market, market) if self.market else market
        elif unused := [*calibration, *given(price_column=self.price_column)]:
            raise InputError(f"--{unused[0].replace('_', '-')} goes with --prices; leave it out")
        else:
            market = gr.read_market(self.market or "")
        market = dataclasses.replace(market, **terms)
        return held, with_yields(market, yields) if yields else market

    def _calibrated(self, held: "list[Position]", style: Format, terms: dict[str, Any]) -> "Market":
        """To the book's assets alone, so that no other's holidays cost dates."""
        from gpurisk.book.underlyings import Underlyings
        from gpurisk.io.market import calibration_terms

        sources = [_price_source(text) for text in self.prices or ()]
        prices = gr.read_prices(*sources, price_column=self.price_column, **vars(style))
        statement = held[0]._statement
        terms = (calibration_terms(self.market) if self.market else {}) | terms
        terms.setdefault("as_of", statement and statement.as_of)
        needed = Underlyings(held, list(prices.columns), self.options["proxy"]).sources
        used = [name for name in prices.columns if name in needed] or list(prices.columns[:1])
        market = gr.Market.from_prices(prices[used], **terms)
        others = prices.drop(columns=used).loc[: str(market.as_of)].ffill().tail(1).max().dropna()
        assert market._history is not None
        history = dataclasses.replace(market._history, others=others.to_dict())
        return dataclasses.replace(market, _history=history)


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
            from gpurisk.books import Styled

            scenarios = Styled(self.scenarios, vars(style))
        elif self.outer == "historical" or (self.outer is None and files.prices):
            scenarios = "historical"
        if self.student_t is not None:
            if scenarios is not None:
                raise InputError("--student-t is for sampled scenarios; use --outer monte-carlo")
            market = dataclasses.replace(market, student_t=self.student_t)
        made: Problem = gr.portfolio_problem(
            positions, market, horizon=self.horizon, scenarios=scenarios, **files.options, **options
        )
        return made


def _pairs(option: str, texts: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or ():
        # Yahoo's tickers can end in =X or =F.
        found = re.fullmatch(r"([^=]+(?:=[XF])?)=([^=]+(?:=[XF])?)", text)
        if not found:
            form = "SPY=SPX" if option == "--proxy" else "SPY=1.4%"
            raise InputError(f"{option} takes a pair such as {form}, not {text!r}")
        name, value = map(str.strip, found.groups())
        if pairs.setdefault(name, value) != value:
            raise InputError(f"{option} is given twice for {name}; keep one")
    return pairs


def _price_source(text: str) -> str | dict[str, str]:
    # Split at the sign that leaves a file, as tickers such as EURUSD=X hold one too.
    if Path(text).exists() or "=" not in text:
        return text
    splits = [(text[:at], text[at + 1 :]) for at, sign in enumerate(text) if sign == "="]
    name, path = next((pair for pair in splits if Path(pair[1]).expanduser().exists()), splits[0])
    return {name: path}
