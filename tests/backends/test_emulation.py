"""The emulated device can fail: each mistake that it is there to catch is made on purpose."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gpurisk.doctor.arrays import array_checks
from gpurisk.doctor.books import book_checks
from gpurisk_backends.cuda import backend as cuda_backend
from gpurisk_backends.cuda.backend import CupyBackend
from tests.emulation import EmulationError, require
from tests.emulation.interface import real_cupy
from tests.emulation.modules import _OWN
from tests.emulation.runtime import Device, Event, MemoryPool

CHECKS = {check.name: check for check in [*array_checks(), *book_checks()]}
SMALL = """
#define KERNEL extern "C" __global__ void
KERNEL mirror(float* x, int barrier) {
    __shared__ float copy[64];
    copy[threadIdx.x] = x[threadIdx.x];
    if (barrier) __syncthreads();
    x[threadIdx.x] = copy[63 - threadIdx.x];
}
KERNEL divided(float* x) {
    if (threadIdx.x < 7) x[0] = __shfl_sync(0xffffffffu, 1.0f, 0);
}
"""


@pytest.fixture
def xp(emulated):
    return sys.modules["cupy"]


def passes(name):
    return CHECKS[name].error(CupyBackend()) <= CHECKS[name].tolerance


@pytest.mark.parametrize("name", CHECKS)
@pytest.mark.slow
def test_threads_may_run_in_the_opposite_order(emulated, name):
    emulated.reverse = True
    assert passes(name)


def test_a_block_barrier_is_needed_and_works(xp):
    kernel = xp.RawModule(code=SMALL).get_function("mirror")
    for barrier in (1, 0):
        x = xp.arange(64, dtype=np.float32) + 100 * barrier
        kernel((1,), (64,), (x, np.int32(barrier)))
        assert ((x - 100 * barrier).tolist() == list(range(63, -1, -1))) == barrier


def test_a_shuffle_that_some_lanes_miss_is_caught(xp):
    with pytest.raises(EmulationError, match="did not all reach"):
        xp.RawModule(code=SMALL).get_function("divided")((1,), (32,), (xp.zeros(1, np.float32),))


def test_a_wrong_scalar_type_in_the_backend_is_caught(emulated, monkeypatch):
    right = cuda_backend.render
    monkeypatch.setattr(
        cuda_backend, "render", lambda p: right(p).replace("long long first", "int first")
    )
    with pytest.raises(EmulationError, match="of normals is i8, not i4"):
        passes("normals, float32")


@pytest.mark.parametrize(
    ("grid", "arguments", "message"),
    [
        ((1,), lambda x: (x[:64], 1), "is i8, not i4"),
        ((1,), lambda x: (x.astype(float), np.int32(1)), r"is \*f8, not \*f4"),
        ((1,), lambda x: (x[::2], np.int32(1)), "not contiguous"),
        ((1,), lambda x: (x,), "takes 2 arguments"),
        ((1,), lambda x: (x.get(), np.int32(1)), "host array"),
        ((0,), lambda x: (x, np.int32(1)), "refuses the grid"),
        ((1, 65_536), lambda x: (x, np.int32(1)), "refuses the grid"),
    ],
)
def test_a_wrong_launch_is_caught(xp, grid, arguments, message):
    kernel = xp.RawModule(code=SMALL).get_function("mirror")
    with pytest.raises((EmulationError, TypeError), match=message):
        kernel(grid, (64,), arguments(xp.zeros(128, np.float32)))


@pytest.mark.parametrize(
    "mistake",
    [
        lambda x: x + np.ones(3),
        lambda x: np.ones(3) * x,
        lambda x: x @ np.ones(3),
        lambda x: np.maximum(x, [1, 2, 3]),
        lambda x: np.where(np.ones(3, bool), x, 0),
        lambda x: np.concatenate([x, np.ones(3)]),
        lambda x: np.concatenate([[0], x]),
        lambda x: x.__setitem__(slice(None), np.ones(3)),
        lambda x: sys.modules["cupy"].sum(np.ones(3)),
        lambda x: np.asarray(x),
        lambda x: np.ones(3)[x.astype(int)],
    ],
)
def test_a_host_array_mixed_in_is_caught(xp, mistake):
    with pytest.raises(TypeError, match=r"host|device array|Implicit conversion"):
        mistake(xp.ones(3))


@pytest.mark.parametrize(
    "habit",
    [
        lambda xp, x: np.insert(x, 0, 1),
        lambda xp, x: xp.errstate,
        lambda xp, x: x.max(initial=0),
        lambda xp, x: np.sum(x, where=x > 0),
        lambda xp, x: np.exp(x, out=x, where=x > 0),
        lambda xp, x: np.maximum.accumulate(x),
        lambda xp, x: xp.sort(x, kind="heapsort"),
        lambda xp, x: xp.linalg.eigh(xp.diag(x)).eigenvalues,
        lambda xp, x: x.flags.writeable,
        lambda xp, x: x[: x.argmax()],
        lambda xp, x: xp.zeros(x.argmax()),
        lambda xp, x: range(x.argmax()),
        lambda xp, x: x.__setitem__(xp.zeros(3, int), xp.arange(3)),
    ],
)
def test_a_numpy_only_call_is_caught(xp, habit):
    habit(np, np.ones(3))
    refusals = (AttributeError, EmulationError, NotImplementedError, TypeError, ValueError)
    with pytest.raises(refusals):
        habit(xp, xp.ones(3))


def test_what_cupy_has_is_admitted_and_stays_on_the_device(xp, emulated):
    def algebra(xp, x):
        order = np.argsort(x[0])
        square = np.einsum("ij,kj->ik", x, x) + xp.eye(3)
        solved = np.linalg.solve(square, np.cumsum(x[:, order], axis=1))
        return np.where(solved > 0, solved, np.float64(2) * x.max()).T[::2] + x.sum()

    host = np.random.default_rng(1).standard_normal((3, 5))
    found = algebra(xp, xp.asarray(host))
    assert (emulated.uploads, emulated.downloads) == (1, 0)
    np.testing.assert_array_equal(found.get(), algebra(np, host))


@pytest.mark.parametrize("wait", [float, bool, lambda x: x.item(), lambda x: x[x > 0]])
def test_hidden_synchronisation_is_counted(xp, emulated, wait):
    wait(xp.ones(3).sum())
    assert emulated.downloads == 1


def test_an_indefinite_matrix_is_as_silent_as_in_cupy(xp):
    assert np.isnan(xp.linalg.cholesky(-xp.eye(2)).get()).all()


def test_the_hand_written_parts_exist_in_cupy(xp):
    real = real_cupy()
    assert [(m, name) for m, names in _OWN.items() for name in names if name not in real[m]] == []
    for made in (Device, Event, MemoryPool):
        public = {name for name in vars(made) if name[0] != "_"}
        assert public <= set(real["cupy.cuda"][made.__name__]["members"])


@pytest.mark.slow
def test_no_kernel_reads_or_writes_out_of_bounds(emulated):
    library = subprocess.check_output(["g++", "-print-file-name=libasan.so"], text=True).strip()
    require(Path(library).is_file(), "AddressSanitizer")
    settings = {
        "LD_PRELOAD": f"{library} libstdc++.so.6",
        "ASAN_OPTIONS": "detect_leaks=0:symbolize=0:malloc_context_size=0",
    }
    done = subprocess.run(
        [sys.executable, "-m", "tests.backends.sanitized"],
        env=os.environ | settings,
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.stdout == "clean\n", done.stderr
    assert "heap-buffer-overflow" in done.stderr
