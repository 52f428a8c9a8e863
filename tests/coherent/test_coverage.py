"""Coverage by binomial tests. benchmarks/coherent_coverage.py runs the same cases for longer."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import binomtest

import gpurisk as gr
from benchmarks.coherent_coverage import CASES, METHODS, misses
from tests.coverage import assert_covers

# At a low level, few runs are enough to expose an interval that is too narrow.
CONFIDENCE = 0.8
# The default thirty stages would spend the time on overhead.
SETTINGS = {"multistage": gr.Multistage(stages=4)}


@cache
def counted(name, method):
    runs = {"2,000 scenarios": 12, "one scenario": 60}.get(name, 25)
    return runs, *misses(CASES[name], SETTINGS.get(method, method), runs, CONFIDENCE)


def plausible(count, runs, chance):
    return binomtest(count, runs, chance, alternative="greater").pvalue > 0.001


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_coverage_is_at_least_nominal(name, method):
    runs, below, above = counted(name, method)
    assert plausible(below + above, runs, 1 - CONFIDENCE)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_pooled_runs_cover_and_each_limit_keeps_to_its_own_error(method):
    runs, below, above = map(sum, zip(*(counted(name, method) for name in CASES), strict=True))
    assert_covers(np.arange(runs) >= below + above, CONFIDENCE)
    assert plausible(below, runs, 0.8 * (1 - CONFIDENCE))
    assert plausible(above, runs, 0.2 * (1 - CONFIDENCE))


def test_with_one_scenario_the_plain_interval_is_no_wider_than_it_need_be():
    runs, below, above = counted("one scenario", "chen-dudewicz")
    assert binomtest(below + above, runs, 1 - CONFIDENCE).pvalue > 0.001
