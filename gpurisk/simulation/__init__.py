"""The one place that simulates. Procedures ask a `Simulator` for a `Sample` or a `PairedSample`."""

from gpurisk.simulation.paired import PairedSample, Pairs
from gpurisk.simulation.run import simulating
from gpurisk.simulation.sample import Sample
from gpurisk.simulation.simulator import Simulator

__all__ = ["PairedSample", "Pairs", "Sample", "Simulator", "simulating"]
