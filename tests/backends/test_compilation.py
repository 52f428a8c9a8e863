"""The kernels under the real NVRTC."""

from importlib.metadata import distributions

import pytest

from benchmarks import cuda_instructions as sass
from gpurisk_backends.cuda import source
from tests.emulation import require
from tests.emulation.interface import cupy_location


def installed(prefix):
    return require(any((each.name or "").startswith(prefix) for each in distributions()), prefix)


@pytest.fixture(scope="module")
def nvrtc():
    cupy_location()
    installed("nvidia-cuda-nvrtc")
    from cupy.cuda import nvrtc

    return nvrtc


@pytest.mark.parametrize("architecture", sass.ARCHITECTURES)
@pytest.mark.parametrize("build", sass.BUILDS)
def test_every_kernel_compiles_with_no_spills(nvrtc, build, architecture):
    if architecture == "sm_120" and nvrtc.getVersion() < (12, 8):
        require(False, "NVRTC 12.8")
    text = sass.BUILDS[build]
    _, usages = sass.compiled(text, architecture)
    assert len(usages) == text.count("\nKERNEL ") > 0
    assert {name: usage.spills for name, usage in usages.items() if usage.spills} == {}
    # The only local memory is four numbers for each of several members.
    members = {source.book_source(n): n for n in source.CAPACITIES[2:]}.get(text, 0)
    assert {usage.stack for usage in usages.values()} == {16 * members}


def test_a_spill_would_be_seen(nvrtc):
    starved = source.book_source(0).replace("(THREADS, 4)", "(THREADS, 16)")
    assert sass.compiled(starved, "sm_80")[1]["book_moments"].spills > 0


def test_the_host_compiler_is_more_lenient_than_nvrtc(nvrtc):
    with pytest.raises(RuntimeError, match="uint64_t"):
        sass.compiled('extern "C" __global__ void f(uint64_t* x) {}', "sm_80")


def test_shortest_loop_passes_every_landmark():
    texts = ["A", "@P0 BRA `(.L_1)", "B", "C", "@P1 BRA `(.L_0)", "EXIT"]
    following = [sass._following(i, text, {".L_0": 0, ".L_1": 4}) for i, text in enumerate(texts)]
    kernel = [sass.Instruction(text, text) for text in texts], following
    assert sass.shortest_loop(kernel, [("C", "C")]) == 5
    assert sass.shortest_loop(kernel, [("@P0", "")]) == 3
    with pytest.raises(LookupError):
        sass.shortest_loop(kernel, [("C", "C"), ("EXIT", "")])


def test_every_landmark_names_one_line_of_the_kernels():
    for _, text in {mark for payoff in sass.PAYOFFS for mark in payoff[3]}:
        assert source.book_source(1).count(text) == 1, text


def test_instructions_can_be_counted(nvrtc):
    installed("nvidia-cuda-nvdisasm")
    counts = {name: sass.per_payoff("sm_80", *rest) for name, *rest in sass.PAYOFFS[:3]}
    # Ten rounds of Philox alone take two products and two exclusive ors each.
    assert 40 < counts["one call"] < counts["eight calls"] < 8 * counts["one call"]
    assert counts["eight calls on common draws"] < counts["eight calls"]
