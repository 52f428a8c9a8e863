"""Choosing a backend, and falling back to the CPU."""

import json
import os
import subprocess
import sys

import pytest

import gpurisk as gr
from gpurisk.examples import short_put
from gpurisk_backends import BackendUnavailableError, select_backend, selection
from gpurisk_backends.cuda import backend as cuda_backend
from gpurisk_backends.cuda import probe
from gpurisk_backends.cuda.backend import CupyBackend
from tests.emulation.interface import cupy_location

pytestmark = pytest.mark.filterwarnings("ignore:with .* payoffs for each scenario")


@pytest.fixture(autouse=True)
def _nothing_hidden_or_remembered(visible_gpus, monkeypatch):
    monkeypatch.setattr(probe, "_passed", set())


def run(backend):
    options = {"method": "standard", "budget": 20_000, "n_scenarios": 500, "seed": 1}
    return gr.expected_shortfall(short_put.as_function(), backend=backend, **options)


def test_auto_takes_a_gpu_that_works(cuda):
    chosen = select_backend("auto")
    assert (chosen.name, chosen.warning) == ("cupy", None)
    assert "trial kernel" in chosen.reason


def test_the_probe_launches_a_kernel_once_for_each_device(emulated):
    for name in ("auto", "cupy", "cupy:0", "cupy:1", "cupy:1"):
        select_backend(name)
    assert [name for name, _ in emulated.launches] == ["normals"] * 2


@pytest.mark.parametrize("hidden", ["", "-1"])
def test_hidden_gpus_mean_the_cpu_with_no_warning(emulated, monkeypatch, hidden):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", hidden)
    chosen = select_backend("auto")
    assert (chosen.name, chosen.warning, emulated.launches) == ("numpy", None, [])
    assert "CUDA_VISIBLE_DEVICES" in chosen.reason


def test_without_cupy_auto_is_quiet_and_cupy_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    chosen = select_backend("auto")
    assert (chosen.name, chosen.warning) == ("numpy", None)
    assert "not installed" in chosen.reason
    with pytest.raises(gr.BackendError, match=r"cannot be imported.*cuda13.*cuda12"):
        run("cupy")


def no_device(emulated, monkeypatch):
    emulated.count = 0
    return "no usable GPU.*nvidia-smi"


def wrong_kernel(emulated, monkeypatch):
    right = cuda_backend.render
    monkeypatch.setattr(
        cuda_backend, "render", lambda p: right(p).replace("0xd2511f53", "0xd2511f55")
    )
    return "a kernel gave"


def no_cublas(emulated, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupyx.scipy.linalg", None)
    return "failed a trial run.*pip install"


def wrong_solver(emulated, monkeypatch):
    monkeypatch.setattr(CupyBackend, "cholesky", lambda self, matrices: matrices)
    return "wrong result"


def full_memory(emulated, monkeypatch):
    emulated.largest_allocation = 0
    return "free some of its memory"


@pytest.mark.parametrize("fault", [no_device, wrong_kernel, no_cublas, wrong_solver, full_memory])
def test_an_unusable_gpu_is_a_warning_for_auto_and_an_error_for_cupy(emulated, monkeypatch, fault):
    message = fault(emulated, monkeypatch)
    with pytest.warns(gr.GpuriskWarning, match=f"running on the CPU.*{message}"):
        result = run("auto")
    assert (result.backend, result.estimate) == ("numpy", run("numpy").estimate)
    assert "running on the CPU" in result.warnings[0]
    with pytest.raises(gr.BackendError, match=message):
        run("cupy")


def test_a_device_can_be_chosen_and_the_current_one_is_left_alone(emulated):
    cupy, places = sys.modules["cupy"], set()

    def payoff(x, z):
        places.add(x.device.id)
        return x[..., 0] + z[..., 0]

    problem = gr.Problem(payoff, range(200), inner_dim=1)
    gr.expected_shortfall(problem, method="standard", budget=2000, backend="cupy:1")
    assert (places, cupy.cuda.Device().id) == ({1}, 0)
    with cupy.cuda.Device(1):
        assert select_backend("cupy").device == 1
    with pytest.raises(gr.BackendError, match="no GPU 2: CuPy sees 2"):
        run("cupy:2")


def test_an_unknown_name():
    with pytest.raises(BackendUnavailableError, match="unknown backend 'cuda'"):
        select_backend("cuda")


def test_with_no_driver_cupy_is_not_even_imported(monkeypatch):
    def missing(name):
        raise OSError(name)

    cupy_location()
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr(selection, "ctypes", type("ctypes", (), {"CDLL": missing}))
    assert "no NVIDIA driver" in select_backend("auto").warning
    assert "cupy" not in sys.modules


@pytest.mark.parametrize(
    ("cache", "message"),
    [("cache", "no usable GPU (CUDARuntimeError"), ("file/cache", "set CUPY_CACHE_DIR")],
)
def test_the_real_cupy_with_no_gpu_or_no_writable_cache(tmp_path, cache, message):
    cupy_location()
    (tmp_path / "file").touch()
    script = """if True:
        import json
        from gpurisk_backends import BackendUnavailableError, select_backend
        try:
            select_backend("cupy")
        except BackendUnavailableError as error:
            print(json.dumps(str(error)))
    """
    settings = {"CUDA_VISIBLE_DEVICES": "", "CUPY_CACHE_DIR": str(tmp_path / cache)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | settings)
    assert message in json.loads(printed)
