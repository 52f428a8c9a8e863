"""A generalised scenario, and the market that it describes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpurisk import checks
from gpurisk.arrays import Floats
from gpurisk.errors import FieldError, InputError
from gpurisk.limits import MAX_VOL
from gpurisk.market.assets import Market, checked_rate, checked_vol
from gpurisk.scenarios.conditioning import Condition, condition_on
from gpurisk.stats.correlation import checked_correlation, lower_factor


def _spot_factor(name: str, value: float) -> float:
    if value <= 0:
        raise FieldError(name, f"multiplies the spot, so it cannot be {value:g}; 0.8 is a 20% fall")
    return value


def _quantile(name: str, value: float) -> float:
    if not 0 <= value <= 1:
        raise FieldError(name, f"must be between 0 and 1, not {value:g}; write 0.05 for 5%")
    return value


# What a stress can set, and the check on its value.
KINDS: dict[str, Callable[[str, float], float]] = {
    "spot": checks.positive,
    "spot_factor": _spot_factor,
    "vol": checked_vol,
    "vol_factor": lambda name, value: checks.within(name, value, 0),
    "drift": checked_rate,
    "correlation": lambda name, value: checks.within(name, value, -1, 1),
    "quantile_low": _quantile,
    "quantile_high": _quantile,
}


@dataclass(frozen=True)
class Override:
    """One cell. `assets` is one name, two for a correlation, or none to mean them all."""

    kind: str
    assets: tuple[str, ...]
    value: float
    column: str


@dataclass(frozen=True)
class Stress:
    """One row. `origin`, such as "stresses.csv, row 3", is for messages."""

    name: str
    overrides: tuple[Override, ...]
    origin: str


@dataclass(frozen=True)
class StressedMarket:
    """Arrays are in the market's order. `ranges` holds a place in it, and its two quantiles."""

    spots: Floats
    vols: Floats
    drifts: Floats
    correlation: Floats
    ranges: tuple[tuple[int, float, float], ...]
    condition: Condition | None


class Stresser:
    """Applies stresses to a market. Rows that share correlations share the work on them."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._places = {name: place for place, name in enumerate(market.assets)}
        self._matrices: dict[tuple[Override, ...], Floats] = {(): market.correlation}

    def __call__(self, stress: Stress) -> StressedMarket:
        """Raises `FieldError`, naming the columns at fault."""
        # A column for all assets goes first, so that one for a single asset replaces it.
        overrides = sorted(stress.overrides, key=lambda override: len(override.assets))
        spots, vols, drifts = (self._values(name, overrides) for name in ("spot", "vol", "drift"))
        correlation = self._correlation(tuple(o for o in overrides if o.kind == "correlation"))
        limits = [o for o in overrides if o.kind.startswith("quantile")]
        ranges, condition = self._ranges(limits), None
        if ranges:
            places = [place for place, _, _ in ranges]
            factor = lower_factor(correlation[np.ix_(places, places)])
            condition = condition_on(factor, np.array(ranges)[:, 1:], _columns(limits))
        return StressedMarket(spots, vols, drifts, correlation, ranges, condition)

    def all(self, stresses: list[Stress]) -> list[StressedMarket]:
        """One error lists every row that does not fit the market."""
        markets, problems = [], []
        for stress in stresses:
            try:
                markets.append(self(stress))
            except FieldError as error:
                problems.append(f"{stress.origin}, column {error.field}: {error.problem}")
        if problems:
            raise InputError("\n".join(problems))
        return markets

    def _values(self, name: str, overrides: list[Override]) -> Floats:
        today = np.array([getattr(a, name) for a in self._market.assets.values()], np.float64)
        values, given = today.copy(), dict[tuple[str, ...], Override]()
        for override in (o for o in overrides if o.kind in (name, f"{name}_factor")):
            if (other := given.setdefault(override.assets, override)) is not override:
                raise FieldError(override.column, f"and {other.column} are both set; empty one")
            where = self._places[override.assets[0]] if override.assets else slice(None)
            values[where] = override.value * (1 if override.kind == name else today[where])
            for follower, leader in self._market._leaders.items():
                own = any(o.assets == (follower,) and o.kind.startswith(name) for o in overrides)
                if override.assets == (leader,) and not own:
                    at, scaled = self._places[follower], name != "drift" and today[where]
                    values[at] = values[where] * (today[at] / today[where] if scaled else 1)
            if name == "vol" and (largest := np.max(values[where])) > MAX_VOL:
                raise FieldError(
                    override.column,
                    f"makes a volatility of {largest:.0%}; write 1.5 for a rise by half",
                )
        return values

    def _correlation(self, overrides: tuple[Override, ...]) -> Floats:
        if overrides not in self._matrices:
            matrix = self._market.correlation.copy()
            for override in overrides:
                if override.assets:
                    a, b = (self._places[name] for name in override.assets)
                    matrix[a, b] = matrix[b, a] = override.value
                else:
                    matrix = np.where(np.eye(len(matrix)), 1, override.value)
            try:
                self._matrices[overrides] = checked_correlation(matrix, list(self._places))
            except FieldError:
                raise FieldError(
                    _columns(list(overrides)),
                    "makes a correlation matrix that no assets can have (its smallest eigenvalue "
                    f"is {np.linalg.eigvalsh(matrix)[0]:.4g}); stay nearer to the market's "
                    "correlations, or set the other pairs to match",
                ) from None
        return self._matrices[overrides]

    def _ranges(self, limits: list[Override]) -> tuple[tuple[int, float, float], ...]:
        ranges = []
        for name in dict.fromkeys(limit.assets[0] for limit in limits):
            own = [limit for limit in limits if limit.assets[0] == name]
            values = {limit.kind: limit.value for limit in own}
            low, high = values.get("quantile_low", 0.0), values.get("quantile_high", 1.0)
            if low >= high:
                raise FieldError(
                    _columns(own),
                    f"gives the empty range from {low:g} to {high:g}; the lowest 5% is "
                    "quantile_high 0.05, and the highest 5% is quantile_low 0.95",
                )
            if high - low < 1:
                ranges.append((self._places[name], low, high))
        # Drawing the narrowest range first keeps the weights even.
        return tuple(sorted(ranges, key=lambda entry: entry[2] - entry[1]))


def _columns(overrides: list[Override]) -> str:
    return " and ".join(override.column for override in overrides)
