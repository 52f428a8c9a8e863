"""The doctor passes a sound backend, and finds each kind of broken one."""

import json
import os
import sys

import numpy as np
import pytest

import gpurisk as gr
from gpurisk.doctor import arrays, check, diagnose, procedure
from gpurisk.doctor.arrays import array_checks
from gpurisk.doctor.books import book_checks
from gpurisk.doctor.environment import environment
from gpurisk_backends import select_backend
from gpurisk_backends.cpu.backend import NumpyBackend
from gpurisk_backends.kernels.payoffs import PayoffKernels

CHECKS = {each.name: each for each in [*array_checks(), *book_checks()]}


@pytest.fixture(autouse=True)
def _smallest_jobs(monkeypatch):
    monkeypatch.setattr(check, "TIMED_SECONDS", 0)


def test_a_sound_backend(backend):
    report = diagnose(backend)
    assert report.sound, str(report)
    assert report.backend == backend
    assert all(finding.rate > 0 for finding in report.findings[:-1])
    text, data = str(report), json.loads(json.dumps(report.to_dict(), allow_nan=False))
    assert text.endswith(f"The {backend} backend is sound.")
    assert gr.__version__ in text
    assert f"numpy {np.__version__}" in text
    assert ("device" in data["environment"]) == (backend == "cupy")
    assert [each["name"] for each in data["findings"] if each["passed"]][:-1] == list(CHECKS)


@pytest.mark.slow
def test_every_kind_of_kernel_is_run(emulated):
    backend = select_backend("cupy")
    for each in CHECKS.values():
        each.error(backend)
    payoffs = {f"payoff_{kind}" for kind in ("moments", "values", "common")}
    assert {name for name, _ in emulated.launches} >= {
        "normals",
        "block_moments",
        "merge_blocks",
        *payoffs,
    }


def slightly_wrong(result):
    parts = result if isinstance(result, tuple) else (result,)
    parts[-1][...] *= 1.01
    return result


@pytest.mark.parametrize(
    ("owner", "method", "name"),
    [
        (arrays, "normals", "normals, float32"),
        (arrays, "block_moments", "moments and merging, float64"),
        (NumpyBackend, "cholesky", "Cholesky factors"),
        (NumpyBackend, "solve_triangular", "triangular solves"),
        (PayoffKernels, "moments", "basket of nine, moments"),
        (PayoffKernels, "values", "five path contracts, common draws"),
    ],
)
def test_an_error_of_one_percent_is_found(monkeypatch, owner, method, name):
    right = getattr(owner, method)
    monkeypatch.setattr(owner, method, lambda *a, **k: slightly_wrong(right(*a, **k)))
    finding = CHECKS[name].run(NumpyBackend())
    assert not finding.passed
    assert (finding.failure, finding.rate) == (None, None)


def test_crashes_and_nans_are_reported_and_the_rest_still_runs(monkeypatch):
    monkeypatch.setattr(procedure, "book_checks", list)
    monkeypatch.setattr(NumpyBackend, "cholesky", lambda self, matrices: 1 / 0)
    monkeypatch.setattr(NumpyBackend, "solve_triangular", lambda self, a, b, **_: b * np.nan)
    report = diagnose("numpy")
    data = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    failed = [each["name"] for each in data["findings"] if not each["passed"]]
    assert failed == ["Cholesky factors", "triangular solves"]
    assert not data["sound"]
    assert "ZeroDivisionError" in str(report)
    assert "Do not trust" in str(report)


def test_a_gpu_that_cannot_run_is_a_report_and_not_an_exception(emulated):
    emulated.count = 0
    report = diagnose("cupy")
    assert (report.sound, report.backend) == (False, None)
    assert "Traceback" in str(report)
    assert "nvidia-smi lists a GPU" in str(report)


def test_a_fallback_is_sound_and_says_why(emulated, visible_gpus, monkeypatch):
    monkeypatch.setattr(procedure, "book_checks", list)
    emulated.count = 0
    report = diagnose()
    assert (report.sound, report.backend) == (True, "numpy")
    assert "cudaErrorNoDevice" in report.reason


def test_a_wrong_name():
    with pytest.raises(gr.InputError, match="backend must be"):
        diagnose("gpu")


@pytest.mark.skipif(sys.platform == "win32", reason="uses a shell script")
def test_the_drivers_view_is_included_and_other_settings_are_not(tmp_path, monkeypatch):
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho First, 1 MiB, 1.0\necho Second\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("CUPY_TF32", "1")
    monkeypatch.setenv("CUPY_PRIVATE", "secret")
    facts = environment()
    assert facts["nvidia-smi"] == "First, 1 MiB, 1.0; Second"
    assert "CUPY_TF32='1'" in facts["settings"]
    assert "secret" not in str(facts)
