"""Backends that are ready for calls."""

import pytest

from gpurisk_backends import select_backend


def activated(name):
    chosen = select_backend(name)
    with chosen.activate():
        yield chosen


@pytest.fixture
def active(backend):
    yield from activated(backend)


@pytest.fixture
def cpu():
    yield from activated("numpy")


@pytest.fixture
def device(cuda):
    yield from activated(cuda)
