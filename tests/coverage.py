"""One test of coverage for every procedure, which refuses to pass on too few runs."""

import numpy as np
from scipy.stats import binom, norm

# A true error bar fails this seldom. One that covers 85% at a nominal 95% fails this often.
FALSE_ALARM, POWER = 0.001, 0.95
RUNS = 200


def assert_covers(hits, confidence=0.95):
    """At another `confidence`, the bar that must fail is too narrow by the same factor."""
    hits = np.ravel(hits)
    narrow = 2 * norm.cdf(norm.ppf((1 + confidence) / 2) * norm.ppf(0.925) / norm.ppf(0.975)) - 1
    fewest = binom.ppf(FALSE_ALARM, len(hits), confidence)
    assert binom.cdf(fewest - 1, len(hits), narrow) >= POWER, f"{len(hits)} runs are too few"
    assert hits.sum() >= fewest, f"{hits.sum()} of {len(hits)} cover"


def inside(interval, truth):
    return interval is not None and interval[0] <= truth <= interval[1]


def within_error(estimate, standard_error, truth):
    """At 95%."""
    return abs(estimate - truth) <= norm.ppf(0.975) * standard_error
