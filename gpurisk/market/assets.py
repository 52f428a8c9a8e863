"""The market today, and the models that move it. Immutable data, checked when made."""

import datetime
import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from gpurisk import checks
from gpurisk.errors import FieldError, GpuriskWarning
from gpurisk.limits import MAX_ASSETS, MAX_RATE, MAX_VOL
from gpurisk.market.history import History
from gpurisk.market.names import Names
from gpurisk.stats.correlation import checked_correlation

if TYPE_CHECKING:
    import pandas as pd


def checked_vol(name: str, value: object) -> float:
    vol = checks.within(name, value, 0)
    if vol > MAX_VOL:
        raise FieldError(name, f"is {vol:g}, which is {vol:.0%}; write {vol / 100:g} for {vol:g}%")
    return vol


def checked_rate(name: str, value: object) -> float:
    rate = checks.finite(name, value)
    if abs(rate) >= MAX_RATE:
        raise FieldError(
            name, f"is {rate:g}, which is {rate:.0%}; write {rate / 100:g} for {rate:g}%"
        )
    return rate


# In years: about two hours of trading.
_SHORTEST_STEP = 1e-3


@dataclass(frozen=True, kw_only=True)
class Heston:
    """Stochastic variance (Heston 1993). Today's variance is the square of the asset's `vol`.

    `kappa` is the speed of mean reversion, `theta` the long-run variance, and `rho` the
    correlation between price and variance. `step` is the longest step of a simulated path, in
    years; a shorter one than the default costs time and lowers the bias.
    """

    kappa: float
    theta: float
    vol_of_vol: float
    rho: float
    step: float | None = None

    def __post_init__(self) -> None:
        checks.within("kappa", self.kappa, 0, 100)
        checks.within("theta", self.theta, 0, MAX_VOL**2)
        # The scheme divides by it, and single precision cannot take a smaller one.
        checks.within("vol_of_vol", self.vol_of_vol, 0.001, MAX_VOL)
        checks.within("rho", self.rho, -1, 1)
        if self.step is not None:
            checks.within("step", self.step, _SHORTEST_STEP, 1)


@dataclass(frozen=True, kw_only=True)
class Merton:
    """Lognormal jumps (Merton 1976): `intensity` a year, and the mean and vol of a jump's log."""

    intensity: float
    jump_mean: float
    jump_vol: float

    def __post_init__(self) -> None:
        checks.within("intensity", self.intensity, 0, 250)
        checks.within("jump_mean", self.jump_mean, -3, 3)
        checks.within("jump_vol", self.jump_vol, 0, 2)


@dataclass(frozen=True)
class Asset:
    """One underlying. Rates and volatilities are annual fractions.

    `drift` is the real-world growth rate of the expected price, after dividends have left it.
    `model` is None for geometric Brownian motion. With `implied_vol_vol`, each scenario multiplies
    every pricing volatility on this asset by a lognormal factor of mean one, which has that
    volatility and `implied_vol_correlation` with the price.
    """

    spot: float
    vol: float
    _: KW_ONLY
    drift: float = 0.0
    dividend_yield: float = 0.0
    model: Heston | Merton | None = None
    implied_vol_vol: float = 0.0
    implied_vol_correlation: float = 0.0

    def __post_init__(self) -> None:
        checks.positive("spot", self.spot)
        checked_vol("vol", self.vol)
        checked_rate("drift", self.drift)
        checked_rate("dividend_yield", self.dividend_yield)
        checked_vol("implied_vol_vol", self.implied_vol_vol)
        checks.within("implied_vol_correlation", self.implied_vol_correlation, -1, 1)
        if not isinstance(self.model, Heston | Merton | None):
            raise FieldError("model", f"must be Heston, Merton or None, not {self.model!r}")
        if self.implied_vol_vol and isinstance(self.model, Heston):
            raise FieldError("implied_vol_vol", "does not go with Heston, whose variance moves")


@dataclass(frozen=True, eq=False)
class Market:
    """Assets by name, their correlation, and one flat, continuously compounded rate.

    Parameters
    ----------
    correlation
        A matrix in the order of `assets`, or a DataFrame labelled with their names. It may be
        singular. One asset needs none.
    days_per_year
        What a day is, in horizons and in calibration.
    as_of
        Today's date. Needed only by positions that give an `expiry`.
    student_t
        Degrees of freedom, above 2, for heavy-tailed sampled scenarios. None is normal.

    Examples
    --------
    >>> Market({"ACME": Asset(spot=100, vol=0.2)}, rate=0.05).assets["ACME"].spot
    100
    """

    assets: Mapping[str, Asset]
    _: KW_ONLY
    rate: float = 0.0
    correlation: Any = field(default=None, repr=False)
    days_per_year: float = 252
    as_of: datetime.date | None = None
    student_t: float | None = None
    _history: History | None = field(default=None, repr=False)
    # Terms that replaced calibrated ones, by asset; and whose returns an asset has borrowed.
    _stated: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, repr=False)
    _leaders: Mapping[str, str] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.assets, Mapping) or not self.assets:
            raise FieldError("assets", "must map at least one name to an Asset")
        if len(self.assets) > MAX_ASSETS:
            raise FieldError("assets", f"number {len(self.assets):,}; the limit is {MAX_ASSETS:,}")
        for name, asset in self.assets.items():
            if not isinstance(name, str) or not isinstance(asset, Asset):
                raise FieldError("assets", f"must map names to Asset, not {name!r} to {asset!r}")
        checked_rate("rate", self.rate)
        checks.within("days_per_year", self.days_per_year, 1, 366)
        if self.student_t is not None and checks.finite("student_t", self.student_t) <= 2:
            raise FieldError("student_t", "must be above 2, for the variance to be finite")
        object.__setattr__(self, "assets", dict(self.assets))
        object.__setattr__(self, "as_of", checked_date("as_of", self.as_of))
        matrix = checked_correlation(self.correlation, list(self.assets))
        object.__setattr__(self, "correlation", matrix)

    @classmethod
    def from_prices(
        cls,
        prices: "pd.DataFrame",
        *,
        window: int = 1000,
        as_of: datetime.date | str | None = None,
        rate: float = 0.0,
        days_per_year: float = 252,
        decay: float | None = None,
        dividend_yield: Mapping[str, float] | None = None,
    ) -> "Market":
        """Calibrate to the last `window` daily returns up to `as_of` (the last date by default).

        `prices` has one column an asset and is indexed by date, as `read_prices` gives it. With
        `decay`, such as 0.94, each day counts that much less than the day after it.
        `dividend_yield` holds a continuous yield for each asset that pays one. The market keeps the
        returns, for ``scenarios="historical"``.
        """
        from gpurisk.market.calibration import calibrate

        found = calibrate(prices, window, checked_date("as_of", as_of), days_per_year, decay)
        market = Market(
            {name: Asset(spot, vol) for name, (spot, vol) in found.spots_and_vols.items()},
            rate=rate,
            correlation=found.correlation,
            days_per_year=days_per_year,
            as_of=found.today,
            _history=found.history,
        )
        for doubt in found.history.warnings:
            warnings.warn(doubt, GpuriskWarning, stacklevel=2)
        return market if dividend_yield is None else with_yields(market, dividend_yield)


def with_terms(market: Market, terms: Mapping[str, Mapping[str, Any]]) -> Market:
    """`terms` holds fields of `Asset` by name. Those for an absent asset wait for its proxy."""
    names, assets, stated = Names([*market.assets, *market._stated]), dict(market.assets), {}
    for given, fields in terms.items():
        name = names.find(given) or given
        stated[name] = {**market._stated.get(name, {}), **fields}
        try:
            checked = replace(assets.get(name, Asset(1, 0)), **fields)
        except FieldError as error:
            raise FieldError(f"{error.field} of {given}", error.problem) from None
        if name in assets:
            assets[name] = checked
    return replace(market, assets=assets, _stated={**market._stated, **stated})


def with_yields(market: Market, yields: Mapping[str, float]) -> Market:
    if not isinstance(yields, Mapping):
        raise FieldError("dividend_yield", f"must map assets' names to yields, not {yields!r}")
    return with_terms(market, {str(name): {"dividend_yield": q} for name, q in yields.items()})


def checked_date(name: str, value: object) -> datetime.date | None:
    if isinstance(value, datetime.datetime):
        return value.date()
    if value is None or isinstance(value, datetime.date):
        return value
    try:
        return datetime.date.fromisoformat(str(value))
    except ValueError:
        raise FieldError(name, f"must be a date such as 2024-03-29, not {value!r}") from None
