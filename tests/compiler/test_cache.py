"""Compiled code on disk, and what does and does not recompile."""

import numpy as np
import pytest

import gpurisk as gr
from gpurisk_backends.compiler import cache
from gpurisk_backends.cpu import native
from tests import books

pytestmark = pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")


@pytest.fixture
def compilations(monkeypatch, tmp_path):
    """The sources that reach LLVM, starting from empty caches."""
    sources, real = [], native._object_code
    monkeypatch.setenv("GPURISK_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(native, "_in_memory", {})
    monkeypatch.setattr(native, "_object_code", lambda text: sources.append(text) or real(text))
    return sources


def shortfall(problem):
    return gr.expected_shortfall(
        problem, level=0.75, method="standard", budget=400, seed=1
    ).estimate


def sold_put(strike):
    return gr.Problem(
        lambda x, z: -np.maximum(strike - x[..., 0] - z[..., 0], 0), range(4), inner_dim=1
    )


def test_a_new_process_compiles_nothing(compilations):
    first = shortfall(sold_put(3.5))
    assert compilations
    compilations.clear()
    native._in_memory.clear()
    assert (shortfall(sold_put(3.5)), compilations) == (first, [])


def test_a_changed_number_is_seen_and_compiles_nothing(compilations):
    strike = 13.5
    problem = gr.Problem(lambda x, z: x[..., 0] - strike + 0 * z[..., 0], range(4), inner_dim=1)
    assert shortfall(problem) == 13.5
    compilations.clear()
    strike = 20.25
    assert (shortfall(problem), compilations) == (20.25, [])


def test_more_positions_of_the_same_kinds_compile_nothing(compilations):
    def book(strikes):
        terms = {"underlying": "A", "right": "put", "fixings": 5, "price": 1}
        held = [gr.Asian(**terms, strike=strike, maturity=strike / 100) for strike in strikes]
        return gr.portfolio_problem(held, books.market(), scenarios=[[99, 50, 80]] * 4)

    # Not a few, among which two terms may be equal throughout and so share a column.
    shortfall(book(range(90, 110)))
    compilations.clear()
    shortfall(book(range(80, 120)))
    assert not compilations


def test_another_processor_gets_its_own_code(compilations, monkeypatch):
    first = shortfall(sold_put(3.5))
    compilations.clear()
    native._in_memory.clear()
    triple = native._processor()[0]
    monkeypatch.setattr(native, "_processor", lambda: (triple, "generic", ""))
    assert shortfall(sold_put(3.5)) == first
    assert compilations


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-3], lambda b: b"", lambda b: b[:40] + b"x" + b[41:]]
)
def test_a_damaged_file_is_made_again(compilations, tmp_path, damage):
    assert cache.cached("key", lambda: b"a" * 100) == b"a" * 100
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert cache.cached("key", lambda: b"new") == b"new"
    assert cache.cached("key", pytest.fail) == b"new"


def test_a_folder_that_cannot_be_written_only_costs_time(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GPURISK_CACHE_DIR", str(tmp_path / "file" / "below"))
    assert [cache.cached("key", lambda code=code: code) for code in (b"a", b"b")] == [b"a", b"b"]


def test_the_folder_stays_bounded(compilations, monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "_MOST_FILES", 8)
    for key in range(30):
        cache.cached(str(key), lambda: b"code")
    assert 4 <= len(list(tmp_path.iterdir())) <= 8
