"""The sample input files. All are synthetic, and the two long ones are simulated on demand."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.errors import InputError
from gpurisk.files import write_atomically
from gpurisk.io import read_market
from gpurisk.market.assets import Market
from gpurisk.stats.correlation import lower_factor

SAMPLES = Path(__file__).with_name("samples")
_DAYS = 1000
_DEGREES_OF_FREEDOM = 6


def write_samples(folder: str | os.PathLike[str]) -> list[Path]:
    """Write every sample file into `folder`, or none if a different file has the name of one."""
    files = {Path(folder, name): data for name, data in sorted(_contents().items())}
    try:
        present = [path for path in files if path.exists() or path.is_symlink()]
        in_the_way = [p.name for p in present if not p.is_file() or p.read_bytes() != files[p]]
        if in_the_way:
            raise InputError(
                f"{folder} already has its own {', '.join(in_the_way)}, so nothing was written; "
                "choose another folder"
            )
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be used as a folder ({error.strerror}); choose another"
        ) from None
    for path, data in files.items():
        if path not in present:
            write_atomically(path, data)
    return list(files)


def _contents() -> dict[str, bytes]:
    market = read_market(SAMPLES / "market.toml")
    spots = np.array([asset.spot for asset in market.assets.values()])
    # NumPy keeps this generator's stream fixed, so every installation writes the same files.
    generator = np.random.RandomState(1)
    path = np.vstack([np.zeros_like(spots), _log_returns(market, generator).cumsum(axis=0)])
    days = np.busday_offset(np.datetime64(market.as_of), np.arange(-_DAYS, 1))
    labels = (f"synthetic-{number}" for number in range(1, _DAYS + 1))
    return {file.name: file.read_bytes() for file in SAMPLES.iterdir() if file.is_file()} | {
        "prices.csv": _csv("date (synthetic)", days, market, spots * np.exp(path - path[-1])),
        "scenarios.csv": _csv(
            "scenario", labels, market, spots * np.exp(_log_returns(market, generator))
        ),
    }


def _log_returns(market: Market, generator: np.random.RandomState) -> Floats:
    """One day's moves, with the market's volatilities and correlations and heavy tails."""
    vols = np.array([asset.vol for asset in market.assets.values()])
    normals = generator.standard_normal((_DAYS, len(vols))) @ lower_factor(market.correlation).T
    mixing = (_DEGREES_OF_FREEDOM - 2) / generator.chisquare(_DEGREES_OF_FREEDOM, (_DAYS, 1))
    return np.asarray(normals * vols * np.sqrt(mixing / market.days_per_year))


def _csv(first: str, labels: Iterable[object], market: Market, rows: Floats) -> bytes:
    lines = [",".join([first, *market.assets])]
    for label, row in zip(labels, rows, strict=True):
        lines.append(",".join([str(label), *(f"{price:.2f}" for price in row)]))
    return "\n".join([*lines, ""]).encode()
