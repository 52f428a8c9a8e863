import pytest

from tests.coverage import RUNS, assert_covers


def test_the_test_of_coverage_has_power():
    assert_covers([True] * 190 + [False] * (RUNS - 190))
    with pytest.raises(AssertionError, match="170 of 200 cover"):
        assert_covers([True] * 170 + [False] * (RUNS - 170))
    with pytest.raises(AssertionError, match="too few"):
        assert_covers([True] * 100)
