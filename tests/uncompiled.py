"""For tests that watch a payoff's calls: it runs as array code, with no trace and no pilot."""

from contextlib import contextmanager
from unittest import mock

from gpurisk.problem import Vetted
from gpurisk.simulation.functions.array_code import ArrayCode
from gpurisk.simulation.functions.vetting import Vetting


def _as_array_code(self, name, function, *_):
    code = ArrayCode(name, function)
    code.grows = False
    return Vetted(code, None, 1)


@contextmanager
def uncompiled():
    with mock.patch.object(Vetting, "payoff", _as_array_code):
        yield
