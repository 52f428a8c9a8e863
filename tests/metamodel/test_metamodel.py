"""Predicting, saving and loading.

version_1.json is synthetic: a call and a put struck at 100 on the mean of "north" and "south",
with a log deviation of 0.2, and a third input "time" that is always 0.25. It must open for good.
"""

import hashlib
import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpurisk as gr
from gpurisk.engines.black import black

pytestmark = pytest.mark.filterwarnings("error::gpurisk.GpuriskWarning")
FIXTURE = Path(__file__).with_name("version_1.json")
X = np.array([[100.0, 100.0, 0.25], [103.0, 102.0, 0.25], [96.0, 97.0, 0.25]])


@pytest.fixture(scope="module")
def model():
    return gr.load_metamodel(FIXTURE, backend="numpy")


def rewritten(folder, header=None, **changes):
    """The fixture with some fields changed, and a checksum that matches."""
    first, fields = map(json.loads, FIXTURE.read_text().splitlines())
    fields = {name: value for name, value in (fields | changes).items() if value is not ...}
    body = json.dumps(fields).encode()
    first |= {"sha256": hashlib.sha256(body).hexdigest(), **(header or {})}
    (folder / "changed.json").write_bytes(json.dumps(first).encode() + b"\n" + body)
    return folder / "changed.json"


def test_a_model_can_be_sent_to_another_process(model):
    assert np.array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


def test_a_version_1_file_opens_on_every_backend(backend):
    model = gr.load_metamodel(FIXTURE, backend=backend)
    assert model.input_names == ("north", "south", "time")
    assert (model.status, model.fitted_on) == ("converged", "numpy")
    means, errors = model.predict(X, standard_error=True)
    exact = black(X[:, :2].mean(axis=1, keepdims=True), 100, 0.2, np.array([1, -1]))
    assert (abs(means - exact) < 4 * errors).all()
    assert (errors < 0.02 * exact).all()


def test_the_file_means_what_its_documentation_says(model):
    fields = json.loads(FIXTURE.read_text().splitlines()[1])
    x, theta = np.array(fields["design_points"]), np.array(fields["theta"])
    basis, n = np.column_stack([np.ones(len(x)), x[:, :2]]), len(x)
    for h, variance in enumerate(fields["variance"]):
        covariance = variance * np.exp(-((np.vstack([x, X])[:, None] - x) ** 2) @ theta[h])
        total = covariance[:n] + np.diag(np.array(fields["noise"])[:, h])
        system = np.block([[total, basis], [basis.T, np.zeros((3, 3))]])
        weights = np.linalg.solve(system, [*np.array(fields["means"])[:, h], 0, 0, 0])
        expected = np.column_stack([covariance[n:], np.ones(3), X[:, :2]]) @ weights
        np.testing.assert_allclose(model.predict(X)[:, h], expected, rtol=1e-8)


def test_a_saved_model_comes_back_the_same(tmp_path, backend):
    def payoff(x, z):
        return np.concatenate([x**2 + z, 0 * x * z, 0 * x + (z > 3.6)], axis=2)

    problem = gr.Problem(payoff, np.linspace(1, 2, 9), inner_dim=1)
    with pytest.warns(gr.GpuriskWarning, match="no relative error"):
        before = gr.fit_metamodel(
            problem, method=gr.CrossValidation(floor=0), seed=2**64 - 1, backend=backend
        )
    before.save(tmp_path / "model")
    after = gr.load_metamodel(tmp_path / "model", backend=backend)
    assert after.to_dict() == before.to_dict()
    np.testing.assert_array_equal(after.loo_errors, before.loo_errors)
    np.testing.assert_array_equal(
        after.predict([1.3, 1.7], standard_error=True),
        before.predict([1.3, 1.7], standard_error=True),
    )
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


def test_a_failed_save_leaves_the_old_file(model, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "model").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(gr.InputError, match="No space left"):
        model.save(tmp_path / "model")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[: len(data) // 2], "damaged: it was cut short"),
        (lambda data: data[:60], "damaged: its first line"),
        (lambda data: data.replace(b"0.25", b"0.26", 1), "checksum"),
        (lambda data: b"", "not a metamodel file"),
        (lambda data: b"\x80\x04\xff" + data[40:], "not a metamodel file"),
        (lambda data: b"[" * 4000, "not a metamodel file"),
    ],
)
def test_a_damaged_file(tmp_path, damage, message):
    (tmp_path / "model").write_bytes(damage(FIXTURE.read_bytes()))
    with pytest.raises(gr.InputError, match=message):
        gr.load_metamodel(tmp_path / "model")


@pytest.mark.parametrize(
    "change",
    [{"theta": [[1, 2, 3]]}, {"variance": [1, -1]}, {"variance": [1, None]}, {"means": "x"},
     {"noise": ...}, {"status": "fine"}, {"output_names": [1, 2]}, {"interior": []}, {"seed": -1}],
)  # fmt: skip
def test_a_file_with_a_good_checksum_and_bad_fields(tmp_path, change):
    with pytest.raises(gr.InputError, match="is damaged"):
        gr.load_metamodel(rewritten(tmp_path, **change))


def test_a_newer_file_and_a_missing_one(tmp_path):
    with pytest.raises(gr.InputError, match=r"version 2 .* upgrade gpurisk"):
        gr.load_metamodel(rewritten(tmp_path, header={"version": 2}))
    with pytest.raises(gr.InputError, match="cannot read"):
        gr.load_metamodel(tmp_path / "absent")


def test_windows_line_endings_are_not_damage(model, tmp_path):
    (tmp_path / "model").write_bytes(FIXTURE.read_bytes().replace(b"\n", b"\r\n"))
    assert gr.load_metamodel(tmp_path / "model", backend="numpy").to_dict() == model.to_dict()


def test_scenarios_by_name_and_by_place(model):
    frame = pd.DataFrame({"desk": "a", "south": X[:, 1], "north": X[:, 0]})
    np.testing.assert_array_equal(model.predict(frame), model.predict(X))
    for one in (X[1], frame.iloc[1], {"south": 102, "north": 103}):
        np.testing.assert_array_equal(model.predict(one), model.predict(X[[1]]))
    assert model.predict(X[:0]).shape == (0, 2)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (X[:, :2], r"takes \(k, 3\), with the columns north, south, time"),
        (pd.DataFrame({"north": [100.0], "East": 100.0, "time": 0.25}), "no column 'south'"),
        (pd.DataFrame(X, columns=["north", "south", "south"]), "more than one column named south"),
        ({"north": [1, 2], "south": [1, 2, 3]}, "as long as the others"),
        ([[100, np.nan, 0.25]], "nan in row 0, column south"),
        ([["a", 1, 2]], "numbers only"),
    ],
)
def test_bad_scenarios(model, x, message):
    with pytest.raises(gr.InputError, match=message):
        model.predict(x)


def test_it_warns_outside_the_design_region(model):
    low, high = model.design_points.min(axis=0), model.design_points.max(axis=0)
    # Too far for one input; against their correlation; and off the constant.
    beyond = [[high[0] + 1, high[1], 0.25], [high[0], low[1], 0.25], [100, 100, 0.5]]
    assert model.outside(beyond).all()
    assert not model.outside(model.design_points).any()
    with pytest.warns(gr.GpuriskWarning, match="3 of 6 scenarios are outside .* first row 3"):
        _, errors = model.predict(np.vstack([X, beyond]), standard_error=True)
    assert (errors[4] > errors[0]).all()


def test_threads_may_share_a_model(model):
    with ThreadPoolExecutor(4) as pool:
        for answer in pool.map(model.predict, [X] * 40):
            np.testing.assert_array_equal(answer, model.predict(X))


def test_names_stay_text(tmp_path):
    model = gr.load_metamodel(rewritten(tmp_path, input_names=["<b>", "\x1b[2J", "t"]))
    assert "&lt;b&gt;" in model._repr_html_()
    assert "\x1b" not in repr(model)
    assert "converged" in repr(model)
