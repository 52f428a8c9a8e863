"""The forecast, against Appendix A.1 of Liu 2010 followed step by step."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from gpurisk.shortfall import outlook
from gpurisk.stats.tail import tail_weights

GAPS = np.linspace(0.7, 0.8, 1001)
WORST_BIAS = (GAPS * stats.norm.cdf(-GAPS)).max()


def random_outlook(seed, k=120, size=30, remaining=200_000):
    rng, weights = np.random.default_rng(seed), tail_weights(k, 0.95)
    margins = np.sort(rng.gamma(2, rng.uniform(0.2, 2), k))
    margins[: len(weights)] = -np.inf
    diameters = np.sort(rng.uniform(0, 10 ** rng.uniform(-1.5, 0.5), k))
    return outlook.Outlook(margins, diameters, rng.uniform(1, 3, k), weights, size, remaining, 1.3)


def stops(ahead, survivors, size, remaining):
    tail, weights, deviations = len(ahead.weights), ahead.weights, ahead.deviations
    later = remaining - survivors * (math.ceil(1.3 * size) - size)
    if survivors == tail or later < 2 * tail:
        return True
    worst = WORST_BIAS * ahead.diameters[survivors - 1] / math.sqrt(size)
    bias = weights[: min(tail, survivors - tail)].sum() * worst
    stopping = bias**2 + (weights @ deviations[:tail]) ** 2 / remaining
    return stopping < (weights @ np.sort(deviations[:survivors])[:tail]) ** 2 / later


def chance(ahead, alpha):
    tail, size, remaining = len(ahead.weights), ahead.size, ahead.remaining
    for stages in range(1, 100):
        limit = special.stdtrit(size - 1, 1 - alpha) / math.sqrt(size / ahead.size)
        survivors = int((ahead.margins <= limit).sum())
        if stops(ahead, survivors, size, remaining):
            return (1 - tail * alpha) ** stages / math.comb(survivors, tail)
        remaining -= survivors * (math.ceil(1.3 * size) - size)
        size = math.ceil(1.3 * size)
    raise AssertionError("the forecast did not end")


outlooks = st.builds(
    random_outlook,
    seed=st.integers(0, 1000),
    k=st.integers(20, 200),
    size=st.integers(2, 300),
    remaining=st.sampled_from([20, 500, 5000, 50_000, 500_000]),
)


@given(outlooks)
def test_the_error_level_maximises_the_forecast_chance(ahead):
    best = max(chance(ahead, alpha) for alpha in outlook.error_levels(len(ahead.weights)))
    assert chance(ahead, ahead.best_error_level()) == pytest.approx(best, rel=1e-9, abs=0)


@given(outlooks)
def test_the_stopping_rule(ahead):
    counts = range(len(ahead.weights), len(ahead.margins) + 1, 3)
    expected = [stops(ahead, count, ahead.size, ahead.remaining) for count in counts]
    assert [ahead.should_stop(count) for count in counts] == expected


def test_an_unaffordable_stage_stops_however_large_the_bias():
    assert not random_outlook(1).should_stop(120)
    assert random_outlook(1, remaining=1000).should_stop(120)


def test_every_stage_grows():
    assert outlook.next_sample_size(2, 1.01) == 3
