"""A book's simulated part and scenarios, to put through each kernel of any backend."""

import numpy as np

import gpurisk as gr
from gpurisk_backends import COMMON, Draws
from gpurisk_backends.kernels.payoffs import PayoffKernels, given
from tests import books

MEMORY = 2**26


class Case:
    def __init__(self, positions, market, rows=3, split=True, **timing):
        problem = gr.portfolio_problem(positions, market, **timing)
        self.problem = problem = books.split(problem) if split else problem
        x = problem.scenarios(np.random.default_rng(1).standard_normal((rows, problem.outer_dim)))
        self.x, self.payoff = x.reshape(-1, x.shape[-1]), problem.payoff.simulated.payoff()

    def draws(self, backend, common=False):
        places = np.arange(len(self.x))
        scenarios, starts = ([COMMON], [9]) if common else (7 * places, 2**32 - 20 * places)
        return Draws(2**63 + 5, 4, backend.to_device(scenarios), backend.to_device(starts))

    def payoffs(self, backend, count, common=False):
        return self._values(backend, self.draws(backend, common), count)

    def payoffs_on(self, backend, z):
        return self._values(backend, given(backend, z), z.shape[2])

    def moments(self, backend, sizes):
        """For a case that is not split."""
        x, rows, own = map(backend.to_device, (self.x, np.arange(len(self.x))[::-1], sizes))
        blocks = x, rows, self.draws(backend), own, max(sizes)
        moments = PayoffKernels(backend, self.payoff).moments(*blocks, ((0, 0),), MEMORY)
        return [backend.to_host(part) for part in moments]

    def _values(self, backend, draws, count):
        x = backend.to_device(self.x)
        return backend.to_host(PayoffKernels(backend, self.payoff).values(x, draws, count, MEMORY))
