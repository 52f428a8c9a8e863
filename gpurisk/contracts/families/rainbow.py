"""Calls and puts on several prices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpurisk import checks
from gpurisk.contracts.flows import Claim
from gpurisk.contracts.option import SIGNS, CallOrPut, Option, Vanilla, per_underlying
from gpurisk.limits import MAX_UNDERLYINGS


class OnSum(Vanilla):
    combine = np.add


class OnLargest(Vanilla):
    combine = np.maximum


class OnSmallest(Vanilla):
    combine = np.minimum


@dataclass(frozen=True, kw_only=True)
class Weighted(Option):
    """On several prices, each times its weight. Weights of 1 / initial price give returns."""

    weights: Sequence[float] | None = None

    _most_underlyings: ClassVar[int] = MAX_UNDERLYINGS
    _signed_weights: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights is not None:
            check = checks.finite if self._signed_weights else checks.positive
            object.__setattr__(self, "weights", per_underlying(self, "weights", check))


@dataclass(frozen=True, kw_only=True)
class Basket(CallOrPut, Weighted):
    """A call or put on the weighted sum, by default the mean. A negative weight makes a spread."""

    _signed_weights: ClassVar[bool] = True
    _lowest_strike: ClassVar[float] = float("-inf")

    def _claim(self, bare: Claim) -> Claim:
        weights = self.weights or [1 / len(bare.members)] * len(bare.members)
        return bare.weighted(weights)._replace(flows=OnSum(self.strike, SIGNS[self.right]))


@dataclass(frozen=True, kw_only=True)
class BestOf(CallOrPut, Weighted):
    """A call or put on the largest weighted price. Weights are 1 by default."""

    def _claim(self, bare: Claim) -> Claim:
        claim = bare.weighted(self.weights) if self.weights else bare
        return claim._replace(flows=OnLargest(self.strike, SIGNS[self.right]))


@dataclass(frozen=True, kw_only=True)
class WorstOf(CallOrPut, Weighted):
    """A call or put on the smallest weighted price. Weights are 1 by default."""

    def _claim(self, bare: Claim) -> Claim:
        claim = bare.weighted(self.weights) if self.weights else bare
        return claim._replace(flows=OnSmallest(self.strike, SIGNS[self.right]))
