"""Random programs in NumPy, the interpreter, the CPU kernel and the CUDA kernel.

A jump or a cancellation magnifies a last bit without limit. So a program gives out every step, and
NumPy redoes each from the target's own earlier ones. Most steps must then match to the bit.
"""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from gpurisk_backends import select_backend
from gpurisk_backends.cpu import native
from gpurisk_backends.cpu import render as llvm
from gpurisk_backends.cuda import render as cuda_c
from tests.compiler.targets import Interpreter, on_rows, ulps
from tests.emulation import emulated_device


def masked(a, b, chosen):
    a = a.copy()
    a[chosen] *= b[chosen]
    return a


def named(names, module=np):
    return [(name, getattr(module, name)) for name in names.split()]


def across(a, b, c):
    return np.stack([a, b, c], axis=-1)


# By what they take and give: f a float, b a truth, i an integer, n a float or a constant.
EXACT = {
    "f>f": [
        *named("negative absolute sqrt square floor ceil rint trunc sign reciprocal nan_to_num"),
        ("rounded", lambda a: np.round(a, 1)),
        ("single", lambda a: a.astype(np.float32).astype(a.dtype)),
    ],
    "fn>f": named("add subtract multiply divide copysign fmod remainder floor_divide heaviside"),
    "nf>f": named("subtract divide"),
    "fff>f": [
        ("sum", lambda *a: across(*a).cumsum(axis=-1)[..., -1]),
        ("prod", lambda *a: np.multiply.accumulate(across(*a), axis=-1)[..., -1]),
    ],
    "bfn>f": named("where"),
    "ffb>f": [("masked", masked)],
    "bbff>f": [("select", lambda p, q, a, b: np.select([p, q], [a, b], 2.0))],
    "fb>f": named("add multiply"),
    "fi>f": [("scaled", lambda a, i: a * i.astype(a.dtype))],
    "f>b": named("isnan isinf isfinite logical_not"),
    "fn>b": named("less less_equal greater greater_equal equal not_equal logical_and"),
    "bb>b": named("bitwise_and bitwise_or bitwise_xor add multiply equal less"),
    "b>b": named("invert"),
    "ii>b": named("less greater_equal not_equal"),
    "bbb>i": [("count", lambda *a: 2 * across(*a).sum(axis=-1) - 3)],
    "fff>i": [("argmax", lambda *a: across(*a).argmax(axis=-1))],
    "f>i": [("whole", lambda a: np.clip(np.nan_to_num(a), -9, 9).astype(np.int64))],
    "ii>i": named("add subtract floor_divide remainder maximum"),
    "i>i": named("negative absolute"),
}
# NumPy does not say which of 0.0 and -0.0 is the larger.
EXACT_BUT_FOR_ZEROS = {
    "fn>f": named("maximum minimum fmax fmin"),
    "fff>f": [*named("clip"), ("max", lambda *a: across(*a).max(axis=-1))],
}
ROUNDED = {
    "f>f": [*named("exp expm1 log log1p tanh sin arctan"), *named("erf expit ndtri", special)],
    "fn>f": named("power hypot"),
}
# NumPy's and SciPy's own functions may be as far out as ours.
OPERATIONS = [
    (name, function, *types.split(">"), tolerance)
    for table, tolerance in ((EXACT, None), (EXACT_BUT_FOR_ZEROS, 0), (ROUNDED, 8))
    for types, functions in table.items()
    for name, function in functions
]
EDGES = [0.0, -0.0, 1.0, -1.0, 0.5, -2.5, 3.0, 1e-30, 1e30, np.inf, -np.inf, np.nan]
ROWS = np.vstack(
    [list(product(EDGES, repeat=3)), 3 * np.random.default_rng(0).standard_normal((75, 3))]
)
PICKS = st.lists(st.integers(0, 999), min_size=4, max_size=4)
PROGRAMS = st.lists(st.tuples(st.sampled_from(OPERATIONS), PICKS), min_size=20, max_size=40)


def steps(program, table, known=None):
    """Every value in turn. With `known`, each is computed from those in place of the earlier."""
    a, b, c = (table[..., column] for column in range(3))
    values = {"f": [a, b, c], "b": [a < b, b > 0], "i": [(c > 0) * 3 - 1, (a > 0) * 2]}
    for place, ((_, function, takes, gives, _), picks) in enumerate(program):
        pools = (values["f"] + EDGES if kind == "n" else values[kind] for kind in takes)
        value = function(
            *(pool[pick % len(pool)] for pool, pick in zip(pools, picks, strict=False))
        )
        values[gives].append(value if known is None else known[:, place].astype(value.dtype))
        yield value


def faults(program, dtype, backend):
    def function(table):
        return np.stack([value.astype(np.float64) for value in steps(program, table)], axis=-1)

    table = ROWS.astype(dtype)
    found, wrong = on_rows(backend, function, table), set()
    with np.errstate(all="ignore"):
        for place, expected in enumerate(steps(program, table, found)):
            (name, *_, tolerance), expected = program[place][0], expected.astype(np.float64)
            signs = (np.signbit(found[:, place]) != np.signbit(expected)) & ~np.isnan(expected)
            if ulps(found[:, place], expected, dtype).max() > (tolerance or 0) or (
                tolerance is None and signs.any() and name != "copysign"  # of a NaN
            ):
                wrong.add(name)
    return wrong


def faults_by_target(program, dtype):
    with emulated_device():
        targets = Interpreter(), select_backend("numpy"), select_backend("cupy")
        return [faults(program, dtype, target) for target in targets]


def agree_on_random_programs(examples):
    @settings(max_examples=examples)
    @given(PROGRAMS, st.sampled_from([np.float32, np.float64]))
    def check(program, dtype):
        assert faults_by_target(program, dtype) == [set()] * 3

    check()


@pytest.mark.parametrize("examples", [6, pytest.param(40, marks=pytest.mark.slow)])
def test_all_targets_agree_with_numpy_on_random_programs(examples):
    agree_on_random_programs(examples)


def on_the_inputs(names=None):
    return [(each, [0, 1, 2, 1]) for each in OPERATIONS if names is None or each[0] in names]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_operation_agrees_on_every_triple_of_edge_cases(dtype):
    assert faults_by_target(on_the_inputs(), dtype) == [set()] * 3


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_quotient_whose_last_bit_is_one(dtype):
    table = np.array([[2 ** np.finfo(dtype).nmant + 1, 1]], dtype)
    assert on_rows(select_backend("numpy"), lambda t: t[:, 0] // t[:, 1], table) == table[0, 0]


@pytest.mark.gpu
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_operation_agrees_on_a_gpu(gpu, dtype):
    # CuPy flushes subnormal singles to zero, which a power of 1e-30 can give.
    assert faults(on_the_inputs(), dtype, select_backend("cupy")) <= {"power"}


@pytest.mark.parametrize(
    ("table", "entry", "bug", "seen_in"),
    [
        (llvm._INSTRUCTIONS, "less", ("fcmp ult", "icmp slt", "icmp ult"), "greater"),
        (llvm._INSTRUCTIONS, "not_equal", ("fcmp one", "icmp ne", "icmp ne"), "isnan"),
        (llvm._INSTRUCTIONS, "right_shift", ("", "lshr", "lshr"), "log"),
        (llvm._INTRINSICS, "rint", "round", "rint"),
        (cuda_c._CALLS, "floor", "trunc", "floor"),
        (cuda_c._CALLS, "fmod", "hypot", "fmod"),
        (cuda_c._SYMBOLS, "divide", "*", "reciprocal"),
    ],
)
def test_a_planted_bug_in_a_renderer_is_caught(monkeypatch, table, entry, bug, seen_in):
    monkeypatch.setattr(native, "_in_memory", {})
    monkeypatch.setitem(table, entry, bug)
    program = on_the_inputs([seen_in])
    in_llvm = table is llvm._INSTRUCTIONS or table is llvm._INTRINSICS
    expected = [set(), {seen_in} if in_llvm else set(), set() if in_llvm else {seen_in}]
    assert faults_by_target(program, np.float32) == expected
