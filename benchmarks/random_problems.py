"""Seeded random problems whose shortfall and value at risk are known exactly.

A loss is a function of one direction of the scenarios, the *ridge*, plus a jump on a set that other
directions decide, plus noise of mean zero. The jump is then independent of the ridge, and the
answers are integrals in one dimension. Directions are rotated at random.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import chi2

import gpurisk as gr
from benchmarks.auto_problems import Case

LEVELS = (0.9, 0.95, 0.975, 0.99, 0.995, 0.999, 0.9997)
DIMENSIONS = (1, 2, 3, 4, 6, 10, 20, 50)
RIDGES = ("line", "convex", "heavy", "two-sided", "bump", "capped", "steps")
JUMPS = ("none", "none", "half-space", "slab", "ball", "corner")
NOISES = ("linear", "product", "chi-squared", "lognormal", "claims", "rare", "heavy")


def _ridge(kind, edge, rng):
    """A function of a standard normal, whose tail would begin at `edge` if it were a line."""
    a, b = rng.uniform(0.3, 0.7), rng.uniform(0.2, 0.8)
    return {
        "line": lambda t: t,
        "convex": lambda t: np.exp(a * t) / a,
        "heavy": lambda t: ndtr(-t) ** (-0.55 * a),
        "two-sided": lambda t: np.maximum(t, -(0.5 + a) * t),
        "bump": lambda t: t / 2 + 2 * np.exp(-(((t - edge * (0.4 + b)) / a) ** 2)),
        "capped": lambda t: np.minimum(t, edge + b - 0.5),
        "steps": lambda t: np.floor(t / a + b) * a,
    }[kind]


def _region(kind, chance, rng):
    """A test on two independent normals, which passes with this chance."""
    middle = rng.uniform(0.2, 0.8)
    low, high, far = ndtri(middle), ndtri(middle + chance), ndtri(1 - chance)
    radius, corner = chi2.ppf(chance, 2), ndtri(1 - math.sqrt(chance))
    return {
        "none": lambda u, v: 0 * u,
        "half-space": lambda u, v: u > far,
        "slab": lambda u, v: (u > low) & (u < high),
        "ball": lambda u, v: u * u + v * v < radius,
        "corner": lambda u, v: np.minimum(u, v) > corner,
    }[kind]


def _noise(kind):
    """Of mean 0 and variance about 1."""
    rate = ndtr(-2.3)
    return {
        "linear": lambda z: z[..., 0],
        "product": lambda z: z[..., 0] * z[..., 1],
        "chi-squared": lambda z: (z[..., 0] ** 2 - 1) / 2**0.5,
        "lognormal": lambda z: (np.exp(z.sum(-1) / 3**0.5 - 0.5) - 1) / 1.3,
        "claims": lambda z: (z.prod(-1) ** 2 - 1) / 26**0.5,
        "rare": lambda z: ((z.sum(-1) / 3**0.5 > 2.3) - rate) / rate**0.5,
        "heavy": lambda z: (ndtr(z[..., 0]) ** -0.3 - 1 / 0.7) / 0.68,
    }[kind]


@cache
def _cells():
    """Midpoints and probabilities that cover a standard normal."""
    edges = np.linspace(-8, 8, 2**19 + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    return middles, np.exp(-(middles**2) / 2) * (edges[1] - edges[0]) / math.sqrt(2 * math.pi)


def _answers(ridge, depth, chance, level):
    points, weights = _cells()
    order = np.argsort(-ridge(points), kind="stable")
    losses, mass = ridge(points)[order], np.append(0, np.cumsum(weights[order]))
    sums = np.append(0, np.cumsum(losses * weights[order]))

    def tail(loss):
        """The chance of more, and the mean excess."""
        ends = np.array([loss, loss - depth])
        places = np.searchsorted(-losses, -ends)
        return np.array([mass[places], sums[places] - ends * mass[places]]) @ [1 - chance, chance]

    edge = brentq(lambda loss: tail(loss)[0] - (1 - level), -50, 1e4, xtol=1e-12, maxiter=500)
    return edge + tail(edge)[1] / (1 - level), edge


@dataclass
class RandomCase(Case):
    kinds: tuple = ()


def random_case(seed):
    rng = np.random.default_rng([seed, 2000])
    level, size = float(rng.choice(LEVELS)), int(rng.choice(DIMENSIONS))
    kinds = [str(rng.choice(names)) for names in (RIDGES, JUMPS, NOISES)]
    if size < 2 + (kinds[1] in ("ball", "corner")):
        kinds[1] = "none"
    ridge, noise = _ridge(kinds[0], ndtri(level), rng), _noise(kinds[2])
    # A jump holds from a twentieth of the tail's scenarios to more than all of them.
    chance = (kinds[1] != "none") * (1 - level) * math.exp(rng.uniform(math.log(0.05), 0.4))
    region, depth = _region(kinds[1], chance, rng), rng.uniform(2, 12)
    axes = (
        np.linalg.qr(rng.standard_normal((size, size)))[0] if rng.random() < 0.7 else np.eye(size)
    )
    first, second, third, fourth = (axes[:, place % size] for place in range(4))
    scale, uneven = math.exp(rng.uniform(math.log(0.3), math.log(8))), rng.choice([0, 0.5])

    def payoff(x, z):
        loss = ridge(x @ first) + depth * region(x @ second, x @ third)
        return -loss - scale * np.exp(uneven * (x @ fourth)) * noise(z)

    settings = {"inner_dim": 3, "outer_dim": size, "common_draws": bool(rng.random() < 0.7)}
    problem = gr.Problem(payoff, lambda z: z, **settings)
    return RandomCase(problem, level, *_answers(ridge, depth, chance, level), (*kinds, size))
