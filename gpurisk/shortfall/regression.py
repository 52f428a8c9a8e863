"""Least-squares Monte Carlo picks the tail, and fresh draws value it."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpurisk import checks
from gpurisk.arrays import Floats
from gpurisk.problem import fixed_size
from gpurisk.proxies import Proxy
from gpurisk.proxies.polynomial import Polynomial
from gpurisk.proxies.splines import fit_surface
from gpurisk.shortfall import draws
from gpurisk.shortfall.findings import Findings, tail_findings
from gpurisk.shortfall.method import Request, ShortfallMethod, require_budget
from gpurisk.shortfall.pool import Pool, fixed_pool, sampled_pool
from gpurisk.shortfall.valuation import SMALLEST_VALUATION, Valuer
from gpurisk.simulation import Simulator
from gpurisk.simulation.sobol import quasi
from gpurisk.stats.replicates import mean_and_noise, replicate_error
from gpurisk.stats.tail import fewest_scenarios, lowest

_MOST_POINTS, _MOST_SCENARIOS = 8192, 2**19
# Standard errors that put a misfit beyond doubt.
_EVIDENT = 4


@dataclass(frozen=True, kw_only=True)
class Regression(ShortfallMethod):
    """Rank the scenarios by a fitted proxy, then value its tail on fresh draws.

    This is least-squares Monte Carlo (Broadie, Du and Moallemi 2015) with a restart. A poor proxy
    picks a milder tail, so it can only understate the risk. There is no interval.

    Parameters
    ----------
    degree
        Fit a polynomial of this total degree. By default the proxy is made of penalised splines.
    fit_share
        The share of the budget that goes to the fit.
    sobol, antithetic, controls
        Scrambled Sobol points at both levels, inner draws in pairs z and -z, and the problem's
        control variates.

    Examples
    --------
    >>> import gpurisk as gr
    >>> from gpurisk.examples import quadratic
    >>> method = gr.Regression(degree=2, sobol=True)
    >>> result = gr.expected_shortfall(
    ...     quadratic.as_function(), level=0.975, budget=200_000, method=method, seed=1
    ... )
    >>> round(result.estimate, 1)
    2.9
    """

    name = "regression"
    degree: int | None = None
    fit_share: float = 0.5
    sobol: bool = False
    antithetic: bool = False
    controls: bool = False

    def __post_init__(self) -> None:
        if self.degree is not None:
            object.__setattr__(self, "degree", checks.whole("degree", self.degree, 1, 20))
        checks.within("fit_share", self.fit_share, 0.01, 0.95)
        draws.check_switches(self)

    def _run(self, simulator: Simulator, request: Request) -> Findings:
        draws.require_controls(simulator, self.controls)
        if fixed_size(simulator.problem) is not None:
            pool = fixed_pool(simulator, request.level)
        else:
            count = quasi.power_of_two(min(simulator.budget / 8, _MOST_SCENARIOS))
            count = request.n_scenarios or max(count, fewest_scenarios(request.level))
            pool = sampled_pool(simulator, request.level, count, self.sobol)
        reserve = SMALLEST_VALUATION + draws.CONTROL_PILOT * self.controls
        require_budget(simulator, reserve + 2 * min(len(pool), 64), len(pool.scenarios))

        rng, backend = quasi.new_rng(simulator), simulator.backend
        allowance = max(int(self.fit_share * simulator.budget), 2 * min(len(pool), 64))
        allowance = min(allowance, simulator.remaining - reserve)
        size = min(len(pool), _MOST_POINTS, allowance // 2)
        each = quasi.power_of_two(allowance / (2 * size))
        rows = rng.permutation(len(pool))[:size]
        scheme = draws.plain_scheme(simulator, self.sobol, self.antithetic)
        # In one order, the replicates' Sobol errors would line up and look like a misfit.
        orders = [rng.permutation(size) for _ in range(allowance // (size * each))]
        batches = [quasi.Batch(rows[order], each) for order in orders]
        seen = quasi.mean_losses(simulator, scheme, pool.x, batches).reshape(-1, size)
        losses, noise = mean_and_noise(np.take_along_axis(seen, np.argsort(orders), 1))
        x = backend.to_host(simulator.take(pool.x, rows))
        if size == len(pool) and not noise.any():  # exact losses need no proxy
            proxy = losses[np.argsort(rows)]
        else:
            proxy = self._fitted(x, losses).predict(backend, pool.x)
        simulator.record("fit", scenarios=size, sample_size=each * len(batches))
        _warn_of_misfit(simulator, proxy[rows], losses, noise, request.level)

        if self.controls:
            pilot = min(
                draws.CONTROL_SHARE * simulator.budget, simulator.remaining - SMALLEST_VALUATION
            )
            tail = rng.permutation(pool.tail(proxy)[0])
            scheme = draws.with_controls(simulator, scheme, pool.x, tail, pilot)
        return _valued(simulator, scheme, pool, proxy)

    def _fitted(self, x: Floats, losses: Floats) -> Proxy:
        if self.degree is None:
            return fit_surface(x, losses, np.ones(len(x)))
        return Polynomial(x, losses, self.degree)


def _valued(simulator: Simulator, scheme: quasi.Scheme, pool: Pool, proxy: Floats) -> Findings:
    rows, weights = pool.tail(proxy)
    valuer = Valuer(simulator, pool, partial(quasi.mean_losses, simulator, scheme, pool.x), proxy)
    valued = valuer.weighted(rows, weights, simulator.remaining, pool.replicate is not None)
    near = proxy[valued.rows] <= proxy[rows[-math.ceil(len(rows) / 3)]]
    shift = valued.errors[near].mean() if near.any() else valued.errors.mean()
    level = proxy[rows[-1]] + shift
    replicates = pool.by_replicate(rows, weights * (proxy[rows] - level)) + valued.sums
    estimate = float(level + replicates.mean())
    simulator.record("restart", scenarios=len(rows), estimate=estimate)
    caveat = "not a wrongly chosen tail, which understates the risk"
    return tail_findings(pool, proxy + shift, estimate, replicate_error(replicates), caveat)


def _warn_of_misfit(
    simulator: Simulator, proxy: Floats, losses: Floats, noise: Floats, level: float
) -> None:
    """Residuals beyond what noise explains, where the proxy is high or anywhere."""
    squares = (losses - proxy) ** 2 - noise
    high = lowest(-proxy, math.ceil(min(1, 5 * (1 - level)) * len(proxy)))
    for rows in (high, np.arange(len(proxy))):
        evident = squares[rows].sum() > _EVIDENT * squares[rows].std() * math.sqrt(len(rows))
        if evident and squares[rows].mean() > 0.02 * np.var(proxy):
            simulator.warn(
                "the regression does not fit the losses, so it may pick the wrong tail and "
                "understate the risk; use method='auto'"
            )
