import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gpurisk.simulation.blocks import BlockPlan, spans


@given(
    st.lists(st.tuples(st.integers(0, 99), st.integers(1, 300)), min_size=1, max_size=40),
    st.booleans(),
    st.integers(1, 50),
)
def test_windows_cover_each_replication_once_and_in_order(requests, few_sizes, window):
    starts, counts = np.array(requests).T
    plan = BlockPlan(np.arange(len(starts)), starts, counts, 64, few_sizes)
    covered = []
    for begin in range(0, len(plan), window):
        blocks = plan.window(begin, begin + window)
        assert 0 < blocks.sizes.min() <= blocks.sizes.max() <= 64
        for row, start, size in zip(blocks.rows, blocks.starts, blocks.sizes, strict=True):
            covered += [(row, start + i) for i in range(size)]
    assert covered == [(row, at + i) for row, (at, n) in enumerate(requests) for i in range(n)]


def test_many_remainders_become_few_sizes():
    counts = np.arange(1, 1000)
    plan = BlockPlan(counts, 0 * counts, counts, 1024, few_sizes=True)
    assert set(plan.window(0, len(plan)).sizes) == {2**power for power in range(10)}


def test_spans():
    assert spans(7, 3, 2) == [slice(2, 5), slice(5, 7)]
    assert spans(0, 3) == []
