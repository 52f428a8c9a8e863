"""A user's array function as a graph, by calling it on stand-ins for its arguments."""

from gpurisk_backends.compiler.tracing.function import Function, LostUpdateError, in_library, trace
from gpurisk_backends.compiler.tracing.standin import UntraceableError

__all__ = ["Function", "LostUpdateError", "UntraceableError", "in_library", "trace"]
