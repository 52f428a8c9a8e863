"""The settings of `fit_metamodel`."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from gpurisk import checks
from gpurisk.errors import FieldError
from gpurisk.proxies.kriging.data import TRENDS

MOST_POINTS = 4_000


@dataclass(frozen=True, kw_only=True)
class CrossValidation:
    """Add payoffs and design points until points left out are predicted well (Liu 2010, §4.3).

    Parameters
    ----------
    interior_points
        First design points inside the boundary. By default 5 for each dimension, from 10 to 100.
    max_points
        No design point is added beyond this many.
    first_stage_size
        Payoffs that each design point starts with (n0). By default 5,000, or what half of the
        budget allows.
    coverage
        The probability of the cube whose corners bound the design (p), where corners are used.
    confidence
        Of the half-width of each design point's mean (1 - alpha).
    floor
        A price below this share of the output's typical size is held to the tolerance of that
        share. Without it, a price that falls to zero or changes sign could never pass.
    classes
        A label for each output. Only the noisiest output of each class is validated.
    trend
        ``"linear"`` or ``"constant"``.

    Examples
    --------
    >>> CrossValidation(classes=["puts", "puts", "calls"]).classes
    ('puts', 'puts', 'calls')
    """

    interior_points: int | None = None
    max_points: int = 400
    first_stage_size: int | None = None
    coverage: float = 0.99
    confidence: float = 0.9
    floor: float = 0.1
    classes: Sequence[Hashable] | None = None
    trend: str = "linear"

    def __post_init__(self) -> None:
        checked = {
            "max_points": checks.whole("max_points", self.max_points, 8, MOST_POINTS),
            "coverage": checks.probability_level("coverage", self.coverage),
            "confidence": checks.probability_level("confidence", self.confidence),
            "floor": checks.within("floor", self.floor, 0, 1),
            "classes": None if self.classes is None else _labels(self.classes),
        }
        for name, low, high in (
            ("interior_points", 2, MOST_POINTS),
            ("first_stage_size", 10, 2**62),
        ):
            if getattr(self, name) is not None:
                checked[name] = checks.whole(name, getattr(self, name), low, high)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        checks.one_of("trend", self.trend, TRENDS)


def _labels(classes: object) -> tuple[Hashable, ...]:
    if isinstance(classes, Iterable) and not isinstance(classes, str | Mapping | set | frozenset):
        labels = tuple(classes)
        if all(isinstance(label, Hashable) for label in labels):
            return labels
    raise FieldError("classes", "must be a list with one label for each output, in their order")
