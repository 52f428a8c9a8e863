import warnings

import pytest

import gpurisk as gr


@pytest.fixture
def quietly():
    """For tests that read a result's own `warnings`."""
    with warnings.catch_warnings(action="ignore", category=gr.GpuriskWarning):
        yield
