"""Which scenarios make up the tail, and with what weights."""

import math

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.errors import InputError


def tail_size(n_scenarios: int, level: float) -> float:
    """kp, made whole where only rounding keeps it from being so: 1000 * (1 - 0.99) exceeds 10."""
    size = n_scenarios * (1 - level)
    return float(round(size)) if abs(size - round(size)) <= 1e-15 * n_scenarios else size


def fewest_scenarios(level: float, tail: float = 1) -> int:
    """The smallest k whose tail holds `tail` scenarios."""
    count = math.floor(tail / (1 - level))
    return count if tail_size(count, level) >= tail else count + 1


def tail_weights(n_scenarios: int, level: float) -> Floats:
    """Weights of the ceil(kp) worst scenarios, worst first. They sum to 1 (Liu 2010, eq. 2.2)."""
    size = tail_size(n_scenarios, level)
    if size < 1:
        raise InputError(
            f"{n_scenarios:,} scenarios leave fewer than one in the tail at level {level:.10g}; "
            f"use at least {fewest_scenarios(level):,} scenarios, or a lower level"
        )
    return np.asarray(np.minimum(1, size - np.arange(math.ceil(size))) / size)


def lowest(values: Floats, count: int) -> Integers:
    """Indices of the `count` lowest values, in order, ties going to the earlier one."""
    candidates = np.flatnonzero(values <= np.partition(values, count - 1)[count - 1])
    return candidates[np.argsort(values[candidates], kind="stable")[:count]]


def outer_variance(tail_losses: Floats, weights: Floats, n_scenarios: int, level: float) -> float:
    """The variance of expected shortfall that comes from sampling the scenarios.

    It is Var((loss - VaR)+) / (k p^2), asymptotically. `tail_losses` are worst first.
    """
    excess = tail_losses - tail_losses[-1]
    spread = weights @ excess**2 - (1 - level) * (weights @ excess) ** 2
    return float(spread) / tail_size(n_scenarios, level)


def exact_shortfall(gains: Floats, level: float) -> float:
    """Expected shortfall of equally likely gains that are known exactly."""
    weights = tail_weights(len(gains), level)
    return float(-weights @ gains[lowest(gains, len(weights))])


class Distribution:
    """Losses with a mass each. A few may be negative, where they correct the others."""

    def __init__(self, losses: Floats, mass: Floats) -> None:
        order = np.argsort(-losses)
        ordered = losses[order]
        ends = np.flatnonzero(np.append(ordered[1:] != ordered[:-1], True))
        # Distinct losses, worst first, and the mass at or beyond each.
        self.losses, self.beyond = ordered[ends], np.cumsum(mass[order])[ends]

    def quantile(self, size: float) -> float:
        """The loss at which a tail of this mass ends."""
        return float(self.losses[self._edge(size)])

    def edge(self, size: float) -> tuple[float, float]:
        """The quantile, and the share of the mass at that very loss which the tail holds."""
        at = self._edge(size)
        before = self.beyond[at - 1] if at else 0.0
        return float(self.losses[at]), min(1.0, (size - before) / (self.beyond[at] - before or 1))

    def outline(self) -> tuple[Floats, Floats]:
        """Fewer losses and masses, with the most detail among the worst."""
        marks = np.unique(np.geomspace(1, len(self.losses), 2048).round().astype(int)) - 1
        return self.losses[marks], np.diff(self.beyond[marks], prepend=0)

    def shortfall(self, size: float) -> float:
        at = self._edge(size)
        return float(self.losses[at] - self.beyond[:at] @ np.diff(self.losses[: at + 1]) / size)

    def evenly(self, count: int) -> Floats:
        """So many equally likely losses, in rising order."""
        beyond = np.maximum.accumulate(self.beyond)
        places = beyond.searchsorted((np.arange(count) + 0.5) / count * beyond[-1])
        return np.asarray(self.losses[places[::-1]])

    def _edge(self, size: float) -> int:
        """Of the places where the mass reaches `size`, the one that the least range belies.

        Past a single mass heavier than the tail, the sums are too rough to count in full.
        """
        reached = self.beyond >= size * (1 - 1e-12)
        places = np.flatnonzero(reached & ~np.append(False, reached[:-1]))
        if len(places) < 2:
            return int(places[0]) if len(places) else len(reached) - 1
        steps = np.sign(size - self.beyond[: places[-1]]) * np.diff(self.losses[: places[-1] + 1])
        heaviest = np.maximum.accumulate(abs(np.diff(self.beyond[: places[-1]], prepend=0)))
        steps /= np.maximum(heaviest, size)
        return int(places[np.argmin(np.append(0, np.cumsum(steps))[places])])


def systematic(weights: Floats, count: int, start: float) -> Integers:
    """`count` places, each as often as its weight's share on average if `start` is uniform."""
    sums = np.cumsum(weights)
    found = sums.searchsorted((np.arange(count) + start) * (sums[-1] / count), "right")
    return np.asarray(np.minimum(found, len(weights) - 1))
