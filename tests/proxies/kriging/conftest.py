import pytest

from gpurisk.simulation.run import chosen_backend


@pytest.fixture
def device(backend):
    chosen = chosen_backend(backend)
    with chosen.activate():
        yield chosen


@pytest.fixture
def cpu():
    chosen = chosen_backend("numpy")
    with chosen.activate():
        yield chosen
