"""Problems with exact losses, on which `auto` is measured.

All were used in its design. `random_problems` shows what to expect of a new one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import chi2, norm, qmc

import gpurisk as gr
from gpurisk.engines.black import black
from gpurisk.examples import barrier_book, call_book, pareto, quadratic, short_put, ten_barriers
from gpurisk.stats.tail import exact_shortfall, tail_weights


@dataclass
class Case:
    problem: gr.Problem
    level: float
    # The expected gain in each scenario, or the shortfall itself where it has a closed form.
    exact: Callable | float
    # The value at risk, where it has a closed form too.
    quantile: float | None = None

    @property
    def truth(self):
        return self.truths[0]

    @cached_property
    def truths(self):
        """Shortfall and value at risk."""
        if not callable(self.exact):
            return self.exact, np.nan if self.quantile is None else self.quantile
        gains = self._gains()
        worst = len(tail_weights(len(gains), self.level)) - 1
        return exact_shortfall(gains, self.level), -np.partition(gains, worst)[worst]

    def _gains(self):
        scenarios, size = self.problem.scenarios, self.problem.outer_dim
        if not callable(scenarios):
            return self.exact(scenarios)
        # In many dimensions, Sobol's first coordinate moves all the factors together.
        axes = np.linalg.qr(np.c_[np.ones(size), np.eye(size)[:, 1:]])[0] if size > 8 else None
        points, gains = qmc.Sobol(size, seed=0, bits=40), []
        for _ in range(16 if size > 8 else 64):
            z = ndtri(points.random(2**16))
            gains.append(self.exact(scenarios(z if axes is None else z @ axes.T)))
        return np.concatenate(gains)


def sampled(payoff, outer_dim, inner_dim, scenarios=np.asarray, **settings):
    return gr.Problem(payoff, scenarios, inner_dim=inner_dim, outer_dim=outer_dim, **settings)


def rare_digital():
    """A sold digital that pays about once in a hundred times even in the tail."""
    problem = sampled(lambda x, z: -100.0 * (z.sum(axis=2) / 2 > 3.1 - 0.3 * x[..., 0]), 1, 4)
    return Case(problem, 0.99, lambda x: -100 * ndtr(0.3 * x[:, 0] - 3.1))


def pareto_ties():
    """Liu's slippage, with a column of labels so that no two rows are equal."""
    labels = np.random.default_rng(0).random(1000)
    table = np.c_[pareto.as_function().scenarios, labels]
    return Case(gr.Problem(pareto.payoff, table, inner_dim=1, common_draws=False), 0.99, -50 / 3)


def asian(steps=64):
    """A sold call on a geometric average."""
    spread = 0.3 * math.sqrt((steps + 1) * (2 * steps + 1) / 6) / steps

    def payoff(x, z):
        average = np.exp(0.3 / math.sqrt(steps) * z.cumsum(axis=2).mean(axis=2) - spread**2 / 2)
        return 5 - np.maximum(x[..., 0] * average - 105, 0)

    problem = sampled(payoff, 1, steps, lambda z: 100 * np.exp(0.03 * z))
    return Case(problem, 0.99, lambda x: 5 - black(x[:, 0], 105, spread, 1))


def fifty_calls():
    """A sold call on each of fifty correlated stocks."""
    strikes, sizes = np.linspace(90, 115, 50), 1 + np.arange(50) % 3

    def spots(z):
        return 100 * np.exp(0.02 * (z + 4.5 * z.mean(axis=1, keepdims=True)))

    def payoff(x, z):
        return 700 - np.maximum(x * np.exp(0.2 * z - 0.02) - strikes, 0) @ sizes

    return Case(
        sampled(payoff, 50, 50, spots), 0.99, lambda x: 700 - black(x, strikes, 0.2, 1) @ sizes
    )


def no_pattern():
    """A table whose losses no surface can fit, under independent noise five times their spread."""
    table = np.random.default_rng(1).random(2000)

    def exact(x):
        return ndtri((x[..., 0] * 7919) % 1)

    def payoff(x, z):
        return exact(x) + 5 * np.cos(z.sum(axis=2) * (40 + 900 * x[..., 0])) * 2**0.5

    return Case(gr.Problem(payoff, table, inner_dim=3), 0.975, exact)


def rough_surface():
    """Six factors that interact in ripples, which only screening can follow."""

    def exact(x):
        return (
            np.sin(3 * x[..., 0] * x[..., 1])
            + np.cos(2 * x[..., 2] + x[..., 3] * x[..., 4])
            + 0.5 * x[..., 5]
        )

    def payoff(x, z):
        return (
            exact(x)
            + 3 * np.tanh(x + 1)[..., 0] * z[..., 0] * z[..., 1]
            + 2 * x[..., 4] * z[..., 2]
        )

    return Case(sampled(payoff, 6, 3), 0.99, exact)


def heavy_tails():
    """A loss with a tail index of 4, times a lognormal."""

    def payoff(x, z):
        return -x[..., 0] * np.exp(z[..., 0] + 0.5 * z[..., 1] - 0.625)

    return Case(sampled(payoff, 1, 2, lambda z: ndtr(z) ** -0.25), 0.99, 0.01**-0.25 * 4 / 3)


def three_pockets():
    """Losses in three separate regions of three factors."""
    centres, depths = np.array([[2.0, 0, 1], [-1.5, 1.5, 0], [0, -2, -1.5]]), (10, 8, 14)

    def pockets(x, z):
        inside = (abs(x + 0.4 * z - centre).max(axis=2) < 0.6 for centre in centres)
        return -sum(depth * each for depth, each in zip(depths, inside, strict=True))

    def exact(x):
        chances = (
            (ndtr((c - x + 0.6) / 0.4) - ndtr((c - x - 0.6) / 0.4)).prod(axis=1) for c in centres
        )
        return -sum(depth * each for depth, each in zip(depths, chances, strict=True))

    return Case(sampled(pockets, 3, 3), 0.99, exact)


def short_gamma(size=20):
    """A chi-squared loss in twenty factors, with no direction worse than another."""
    truth = size * chi2.sf(chi2.ppf(0.99, size), size + 2) / 0.01 - size
    return Case(
        sampled(lambda x, z: 5 * size - ((x + 2 * z) ** 2).sum(axis=2), size, size), 0.99, truth
    )


def basket_digital(assets=4, steps=64):
    """A digital on the average of four paths: 256 inner dimensions, and a jump."""
    spread = math.sqrt((steps + 1) * (2 * steps + 1) / 6 / assets) / steps

    def payoff(x, z):
        paths = z.reshape(*z.shape[:2], steps, assets).mean(axis=3).cumsum(axis=2)
        return -10.0 * (0.2 * x.mean(axis=2) + paths.mean(axis=2) / math.sqrt(steps) > 0.4)

    problem = sampled(payoff, assets, assets * steps)
    return Case(problem, 0.975, lambda x: -10 * ndtr((0.2 * x.mean(axis=1) - 0.4) / spread))


def rounded_table():
    """A fixed table whose losses take a few values, so the tail's boundary is one long tie."""
    table = np.random.default_rng(2).standard_normal((3000, 2))

    def payoff(x, z):
        return np.round(1.5 * x[..., 0]) + (3 + x[..., 1]) * (
            z[..., 0] * z[..., 1] + z[..., 2] ** 2 - 1
        )

    return Case(gr.Problem(payoff, table, inner_dim=3), 0.99, lambda x: np.round(1.5 * x[:, 0]))


def worst_of_five():
    """A put on whichever of five stocks has fallen most by the horizon."""

    def payoff(x, z):
        return -np.maximum(95 - x.min(axis=2) * np.exp(0.25 * z[..., 0] - 0.25**2 / 2), 0)

    problem = sampled(payoff, 5, 1, lambda z: 100 * np.exp(0.05 * z))
    return Case(problem, 0.95, lambda x: -black(x.min(axis=1), 95, 0.25, -1))


def sudden_default():
    """A smooth book, but for a large loss where two of eight factors fall together."""

    def exact(x):
        return x[..., 2:].sum(axis=-1) / 6**0.5 - 12 * (np.maximum(x[..., 0], x[..., 1]) < -1.7)

    def payoff(x, z):
        return exact(x) + (2 + 0.5 * x[..., 2]) * z[..., 0] + np.abs(z[..., 1]) * z[..., 2]

    return Case(sampled(payoff, 8, 3), 0.99, exact)


def capped_loss():
    """A stop on the loss, which ties the worst 7% of scenarios, under independent noise."""

    def payoff(x, z):
        return np.maximum(x[..., 0], -1.5) + 2 * z[..., 0] * z[..., 1] + x[..., 1] * z[..., 2]

    return Case(sampled(payoff, 2, 3, common_draws=False), 0.99, 1.5)


def rare_table():
    """Five hundred historical days, and a far put that pays in few paths."""
    table = 100 * np.exp(0.02 * np.random.default_rng(3).standard_t(4, (500, 2)))

    def payoff(x, z):
        return -np.maximum(60 - x * np.exp(0.15 * z - 0.15**2 / 2), 0).sum(axis=2)

    problem = gr.Problem(payoff, table, inner_dim=2, dtype=np.float32)
    return Case(problem, 0.975, lambda x: -black(x, 60, 0.15, -1).sum(axis=1))


def far_calls_table():
    """Sold calls far out of the money on three stocks, whose tail is a few wild days."""
    table = 100 * np.exp(0.025 * np.random.default_rng(7).standard_t(5, (1500, 3)))

    def payoff(x, z):
        return -np.maximum(x * np.exp(0.2 * z - 0.02) - 180, 0).sum(axis=2)

    problem = gr.Problem(payoff, table, inner_dim=3)
    return Case(problem, 0.99, lambda x: -black(x, 180, 0.2, 1).sum(axis=1))


def uneven_noise():
    """A linear loss, under noise that differs a thousandfold between the rows of a table."""
    table = np.random.default_rng(0).standard_normal((3000, 2))

    def payoff(x, z):
        return x[..., 0] + np.exp(x[..., 1]) * z[..., 0] * z[..., 1]

    return Case(gr.Problem(payoff, table, inner_dim=2), 0.99, lambda x: x[:, 0])


def credit_losses(sectors=12):
    """Defaults among 24 names, each of which depends on its sector and on luck."""
    sizes = 1 + np.arange(2 * sectors) % 5

    def factors(z):
        return np.tile(0.7 * z + 2 * z.mean(axis=1, keepdims=True), 2)

    def payoff(x, z):
        return -1.0 * (0.5 * x + z < -2.6) @ sizes

    problem = sampled(payoff, sectors, 2 * sectors, factors)
    return Case(problem, 0.99, lambda x: -ndtr(-2.6 - 0.5 * x) @ sizes)


def ring():
    """The worst losses lie on a circle, and the noise is far larger than they are."""

    def exact(x):
        return -np.exp(-4 * (np.hypot(x[..., 0], x[..., 1]) - 2) ** 2)

    def payoff(x, z):
        return exact(x) + 6 * (
            np.exp(z[..., 0] + 0.1 * x[..., 0]) - np.exp(0.5 + 0.1 * x[..., 0])
        ) * np.sign(z[..., 1])

    return Case(sampled(payoff, 2, 2), 0.95, exact)


def straddle_table():
    """A thousand heavy-tailed days in ten stocks, with a sold straddle on each."""
    rng = np.random.default_rng(4)
    table = 100 * np.exp(0.01 * (rng.standard_t(3, (1000, 10)) + rng.standard_t(3, (1000, 1))))

    def exact(x):
        return 120 - (black(x, 100, 0.15, 1) + black(x, 100, 0.15, -1)).sum(axis=1)

    def payoff(x, z):
        return 120 - abs(x * np.exp(0.15 * z - 0.15**2 / 2) - 100).sum(axis=2)

    return Case(gr.Problem(payoff, table, inner_dim=10), 0.975, exact)


def _normal_tail(level, mean=0.0):
    """The chance that mean + Z passes `level`, and E(mean + Z - level)+."""
    chance = ndtr(mean - level)
    return chance, (mean - level) * chance + norm.pdf(mean - level)


def with_jumps(payoff, dimensions, level, jumps, chances):
    """A standard normal loss, plus one of some independent `jumps`."""

    def tail(loss):
        return np.array(_normal_tail(loss, np.asarray(jumps))) @ chances

    edge = brentq(lambda loss: tail(loss)[0] - (1 - level), -10, 30, xtol=1e-12)
    return Case(sampled(payoff, *dimensions), level, edge + tail(edge)[1] / (1 - level), edge)


def gap(level, size, factors, threshold, noise):
    """A jump where the sum of some factors passes a threshold, under noise that pairs cancel."""

    def payoff(x, z):
        return (
            -x[..., 0] - size * (x[..., 1 : 1 + factors].sum(-1) > threshold) + noise(x) * z[..., 0]
        )

    chance = ndtr(-threshold / factors**0.5)
    return with_jumps(payoff, (6, 1), level, [0, size], [1 - chance, chance])


def range_digital():
    """A sold range digital about to expire: a thin slab of large losses."""

    def payoff(x, z):
        spread = (x[..., 1] - x[..., 2] + x[..., 3]) / 3**0.5
        return (
            -x[..., 0] - 12.0 * (abs(spread + 0.01 * z[..., 0]) < 0.015) + 2 * (z[..., 1] ** 2 - 1)
        )

    edges = np.linspace(-0.1, 0.1, 20_001)
    spreads, chances = (edges[1:] + edges[:-1]) / 2, np.diff(ndtr(edges))
    jumps = 12 * (ndtr((0.015 - spreads) / 0.01) - ndtr((-0.015 - spreads) / 0.01))
    return with_jumps(payoff, (4, 2), 0.975, [0, *jumps], [1 - chances.sum(), *chances])


def pareto_loss():
    """A tail index of 2.5: the variance is barely finite."""
    problem = sampled(lambda x, z: z[..., 0] - x[..., 0], 1, 1, lambda z: ndtr(-z) ** -0.4)
    return Case(problem, 0.99, 0.01**-0.4 / 0.6, 0.01**-0.4)


def claims():
    """Noise so skewed that most of the mean is in a few payoffs."""
    problem = sampled(lambda x, z: -np.logaddexp(0, x[..., 0]) * z.prod(-1) ** 2, 1, 4)
    tail = quad(lambda x: np.logaddexp(0, x) * norm.pdf(x), ndtri(0.99), 12)[0]
    return Case(problem, 0.99, tail / 0.01, np.logaddexp(0, ndtri(0.99)))


HARD = {
    "gap": gap(0.975, 5.0, 3, 4.5, lambda x: 2.5 * x[..., 4]),
    "range digital": range_digital(),
    "rare gap": gap(0.99, 9.0, 4, 6.2, lambda x: 3 * x[..., 5]),
    "Pareto loss": pareto_loss(),
    "claims": claims(),
    "linear noise": gap(0.99, 7.0, 3, 5.2, lambda x: 8 + 2.5 * x[..., 4]),
}
HEADLINE = {
    "call book, 4,000 scenarios": Case(
        call_book.as_function(call_book.drawn_spots(4000, 1)), 0.99, call_book.exact_gain
    ),
    "quadratic": Case(quadratic.as_function(), quadratic.LEVEL, quadratic.shortfall()),
    "barrier book": Case(barrier_book.as_function(), barrier_book.LEVEL, barrier_book.exact_gain),
    "ten-asset barriers": Case(
        ten_barriers.as_function(), ten_barriers.LEVEL, ten_barriers.exact_gain
    ),
}
OTHERS = {
    "call book, sampled": Case(call_book.as_function(), 0.99, call_book.exact_gain),
    "rare digital": rare_digital(),
    "Pareto with ties": pareto_ties(),
    "Asian, 64 steps": asian(),
    "fifty calls": fifty_calls(),
    "table with no pattern": no_pattern(),
    "rough surface": rough_surface(),
    "three pockets": three_pockets(),
    "capped loss": capped_loss(),
    "rarely paying table": rare_table(),
    "far calls table": far_calls_table(),
    "uneven noise": uneven_noise(),
    "short put": Case(short_put.as_function(), 0.99, short_put.exact_gain),
    "heavy tails": heavy_tails(),
    "short gamma": short_gamma(),
    "basket digital": basket_digital(),
    "rounded table": rounded_table(),
    "worst of five": worst_of_five(),
    "sudden default": sudden_default(),
    "credit losses": credit_losses(),
    "ring": ring(),
    "straddle table": straddle_table(),
}
CASES = HEADLINE | OTHERS | HARD
