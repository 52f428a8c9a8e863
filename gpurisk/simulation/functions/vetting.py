"""Deciding how to run each of a user's functions, and keeping what the result must say of that."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.problem import Sampler, Vetted
from gpurisk.simulation.evaluator import Evaluator, Work
from gpurisk.simulation.functions import pilot
from gpurisk.simulation.functions.array_code import ArrayCode, Growing, lost_update
from gpurisk.simulation.functions.slips import RANDOM, Trial
from gpurisk.simulation.memory import MemoryCap
from gpurisk.text import listed
from gpurisk_backends import Backend
from gpurisk_backends.compiler.program import Program
from gpurisk_backends.compiler.tracing import Function, LostUpdateError, UntraceableError, trace
from gpurisk_backends.kernels.traced import TracedPayoff, TracedScenarios

COMPILED = "compiled"
_MOST_NAMED = 3
_MOST_INSTRUCTIONS = 2**16
_DISAGREES = (
    "its kernel gave other values than it did, as when an array from np.zeros is updated under "
    "another name"
)


class VettedSampler(NamedTuple):
    call: Sampler  # takes normals on the device
    compiled: bool
    some: Floats  # a few of its scenarios


class Vetting:
    """For one run. A function is traced anew in each, as the globals that it reads may change."""

    def __init__(self, backend: Backend, memory: MemoryCap) -> None:
        self._backend, self._memory = backend, memory
        self._done: dict[Any, tuple[Any, Vetted]] = {}
        self._codes: list[ArrayCode] = []
        self._programs: set[Program] = set()
        self._reasons: dict[str, str] = {}
        self.slips: dict[str, str] = {}
        self._not_finite: dict[str, None] = {}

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

    @property
    def suspects(self) -> str:
        """What the pilots saw that could explain a NaN, to follow an error's message."""
        found = [f". {name} {slip}" for name, slip in list(self.slips.items())[:_MOST_NAMED]]
        if names := [name for name in self._not_finite if name.startswith("position")]:
            found.append(f". In a pilot, that came from {listed(names, _MOST_NAMED)}")
        return "".join(found)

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
        key, dtype = (id(function), x.shape[1], dimensions, stacked), np.dtype(dtype)
        if key not in self._done:
            code, z = ArrayCode(name, function, stacked), pilot.pilot_draws(dimensions, dtype)

            def in_kernel(traced: Function) -> Any:
                payoff = TracedPayoff(traced, dimensions, dtype)
                work = Work(payoff, None, None, dimensions, dtype, payoff.columns, outputs)
                evaluator = Evaluator(work, self._backend, self._memory)
                found = evaluator.on(self._backend.to_device(x), z.transpose(2, 0, 1))
                return found.transpose(1, 2, 0)

            traced, values = self._tried(code, [x.astype(dtype)[:, None], z], in_kernel)
            # The function is kept, so that its id stays its own.
            self._done[key] = function, Vetted(code, traced, values.shape[2])
        return self._done[key][1]

    def sampler(self, function: Callable[..., Any], dimensions: int, dtype: Any) -> VettedSampler:
        code, backend = ArrayCode("scenarios", function), self._backend
        z = pilot.pilot_draws(dimensions, dtype)[:, :8:2].reshape(-1, dimensions)

        @cache
        def compiled(traced: Function) -> Sampler:
            return partial(TracedScenarios(backend, traced, dtype), memory=self._memory.tile)

        traced, values = self._tried(
            code, [z], lambda traced: backend.to_host(compiled(traced)(backend.to_device(z)))
        )
        some = pilot.pilot_scenarios(values, None)
        return VettedSampler(compiled(traced) if traced else code, traced is not None, some)

    def _tried(
        self, code: ArrayCode, arguments: list[Any], in_kernel: Callable[[Function], Any]
    ) -> tuple[Function | None, Any]:
        """The traced function if its kernel agrees with it, and its values on the pilot."""
        self._codes.append(code)
        call, (traced, to_measure) = partial(self._anywhere, code), _traced(code, arguments)
        with np.errstate(all="ignore"):
            if isinstance(traced, UntraceableError):
                values, operations = pilot.ending(code.name, call, arguments)
            else:
                values = call(*arguments)
            trial = Trial(call, arguments, values)
            if isinstance(traced, _RandomError) or trial.is_random(code.function):
                slip: str | None = RANDOM
            elif isinstance(traced, UntraceableError):
                slip = trial.dependence(operations)
            else:
                # A graph mixes nothing, but a rare draw would have been taken for a constant.
                slip = RANDOM if to_measure and trial.is_rarely_random() else None
        if slip:
            self.slips[code.name] = slip
        if not np.isfinite(values).all():
            self._not_finite[code.name] = None
        if isinstance(traced, UntraceableError):
            why = str(traced)
        elif slip:
            why = f"it {slip.partition(':')[0]}"
        elif not self._has_room_for(traced.program):
            why = "the functions before it are as much as one kernel can hold"
        elif not pilot.agree(in_kernel(traced).reshape(values.shape), values, trial.single):
            why = _DISAGREES
        else:
            self._programs.add(traced.program)
            return traced, values
        self._reasons.setdefault(code.name, why)
        return None, values

    def _has_room_for(self, program: Program) -> bool:
        taken = sum(len(each.instructions) for each in self._programs)
        return program in self._programs or taken <= _MOST_INSTRUCTIONS

    def _anywhere(self, code: ArrayCode, *arguments: Any, kind: type[Growing] = Growing) -> Any:
        """On the host, unless the function was written for the device alone. Columns come last."""
        try:
            found = code(*arguments, kind=kind)
        except Exception:
            if self._backend.xp is np:
                raise
            found = self._backend.to_host(code(*map(self._backend.to_device, arguments)))
        return np.moveaxis(found, 0, -1) if len(arguments) > 1 else found


class _RandomError(UntraceableError):
    """Two traces on the same stand-ins differ."""


def _traced(code: ArrayCode, arguments: list[Any]) -> tuple[Function | UntraceableError, bool]:
    """Also whether it makes plain arrays to the measure of its tile."""
    widths, shapes = [each.shape[-1] for each in arguments], (set[Any](), set[Any]())

    def attempt(other: bool) -> Function:
        return trace(code.function, widths, arguments[0].dtype, other, shapes[other])

    try:
        if (traced := attempt(other=False)) == attempt(other=True):
            return traced, shapes[0] != shapes[1]
        if traced != attempt(other=False):
            return _RandomError(f"it {RANDOM}"), True
    except LostUpdateError:
        raise lost_update(code.name) from None
    except UntraceableError as error:
        return error, True
    return UntraceableError("it depends on the number of scenarios or replications"), True
