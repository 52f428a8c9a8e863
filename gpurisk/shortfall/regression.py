"""Least-squares Monte Carlo picks the tail, and fresh draws value it."""

import math
from dataclasses import dataclass

import numpy as np

from gpurisk import checks
from gpurisk.arrays import Floats
from gpurisk.problem import fixed_size
from gpurisk.proxies.polynomial import Polynomial
from gpurisk.proxies.splines import fit_surface
from gpurisk.shortfall import draws
from gpurisk.shortfall.method import Findings, Request, ShortfallMethod, require_budget
from gpurisk.shortfall.pool import fixed_pool, sampled_pool
from gpurisk.shortfall.valuation import smallest_valuation, tail_findings, value_tail
from gpurisk.simulation import Simulator
from gpurisk.simulation.sobol import quasi
from gpurisk.stats import beliefs
from gpurisk.stats.replicates import replicate_error
from gpurisk.stats.tail import fewest_scenarios, lowest

_MOST_POINTS, _MOST_SCENARIOS = 8192, 2**19
_CONTROL_SHARE = 0.01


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
        reserve = smallest_valuation(pool) + draws.CONTROL_PILOT * self.controls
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
        losses, noise = beliefs.mean_and_noise(np.take_along_axis(seen, np.argsort(orders), 1))
        x = backend.to_host(simulator.take(pool.x, rows))
        if size == len(pool) and not noise.any():  # exact losses need no proxy
            proxy = losses[np.argsort(rows)]
        elif self.degree is None:
            proxy = fit_surface(x, losses, np.ones(size), rng).surface.predict(backend, pool.x)[0]
        else:
            proxy = Polynomial(x, losses, self.degree).predict(backend, pool.x)
        simulator.record("fit", scenarios=size, sample_size=each * len(batches))
        _warn_of_misfit(simulator, proxy[rows], losses, noise, request.level)

        if self.controls:
            pilot = min(
                _CONTROL_SHARE * simulator.budget, simulator.remaining - smallest_valuation(pool)
            )
            tail = rng.permutation(pool.tail(proxy)[0])
            scheme = draws.with_controls(simulator, scheme, pool.x, tail, pilot)
        valued = value_tail(simulator, scheme, pool, proxy, simulator.remaining)
        simulator.record("restart", scenarios=len(valued.rows), estimate=valued.estimate)
        near = np.argsort(proxy[valued.rows])[: math.ceil(len(valued.rows) / 3)]
        proxy += np.mean(valued.losses[near] - proxy[valued.rows[near]])
        error = replicate_error(valued.replicates(float(proxy[valued.rows].min())))
        caveat = "not a wrongly chosen tail, which understates the risk"
        return tail_findings(pool, proxy, valued.estimate, error, caveat=caveat)


def _warn_of_misfit(
    simulator: Simulator, proxy: Floats, losses: Floats, noise: Floats, level: float
) -> None:
    """Residuals beyond what noise explains, where the proxy is high or anywhere."""
    squares = (losses - proxy) ** 2 - noise
    high = lowest(-proxy, math.ceil(min(1, 5 * (1 - level)) * len(proxy)))
    for rows in (high, np.arange(len(proxy))):
        evident = beliefs.evidence(squares[rows], np.full(len(rows), noise[rows].mean()))
        if evident > beliefs.EVIDENT and squares[rows].mean() > 0.02 * np.var(proxy):
            simulator.warn(
                "the regression does not fit the losses, so it may pick the wrong tail and "
                "understate the risk; use method='auto'"
            )
