"""Simulated positions in groups, each of which depends on a few columns of a scenario."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from gpurisk.problem import FEW_INPUTS
from gpurisk.scenarios.columns import NO_COLUMN, Columns

# Each is an output of a kernel, and a fit of its own.
_MOST_GROUPS = 512

Inputs = tuple[int, ...]


def grouped(reads: Mapping[int, Columns]) -> tuple[dict[int, int], tuple[Inputs, ...]]:
    """Each position's group, and each group's columns. These only guide a fit.

    Positions on the same underlyings go together. Where their paths so far are too many inputs,
    the group does without them. Whatever is left, such as a large basket, makes one last group.
    """
    if len(every := _inputs(reads.values(), paths=True)) <= FEW_INPUTS:
        return dict.fromkeys(reads, 0), (every,)
    by_spots = defaultdict(list)
    for place, columns in reads.items():
        by_spots[frozenset(columns.spots)].append(place)
    outputs, inputs, rest = dict[int, int](), list[Inputs](), list[int]()
    for places in by_spots.values():
        options = (_inputs((reads[at] for at in places), paths) for paths in (True, False))
        few = next((own for own in options if len(own) <= FEW_INPUTS), None)
        if few and len(inputs) < _MOST_GROUPS:
            outputs |= dict.fromkeys(places, len(inputs))
            inputs.append(few)
        else:
            rest += places
    if rest:
        outputs |= dict.fromkeys(rest, len(inputs))
        inputs.append(_inputs((reads[at] for at in rest), paths=True))
    return outputs, tuple(inputs)


def _inputs(every: Iterable[Columns], paths: bool) -> Inputs:
    found: set[int] = set()
    for columns in every:
        found.update(columns.spots, columns.vols)
        if paths:
            found.update(columns.carried, *columns.fixed)
    return tuple(sorted(found - {NO_COLUMN}))
