"""A user's array function as a graph, by calling it on stand-ins for its arguments."""

from gpurisk_backends.compiler.tracing.function import Function, LostUpdateError, trace
from gpurisk_backends.compiler.tracing.standin import UntraceableError

__all__ = ["Function", "LostUpdateError", "UntraceableError", "trace"]
