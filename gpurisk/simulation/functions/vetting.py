"""Deciding how to run each of a user's functions, and keeping what the result must say of that."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.problem import Vetted
from gpurisk.simulation.evaluator import Evaluator, Work
from gpurisk.simulation.functions import pilot
from gpurisk.simulation.functions.array_code import ArrayCode, Growing
from gpurisk.simulation.memory import MemoryCap
from gpurisk.text import listed
from gpurisk_backends import Array, Backend
from gpurisk_backends.compiler.program import Program
from gpurisk_backends.compiler.tracing import Function, UntraceableError, trace
from gpurisk_backends.kernels.traced import TracedPayoff, TracedScenarios

COMPILED = "compiled"
_MOST_NAMED = 3
_MOST_INSTRUCTIONS = 2**16


class Vetting:
    """For one run. A function is traced anew in each, as the globals that it reads may change."""

    def __init__(self, backend: Backend, memory: MemoryCap) -> None:
        self._backend, self._memory = backend, memory
        self._done: dict[Any, tuple[Any, Vetted]] = {}
        self._codes: list[ArrayCode] = []
        self._programs: set[Program] = set()
        self._reasons: dict[str, str] = {}
        self.slips: dict[str, str] = {}

    @property
    def kernel(self) -> str:
        texts = [f"{name} ran as array code: {why}" for name, why in self._reasons.items()]
        more = [f"and so did {len(texts) - _MOST_NAMED:,} more"] * (len(texts) > _MOST_NAMED)
        return "; ".join(texts[:_MOST_NAMED] + more) or COMPILED

    @property
    def warnings(self) -> list[str]:
        doubts = [
            f"{name} {slip}. Each value must come from its own scenario and its own z alone, so "
            "the estimate may be wrong and has no error bar"
            for name, slip in list(self.slips.items())[:_MOST_NAMED]
        ]
        if moved := [code for code in self._codes if code.host_reason]:
            doubts.append(
                f"{listed([code.name for code in moved], _MOST_NAMED)} ran on the CPU, which is "
                f"slow, as it could not be compiled and fails on the GPU ({moved[0].host_reason})"
            )
        return doubts

    def payoff(
        self,
        name: str,
        function: Callable[..., Any],
        x: Floats,
        dimensions: int,
        dtype: Any = np.float64,
        stacked: bool = False,
        outputs: bool = False,
    ) -> Vetted:
        key = id(function), x.shape[1], dimensions, stacked
        if key not in self._done:
            code, z = ArrayCode(name, function, stacked), pilot.pilot_draws(dimensions, dtype)

            def in_kernel(traced: Function) -> Any:
                payoff = TracedPayoff(traced, dimensions, np.dtype(dtype))
                work = Work(
                    payoff, None, None, dimensions, np.dtype(dtype), payoff.columns, outputs
                )
                found = Evaluator(work, self._backend, self._memory).on(
                    self._backend.to_device(x), z.transpose(2, 0, 1)
                )
                return found.transpose(1, 2, 0)

            traced, values = self._tried(code, [x.astype(dtype)[:, None], z], in_kernel)
            self._done[key] = function, Vetted(code, traced, values.shape[2])
        return self._done[key][1]

    def sampler(
        self, function: Callable[..., Any], dimensions: int, dtype: Any
    ) -> tuple[Callable[[Array], Array], bool, Floats]:
        """A function from device normals to scenarios, whether it is compiled, and a few of them."""
        code, backend = ArrayCode("scenarios", function), self._backend
        z = pilot.pilot_draws(dimensions, dtype, pilot.SCENARIOS)[:, ::2][:, :4].reshape(
            -1, dimensions
        )
        made: list[TracedScenarios] = []

        def in_kernel(traced: Function) -> Any:
            made.append(TracedScenarios(backend, traced, np.dtype(dtype)))
            return backend.to_host(made[0](backend.to_device(z), self._memory.tile))

        traced, values = self._tried(code, [z], in_kernel)
        call = partial(made[0], memory=self._memory.tile) if traced else code
        return call, traced is not None, pilot.pilot_scenarios(values, None)

    def _tried(
        self, code: ArrayCode, arguments: list[Any], in_kernel: Callable[[Function], Any]
    ) -> tuple[Function | None, Any]:
        """The traced function if its kernel agrees with it, and its values on the pilot."""
        self._codes.append(code)
        widths, dtype = [each.shape[-1] for each in arguments], arguments[0].dtype
        traced, why, too_large = None, None, False
        try:
            traced = trace(code.function, widths, dtype, other=False)
            if traced != trace(code.function, widths, dtype, other=True):
                random = traced != trace(code.function, widths, dtype, other=False)
                why = _RANDOM if random else "it depends on the number of scenarios or replications"
        except UntraceableError as error:
            why, too_large = str(error), error.too_large

        def call(*given: Any, kind: type[Growing] = Growing) -> Any:
            found = self._anywhere(code, given, kind)
            return np.moveaxis(found, 0, -1) if len(given) > 1 else found

        with np.errstate(all="ignore"):
            if too_large:
                pilot.ending(
                    code.name,
                    lambda kind: call(
                        *(a[:2, :2] if a.ndim > 2 else a[:2] for a in arguments), kind=kind
                    ),
                )
            values = call(*arguments)
            single = np.float32 in (dtype, values.dtype)
            slip = pilot.slip_in(call, arguments, values, single) or (
                why if why is _RANDOM else None
            )
        if slip:
            self.slips[code.name] = slip
            why = why or f"it {slip.partition(':')[0]}"
        if traced and not why and traced.program not in self._programs:
            if sum(len(each.instructions) for each in self._programs) > _MOST_INSTRUCTIONS:
                why = "the functions before it are as much as one kernel can hold"
            self._programs |= set() if why else {traced.program}
        if (
            traced
            and not why
            and not pilot.agree(in_kernel(traced).reshape(values.shape), values, single)
        ):
            why = "its kernel gave other values than the function did"
        if why:
            self._reasons.setdefault(code.name, f"it {why}" if why is _RANDOM else why)
        return None if why else traced, values

    def _anywhere(self, code: ArrayCode, arguments: Any, kind: type[Growing]) -> Any:
        """On the host, unless the function was written for the device alone."""
        try:
            return code(*arguments, kind=kind)
        except Exception:
            if self._backend.xp is np:
                raise
        return self._backend.to_host(code(*map(self._backend.to_device, arguments)))


_RANDOM = "draws random numbers of its own"
