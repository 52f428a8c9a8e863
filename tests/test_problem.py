import numpy as np
import pandas as pd
import pytest

import gpurisk as gr
from gpurisk.problem import fixed_size


def payoff(x, z):
    return x[..., 0] + z[..., 0]


def test_a_table_is_copied_and_a_vector_is_one_column():
    given = np.array([1.0, 2.0, 3.0])
    problem = gr.Problem(payoff, given, inner_dim=1)
    given[0] = 9
    assert problem.scenarios.tolist() == [[1], [2], [3]]
    assert not problem.scenarios.flags.writeable
    assert repr(problem) == "Problem(3 fixed scenarios, inner_dim=1)"


def test_a_dataframe_keeps_its_labels():
    frame = pd.DataFrame({"spot": [1, 2], "vol": [0.1, 0.2]}, index=["calm", "crash"])
    problem = gr.Problem(payoff, frame, inner_dim=1)
    assert problem.scenarios.tolist() == [[1, 0.1], [2, 0.2]]
    assert problem.details.columns == ("spot", "vol")
    assert problem.details.rows == ("calm", "crash")


def test_sampled_scenarios_have_no_fixed_size():
    problem = gr.Problem(payoff, np.exp, inner_dim=1, outer_dim=2)
    assert fixed_size(problem) is None
    assert repr(problem) == "Problem(outer_dim=2, inner_dim=1)"


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_function_sees_the_documented_shapes_and_dtype(dtype, backend):
    seen = set()

    def watching(x, z):
        strikes = gr.like([1, 2], x)
        seen.add((x.shape[1:], len(z) in (1, len(x)), z.shape[2], x.dtype, z.dtype, strikes.dtype))
        return (x - strikes).sum(axis=-1) + z[..., 2]

    table = np.arange(200).reshape(100, 2)
    problem = gr.Problem(watching, table, inner_dim=3, dtype=dtype)
    gr.expected_shortfall(problem, budget=10_000, method="screening", seed=1, backend=backend)
    assert seen == {((1, 2), True, 3, *[np.dtype(dtype)] * 3)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"payoff": [1.0]}, "payoff must be a function"),
        ({"controls": 3}, "controls must be a function"),
        ({"inner_dim": 0}, "inner_dim must be at least 1"),
        ({"inner_dim": 1.5}, "inner_dim must be a whole number"),
        ({"dtype": int}, "float64 or float32"),
        ({"dtype": "money"}, "float64 or float32"),
        ({"scenarios": np.exp}, "need outer_dim"),
        ({"outer_dim": 1}, "leave it out with a fixed table"),
        ({"scenarios": []}, r"must have shape \(k, d\)"),
        ({"scenarios": 3.0}, r"must have shape \(k, d\)"),
        ({"scenarios": [[1, 2], [3]]}, "table of numbers"),
        ({"scenarios": pd.DataFrame({"day": ["Monday"]})}, "move dates and labels to the index"),
        ({"scenarios": [1, 2, np.nan]}, "scenario 2 holds NaN"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(gr.InputError, match=message) as caught:
        gr.Problem(**{"payoff": payoff, "scenarios": [1.0], "inner_dim": 1, **arguments})
    assert isinstance(caught.value, ValueError)
    assert isinstance(caught.value, gr.GpuriskError)
