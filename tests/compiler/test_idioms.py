"""What people write compiles, and means what it does in NumPy."""

import numpy as np
import pytest
from scipy import special

import gpurisk as gr
from gpurisk_backends.compiler.tracing import UntraceableError, trace
from gpurisk_backends.kernels.payoffs import PayoffKernels, given
from gpurisk_backends.kernels.traced import TracedPayoff
from tests.compiler.targets import Interpreter

WEIGHTS = np.array([0.5, -1.0, 2.0, 0.25])
MATRIX = np.arange(16.0).reshape(4, 4) / 7
KNOTS = np.linspace(-2, 2, 41)


def in_place(z):
    s = np.ones_like(z[..., 0])
    for step in range(4):
        s *= np.exp(z[..., step])
        s -= 0.1
    return s


def through_a_view(z):
    z = z.copy()
    view = z[..., 1:3]
    view += 1
    z[..., 0] = z[..., 3] * 2
    return z


def a_copy_stays(z):
    kept = z[..., 0].copy()
    z = z * 1
    z[..., 0] += 5
    return kept - z[..., 0]


def masked(z):
    z = z.copy()
    z[z < 0] = 0
    high = z[..., 0] > 0.5
    last = z[..., 3]
    last[high] += z[..., 1][high] * 2
    z[~high, 2] = -1
    return z


def plain_accumulator(z):
    total = np.zeros(z.shape[:2])
    for step in range(4):
        total += z[..., step]
    return total


def alive(z):
    living, paid = np.ones_like(z[..., 0], dtype=bool), np.zeros_like(z[..., 0])
    for step in range(4):
        called = living & (z[..., step] > 0.3)
        paid[called] = step + 1
        living &= ~called
    return paid


def with_out(z):
    out = np.empty_like(z)
    np.exp(z, out=out)
    np.divide(1, z, out=out, where=z > 0)
    return out


IDIOMS = {
    **{each.__name__: each for each in (in_place, through_a_view, a_copy_stays, masked)},
    **{each.__name__: each for each in (plain_accumulator, alive, with_out)},
    "operators": lambda z: (-z + 2) * z / 3 - z**2 + 2**z + abs(z) ** 1.5 + z % 0.3 + z // 0.3,
    "truths": lambda z: (z > 0) * 2 + ((z < 1) & ~(z < -1) | (z == 0)) - 1.5 * (z >= 0.5),
    "integers": lambda z: (z > 0).astype(int).sum(-1) // 2 + (z > 0).sum(-1) / 3,
    "clip": lambda z: np.clip(z, -0.5, 1) + z.clip(0) + np.clip(z, None, WEIGHTS),
    "select": lambda z: np.select([z < -1, z < 0], [z, 0.5], default=3),
    "interp": lambda z: np.interp(z, [-1, 0, 2], [3, 1, 2]) + np.interp(z, KNOTS, KNOTS**3, left=0),
    "nan_to_num": lambda z: np.nan_to_num(np.log(z), nan=-7),
    "indexing": lambda z: z[..., ::-1][..., [0, 0, 3]] + z[:, :, None, 1] + z[..., 1:],
    "host mask": lambda z: z[..., WEIGHTS > 0.3],
    "stack": lambda z: np.stack([z[..., 0], z[..., 1] > 0], axis=-1),
    "concatenate": lambda z: np.concatenate([np.zeros_like(z[..., :1]), z], axis=-1),
    "plain column": lambda z: np.concatenate([np.ones((*z.shape[:2], 1)), z], axis=2),
    "reshape": lambda z: z.reshape(*z.shape[:2], 2, 2).swapaxes(-1, -2).sum(axis=-2),
    "summaries": lambda z: z.sum(-1) + z.mean(axis=2) + np.max(z, -1) * z.min(-1) + z.prod(-1),
    "spread": lambda z: z.std(axis=-1, ddof=1) + np.var(z, axis=-1),
    "average": lambda z: np.average(z, axis=-1, weights=WEIGHTS) + np.average(z, 2, np.exp(z)),
    "sizes": lambda z: np.linalg.norm(z, axis=-1) + np.ptp(z, -1) + np.nansum(np.log(z), axis=-1),
    "keepdims": lambda z: z - z.mean(axis=-1, keepdims=True),
    "any": lambda z: np.any(z > 1, axis=-1) + 2.0 * (z > -1).all(-1) + np.argmax(z > 0, axis=-1),
    "running": lambda z: np.cumsum(z, axis=-1) + z.cumprod(-1) + np.maximum.accumulate(z, axis=-1),
    "reduce": lambda z: np.minimum.reduce(z, axis=-1) + np.maximum.reduce(z[..., :2], axis=2),
    "diff": lambda z: np.diff(z, axis=-1, prepend=0),
    "matmul": lambda z: z @ MATRIX + (z @ WEIGHTS)[..., None] + np.dot(z, MATRIX.T),
    "einsum": lambda z: np.einsum("...i,ij,...j->...", z, MATRIX, z),
    "like": lambda z: np.full_like(z, 2.5) + np.ones_like(z) + gr.like(WEIGHTS, z) * z,
    "special": lambda z: special.ndtri(special.ndtr(z) / 2) + special.erf(z) + special.expit(z),
    "host constants": lambda z: WEIGHTS * z + [1, 2, 3, 4] - np.float32(2) + np.sqrt(np.arange(4)),
    "python sum": lambda z: sum(w * z[..., j] for j, w in enumerate(WEIGHTS)),
    "moveaxis": lambda z: sum(step**2 for step in np.moveaxis(z, -1, 0)),
    "polyval": lambda z: np.polyval([2, -1, 0.5], z),
}


def traced(function, other=False):
    return trace(lambda x, z: function(z), [1, 4], np.dtype(float), other)


@pytest.mark.parametrize("name", IDIOMS)
def test_an_idiom_gives_numpys_values(name):
    z = np.random.default_rng(0).standard_normal((2, 16, 4), np.float32).astype(float)
    with np.errstate(all="ignore"):
        expected = np.asarray(IDIOMS[name](z.copy()), float).reshape(2, 16, -1)
    backend, function = Interpreter(), traced(IDIOMS[name])
    assert function == traced(IDIOMS[name], other=True)
    kernels = PayoffKernels(backend, TracedPayoff(function, 4, z.dtype))
    found = kernels.values(np.zeros((2, 1)), given(backend, z.transpose(2, 0, 1)), 16, 2**20)
    np.testing.assert_allclose(found.transpose(1, 2, 0), expected, rtol=1e-13, atol=1e-14)


def aliased_accumulator(z):
    total = same = np.zeros(z.shape[:2])
    total += z[..., 0]
    return same


@pytest.mark.parametrize(
    ("function", "why"),
    [
        (lambda z: z[..., 0] if z.max(axis=-1)[0, 0] > 0 else z[..., 1], "Python's if"),
        (lambda z: np.asarray(z)[..., 0], "copied into a plain one"),
        (lambda z: WEIGHTS[(z > 0).sum(axis=-1) % 4], "a table's index"),
        (lambda z: np.sort(z, axis=-1)[..., 0], "kernels have no sort"),
        (lambda z: special.gamma(z[..., 0]), "kernels have no gamma"),
        (lambda z: z[..., 0] - z[..., 0].mean(), "several scenarios or replications"),
        (lambda z: z[:, ::-1, 0], "depends on the place"),
    ],
)
def test_what_cannot_be_traced_says_why(function, why):
    with pytest.raises(UntraceableError, match=why):
        traced(function)


@pytest.mark.filterwarnings("ignore:.*inner noise")
def test_a_second_name_for_a_plain_accumulator_is_not_trusted():
    problem = gr.Problem(lambda x, z: aliased_accumulator(z), range(4), inner_dim=4)
    result = gr.expected_shortfall(problem, level=0.5, method="standard", budget=400, seed=1)
    assert "gave other values" in result.kernel
    assert 0 < abs(result.estimate) < 0.5
