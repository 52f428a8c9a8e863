"""The largest expected loss over generalised scenarios, one file for each method."""

from gpurisk.coherent.adaptive import Adaptive
from gpurisk.coherent.chen_dudewicz import ChenDudewicz
from gpurisk.coherent.multistage import Multistage
from gpurisk.coherent.procedure import coherent_risk
from gpurisk.coherent.result import CoherentResult
from gpurisk.coherent.two_stage import TwoStage

__all__ = ["Adaptive", "ChenDudewicz", "CoherentResult", "Multistage", "TwoStage", "coherent_risk"]
