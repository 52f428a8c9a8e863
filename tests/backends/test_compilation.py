"""The kernels under the real NVRTC."""

from importlib.metadata import distributions

import pytest

from benchmarks import cuda_instructions as sass
from tests.emulation import require
from tests.emulation.interface import cupy_location

pytestmark = pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")


def installed(prefix):
    return require(any((each.name or "").startswith(prefix) for each in distributions()), prefix)


@pytest.fixture(scope="module")
def nvrtc():
    cupy_location()
    installed("nvidia-cuda-nvrtc")
    from cupy.cuda import nvrtc

    return nvrtc


@pytest.mark.parametrize(
    ("problem", "architecture"),
    [
        pytest.param(name, each, marks=[pytest.mark.slow] * (place > 0))
        for place, name in enumerate(sass.PROBLEMS)
        for each in sass.ARCHITECTURES
    ],
)
def test_every_kernel_compiles_with_no_spills(nvrtc, problem, architecture):
    if architecture == "sm_120" and nvrtc.getVersion() < (12, 8):
        require(False, "NVRTC 12.8")
    texts = sass.sources(problem)
    assert {"payoff_moments", "payoff_values", "payoff_common", "normals"} <= set(texts)
    usages = {name: sass.compiled(text, architecture)[1] for name, text in texts.items()}
    assert {name: usage for name, usage in usages.items() if usage.spills or usage.stack} == {}


def test_a_spill_would_be_seen(nvrtc):
    starved = sass.sources("eight calls")["payoff_moments"].replace("(128, 2)", "(128, 16)")
    assert sass.compiled(starved, "sm_80")[1].spills > 0


def test_the_host_compiler_is_more_lenient_than_nvrtc(nvrtc):
    with pytest.raises(RuntimeError, match="uint64_t"):
        sass.compiled('extern "C" __global__ void f(uint64_t* x) {}', "sm_80")


def doubles(problem, kernel):
    installed("nvidia-cuda-nvdisasm")
    return sass.in_double_precision(sass.compiled(sass.sources(problem)[kernel], "sm_80")[0])


@pytest.mark.parametrize(
    "problem",
    [
        pytest.param(name, marks=[pytest.mark.slow] * name.startswith("every"))
        for name in sass.PROBLEMS
        if "float64" not in name
    ],
)
def test_single_precision_paths_have_no_double_arithmetic(nvrtc, problem):
    assert doubles(problem, "payoff_values") == doubles(problem, "payoff_common") == 0
    # What is left is the sums, whatever the paths are.
    assert doubles(problem, "payoff_moments") <= doubles("eight calls", "payoff_moments")


def test_double_arithmetic_would_be_seen(nvrtc):
    assert doubles("the same as a function, float64", "payoff_values") > 100
