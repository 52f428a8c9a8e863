import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpurisk.stats.allocation import allocate, cautious_variances


@given(
    st.lists(st.one_of(st.just(0.0), st.floats(1e-9, 1e9)), min_size=1, max_size=30),
    st.integers(0, 10**12),
    st.integers(0, 50),
)
def test_the_total_is_spent_exactly_and_everyone_gets_the_minimum(shares, spare, minimum):
    total = spare + minimum * len(shares)
    counts = allocate(total, shares, minimum)
    assert counts.sum() == total
    assert counts.min() >= minimum


def test_counts_are_proportional_after_pegging():
    assert allocate(100, [1, 3, 6]).tolist() == [10, 30, 60]
    assert allocate(100, [0, 1, 100, 300], 10).tolist() == [10, 10, 20, 60]
    assert allocate(9, [0, 0, 0]).tolist() == [3, 3, 3]


def test_shares_by_deviation_minimise_the_variance():
    deviations = np.array([0.1, 2, 5])
    splits = [s for s in itertools.product(range(3, 32), repeat=3) if sum(s) == 38]
    best = min(splits, key=lambda counts: (deviations**2 / counts).sum())
    assert tuple(allocate(38, deviations, 3)) == best


def test_minimums_beyond_the_total_are_refused():
    with pytest.raises(AssertionError, match="6 payoffs needed"):
        allocate(5, [1, 1, 1])


def test_a_zero_pilot_variance_still_earns_a_share():
    counts = allocate(100_000, cautious_variances(np.array([0.0, 4, 8])))
    assert counts[0] > 100
    assert counts[2] == pytest.approx(2 * counts[1], abs=2)
