import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist, pdist
from scipy.special import ndtr
from scipy.stats import qmc

from gpurisk.proxies.kriging.data import Frame
from gpurisk.proxies.kriging.design import corners_and_sobol, covering_rows, maximin_hypercube


def covering(x, size):
    return covering_rows(x, Frame.of(x), size, np.random.default_rng(0))


def cloud(count, dimensions):
    return np.random.default_rng(dimensions).standard_normal((count, dimensions))


@pytest.mark.parametrize("dimensions", [2, 6])
def test_the_hypercube_is_latin_and_wider_spaced_than_random_ones(dimensions):
    cube = maximin_hypercube(30, dimensions, np.random.default_rng(0))
    assert (np.sort((cube * 30).astype(int), axis=0) == np.arange(30)[:, None]).all()
    sampler = qmc.LatinHypercube(dimensions, scramble=False, rng=0)
    assert pdist(cube).min() > max(pdist(sampler.random(30)).min() for _ in range(50))


def test_in_two_dimensions_the_design_holds_the_hull_and_leaves_no_wide_gap():
    x = cloud(2000, 2)
    boundary, inside = covering(x, 50)
    assert set(boundary) == set(ConvexHull(x).vertices)
    gap = cdist(x, x[np.concatenate([boundary, inside])]).min(axis=1).max()
    assert gap < 0.6 * cdist(x, x[:50]).min(axis=1).max()


@pytest.mark.parametrize("dimensions", [1, 2, 3, 6, 20])
def test_the_design_has_the_size_asked_for_in_distinct_rows(dimensions):
    x = np.tile(cloud(500, dimensions), (2, 1))
    boundary, inside = covering(x, 100)
    chosen = x[np.concatenate([boundary, inside])]
    assert len(np.unique(chosen, axis=0)) == len(chosen) == 100
    assert 2 <= len(boundary) <= 50


@pytest.mark.parametrize("dimensions", [1, 6, 20])
def test_without_a_hull_every_column_is_still_spanned(dimensions):
    x = cloud(1000, dimensions)
    np.testing.assert_array_equal(np.ptp(x[covering(x, 100)[0]], axis=0), np.ptp(x, axis=0))


def test_collinear_and_constant_columns_reduce_to_a_line():
    t = cloud(300, 1)[:, 0]
    boundary, inside = covering(np.column_stack([t, 5 - 3 * t, np.full(300, 0.1)]), 20)
    assert set(boundary) == {t.argmin(), t.argmax()}
    assert len(inside) == 18


@pytest.mark.parametrize("distinct", [1, 2, 3, 7])
def test_few_distinct_scenarios_are_each_taken_once(distinct):
    x = np.tile(cloud(distinct, 2), (40, 1))
    assert sorted(np.concatenate(covering(x, 30)) % distinct) == list(range(distinct))


def test_corners_bound_the_probability_asked_for():
    corners, inside = corners_and_sobol(3, 10, 0.99, np.random.default_rng(0))
    assert len(np.unique(corners, axis=0)) == 8
    assert np.prod(np.ptp(ndtr(corners), axis=0)) == pytest.approx(0.99)
    assert inside.shape == (10, 3)
    assert (abs(inside) < corners.max()).all()
