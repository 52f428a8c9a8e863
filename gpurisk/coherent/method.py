"""What a coherent-risk method is given, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from gpurisk import checks
from gpurisk.arrays import Floats, Integers
from gpurisk.coherent.precision import Precision, Request
from gpurisk.simulation import Sample, Simulator
from gpurisk_backends import Array


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Where screening left off: `rows` of `sample` survive, and need `sizes` payoffs each.

    `scenarios` are their places in the problem's table.
    """

    sample: Sample
    rows: Integers
    scenarios: Integers
    sizes: Floats
    precision: Precision


@dataclass(frozen=True, kw_only=True)
class CoherentMethod(ABC):
    """The settings that every method has."""

    name: ClassVar[str]
    first_stage_size: int | None = None
    upper_share: float = 0.2

    def __post_init__(self) -> None:
        if self.first_stage_size is not None:
            size = checks.whole("first_stage_size", self.first_stage_size, 2)
            object.__setattr__(self, "first_stage_size", size)
        checks.within("upper_share", self.upper_share, 0.001, 0.999)

    @abstractmethod
    def _plan(self, simulator: Simulator, x: Array, request: Request) -> Plan: ...


@dataclass(frozen=True, kw_only=True)
class ScreeningMethod(CoherentMethod):
    """A method that drops scenarios, and pays for that out of the upper limit's error."""

    screening_share: float = 0.2

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.within("screening_share", self.screening_share, 0.001, 0.9)
