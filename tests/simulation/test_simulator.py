import numpy as np
import pytest
from scipy import stats

import gpurisk as gr
from gpurisk.simulation import Sample, simulating
from tests.uncompiled import uncompiled


def normal(payoff=lambda x, z: x[..., 0] + z[..., 0], scenarios=lambda z: z):
    return gr.Problem(payoff, scenarios, inner_dim=1, outer_dim=2)


def test_scenarios_do_not_depend_on_their_count_and_a_pilot_gets_others(backend):
    with simulating(normal(), budget=1, seed=1, backend=backend) as simulator:
        drawn = simulator.scenarios(10), simulator.scenarios(5000)
        few, many, pilot = map(
            simulator.backend.to_host, (*drawn, simulator.scenarios(10, pilot=True))
        )
    np.testing.assert_array_equal(few, many[:10])
    assert not np.isin(pilot, few).any()
    assert stats.kstest(many.ravel(), "norm").pvalue > 1e-3


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        (lambda z: z.T, r"returned \(2, \d+\).*one row for each"),
        (lambda z: None, "returned NoneType"),
        (lambda z: np.where(z > 1, np.inf, z), r"NaN or infinity in scenario \d+; look for"),
    ],
)
def test_bad_scenario_functions(scenarios, message):
    with (
        pytest.raises(gr.InputError, match=message),
        simulating(normal(scenarios=scenarios), budget=1, seed=1) as simulator,
    ):
        simulator.scenarios(50)


@uncompiled()
def means_when_memory_holds(payoffs):
    def payoff(x, z):
        if len(x) * z.shape[1] > payoffs:
            raise MemoryError("no room")
        return x[..., 0] + z[..., 0]

    with simulating(normal(payoff), budget=10**6, seed=1, backend="numpy") as simulator:
        return Sample(simulator, simulator.scenarios(300)).add(100).mean, simulator.used


def test_running_out_of_memory_shrinks_the_tiles_and_changes_nothing():
    np.testing.assert_equal(means_when_memory_holds(2000), means_when_memory_holds(np.inf))


def test_running_out_of_memory_on_the_smallest_tiles_is_an_error():
    with pytest.raises(gr.BackendError, match="smallest tiles"):
        means_when_memory_holds(0)


def test_a_doubt_is_issued_once_when_the_run_ends():
    def run():
        with simulating(normal(), budget=1) as simulator:
            simulator.warn("a doubt")
            simulator.warn("a doubt")
        return simulator.result_fields()["warnings"]

    with pytest.warns(gr.GpuriskWarning) as caught:
        assert run() == ("a doubt",)
    assert [str(warning.message) for warning in caught] == ["a doubt"]
