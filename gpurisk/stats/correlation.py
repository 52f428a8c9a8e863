"""Correlation matrices, singular ones included."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.errors import FieldError

_ROUNDING = 1e-8


def checked_correlation(given: Any, names: Sequence[str]) -> Floats:
    size = len(names)
    if given is None and size > 1:
        raise FieldError("correlation", f"is missing; give a {size} x {size} matrix")
    if hasattr(given, "columns") and set(given.columns) == set(given.index) >= set(names):
        given = given.loc[list(names), list(names)]
    try:
        matrix = np.array([[1.0]] if given is None else given, np.float64)
    except (TypeError, ValueError):
        raise FieldError("correlation", "must be rows of numbers, all of one length") from None
    if matrix.shape != (size, size):
        raise FieldError("correlation", f"has shape {matrix.shape}; give {size} x {size}")
    for wrong, rule in (
        (~(abs(matrix) <= 1 + _ROUNDING), "must lie between -1 and 1"),
        (np.diag(abs(np.diag(matrix) - 1) > _ROUNDING), "must have 1 on its diagonal"),
        (abs(matrix - matrix.T) > _ROUNDING, "must be symmetric"),
    ):
        if wrong.any():
            a, b = np.argwhere(wrong)[0]
            raise FieldError(
                "correlation", f"{rule}, but has {matrix[a, b]:g} for {names[a]} with {names[b]}"
            )
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -_ROUNDING * size:
        raise FieldError(
            "correlation",
            f"is not positive semi-definite: its smallest eigenvalue is {smallest:.4g}. No assets "
            "can have these correlations together; correct them, or estimate all on the same dates",
        )
    matrix = (matrix + matrix.T) / 2
    matrix.flags.writeable = False
    return matrix


def lower_factor(correlation: Floats) -> Floats:
    """A lower-triangular L with L L' = correlation, which Cholesky alone refuses if singular."""
    try:
        return np.asarray(np.linalg.cholesky(correlation), np.float64)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        lower = np.linalg.qr((vectors * np.sqrt(values.clip(0))).T).R.T
        return np.asarray(lower * np.where(np.diag(lower) < 0, -1, 1), np.float64)
