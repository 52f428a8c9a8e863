"""Stochastic kriging (Ankenman, Nelson and Staum 2010, as in Liu 2010, §3.3) and its designs."""

from gpurisk.proxies.kriging.data import Observations, Parameters, noise_of_means
from gpurisk.proxies.kriging.fit import fit_parameters
from gpurisk.proxies.kriging.model import KrigingModel

__all__ = ["KrigingModel", "Observations", "Parameters", "fit_parameters", "noise_of_means"]
