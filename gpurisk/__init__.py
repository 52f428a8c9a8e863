"""Portfolio risk by nested simulation, on fused CPU and GPU kernels."""

from importlib import import_module
from typing import Any

from gpurisk._version import __version__

# Public names load on first use, so that the command starts quickly.
_HOMES = {
    "errors": ["BackendError", "GpuriskError", "GpuriskWarning", "InputError"],
    "problem": ["Problem", "like"],
    "result": ["Result"],
    "shortfall.procedure": ["expected_shortfall"],
    "shortfall.result": ["ShortfallResult"],
    "shortfall.screening": ["Screening"],
    "shortfall.standard": ["Standard"],
    "shortfall.auto": ["Auto"],
    "shortfall.interval": ["Interval"],
    "shortfall.jackknife": ["Jackknife"],
    "shortfall.kriging": ["Kriging"],
    "shortfall.regression": ["Regression"],
    "coherent": [
        "Adaptive", "ChenDudewicz", "CoherentResult", "Multistage", "TwoStage", "coherent_risk",
    ],
    "breach": ["BreachResult", "Equal", "LargeDeviations", "Sequential", "breach_probability"],
    "metamodel": ["CrossValidation", "Metamodel", "fit_metamodel", "load_metamodel", "norta"],
    "books": ["portfolio_problem", "price", "stress_problem"],
    "io": ["read_market", "read_positions", "read_prices"],
    "finance.pricing": ["PriceResult"],
    "finance.market": ["Asset", "Heston", "Market", "Merton"],
    "finance.instruments": [
        "American", "Asian", "Autocallable", "Barrier", "Basket", "BestOf", "Custom", "Digital",
        "European", "Forward", "Lookback", "Stock", "WorstOf",
    ],
}  # fmt: skip
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = ["__version__", *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'gpurisk' has no attribute {name!r}")
    return getattr(import_module(f"gpurisk.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
