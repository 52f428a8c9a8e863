"""Scenarios from marginal distributions and a correlation matrix: "normal to anything"."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpurisk import checks
from gpurisk.arrays import Floats
from gpurisk.errors import FieldError, InputError
from gpurisk.problem import Sampler, like
from gpurisk.stats.correlation import checked_correlation, lower_factor
from gpurisk_backends import Array
from gpurisk_backends.arrays import normal_cdf, on_device

_KINDS = ("pearson", "spearman", "normal")
# An even grid of normals, since Gaussian quadrature does poorly on a discrete marginal's steps.
_REACH, _NODES = 8.0, 8_000
_TERMS = 200
_ROUNDING = 1e-9


def norta(
    marginals: Iterable[Any] | Mapping[str, Any], correlation: ArrayLike, *, kind: str = "pearson"
) -> Sampler:
    """A scenario function for `Problem`, with given marginals joined by a Gaussian copula.

    Parameters
    ----------
    marginals
        d distributions from `scipy.stats`, such as ``stats.t(5)``, in a list or by name.
    correlation
        (d, d). A DataFrame is matched to the marginals' names, if they have any.
    kind
        What `correlation` is: the scenarios' own ``"pearson"`` correlation; their ``"spearman"``
        rank correlation, for continuous marginals; or that of the ``"normal"`` variables beneath.

    Returns
    -------
    function
        From (k, d) independent standard normals to (k, d) scenarios. Use it with ``outer_dim=d``.

    References
    ----------
    Cario and Nelson (1997), as in Liu (2010), §4.3.1.

    Examples
    --------
    >>> from scipy import stats
    >>> scenarios = norta([stats.lognorm(0.5), stats.uniform()], [[1, 0.6], [0.6, 1]])
    >>> x = scenarios(np.random.default_rng(1).standard_normal((200_000, 2)))
    >>> round(float(np.corrcoef(x.T)[0, 1]), 2)
    0.6
    """
    names, laws = _checked_marginals(marginals)
    target = checked_correlation(correlation, names)
    if checks.one_of("kind", kind, _KINDS) == "pearson":
        normal = _matching_pearson(names, laws, target)
    else:
        normal = 2 * np.sin(np.pi / 6 * target) if kind == "spearman" else target
    try:
        factor = lower_factor(checked_correlation(normal, names))
    except FieldError:
        raise InputError(
            f"no Gaussian copula gives these marginals these {kind} correlations together; weaken "
            "the strongest of them, or give those of the normals with kind='normal'"
        ) from None

    def scenarios(z: Array) -> Array:
        if z.ndim != 2 or z.shape[1] != len(laws):
            raise InputError(
                f"these scenarios take (k, {len(laws)}) normals, not {z.shape}; "
                f"give outer_dim={len(laws)}"
            )
        # SciPy's distributions work on the host only.
        joined = np.asarray(z.get() if on_device(z) else z, np.float64) @ factor.T
        x = np.column_stack([_quantiles(law, joined[:, j]) for j, law in enumerate(laws)])
        return like(x, z) if z.dtype.kind == "f" else x

    return scenarios


def _checked_marginals(marginals: Any) -> tuple[list[str], list[Any]]:
    if not isinstance(marginals, Iterable) or not (laws := list(marginals)):
        raise InputError("marginals must be a list of distributions, such as [scipy.stats.t(5)]")
    names = [f"marginal {place}" for place in range(len(laws))]
    if isinstance(marginals, Mapping):
        names, laws = [str(name) for name in marginals], list(marginals.values())
    for name, law in zip(names, laws, strict=True):
        try:
            usable = bool(np.isfinite(_quantiles(law, np.array([-1.0, 1.0]))).all())
        except (AttributeError, TypeError, ValueError):
            usable = False
        if not usable:
            raise InputError(
                f"{name} is not one distribution with valid parameters; "
                "give one from scipy.stats, such as scipy.stats.t(5)"
            )
    return names, laws


def _quantiles(law: Any, z: Floats) -> Floats:
    """Each tail from its own end, because a probability near 1 has few digits left."""
    lower, upper = (law.icdf, law.iccdf) if hasattr(law, "icdf") else (law.ppf, law.isf)
    tails, x = normal_cdf(-abs(z)), np.empty(len(z))
    x[z <= 0], x[z > 0] = lower(tails[z <= 0]), upper(tails[z > 0])
    return x


def _matching_pearson(names: list[str], laws: list[Any], target: Floats) -> Floats:
    """The normals' correlations that give the target.

    With a and b the Hermite coefficients of two standardised marginals, normals of correlation r
    give them the correlation sum(a_k b_k r^k) (Mehler's formula), which rises with r.
    """
    from scipy.optimize import brentq

    grid = (2 * np.arange(_NODES) + 1 - _NODES) * _REACH / _NODES
    weights = np.exp(-(grid**2) / 2)
    weights /= weights.sum()
    hermite = [np.ones(_NODES), grid]
    for k in range(1, _TERMS):
        hermite.append((grid * hermite[k] - math.sqrt(k) * hermite[k - 1]) / math.sqrt(k + 1))
    values = np.array(
        [_standardised(*each, grid, weights) for each in zip(names, laws, strict=True)]
    )
    coefficients = (values * weights) @ np.array(hermite).T
    normal = np.eye(len(laws))
    for i, j in itertools.combinations(range(len(laws)), 2):
        if target[i, j] == 0:
            continue
        low, high = (weights * values[i]) @ values[j, ::-1], (weights * values[i]) @ values[j]
        if not low - _ROUNDING <= target[i, j] <= high + _ROUNDING:
            raise InputError(
                f"{names[i]} and {names[j]} cannot have a correlation of {target[i, j]:g}: their "
                f"distributions allow {low:.4g} to {high:.4g}; change it, or use kind='spearman'"
            )
        # The terms left out are lumped into two more, so that the series is right at both ends.
        series = np.polynomial.Polynomial(coefficients[i] * coefficients[j])
        above, below = high - series(1), low - series(-1)
        series = np.polynomial.Polynomial([*series.coef, (above - below) / 2, (above + below) / 2])
        miss = series - target[i, j]
        root = 1 if miss(1) <= 0 else -1 if miss(-1) >= 0 else brentq(miss, -1, 1, xtol=1e-14)
        normal[i, j] = normal[j, i] = root
    return normal


def _standardised(name: str, law: Any, grid: Floats, weights: Floats) -> Floats:
    variance = law.variance() if hasattr(law, "icdf") else law.var()
    values = _quantiles(law, grid) if 0 < variance < np.inf else None
    if values is None or not np.isfinite(values).all():
        raise InputError(
            f"{name} has no finite variance above 0, and so no Pearson correlation; "
            "use kind='spearman' or kind='normal'"
        )
    values -= weights @ values
    return np.asarray(values / np.sqrt(weights @ values**2))
