"""A book's table and scenarios, to put through each kernel of any backend."""

import numpy as np

import gpurisk as gr
from gpurisk_backends import COMMON, Draws


class Case:
    def __init__(self, positions, market, rows=3, split=True, **timing):
        problem = gr.portfolio_problem(positions, market, **timing)
        self.problem = problem = problem.details.variant(split=split)
        x = problem.scenarios(np.random.default_rng(1).standard_normal((rows, problem.outer_dim)))
        self.x, self.table = x.reshape(-1, x.shape[-1]), problem.details.fused.table

    def draws(self, backend, common=False):
        places = np.arange(len(self.x))
        scenarios, starts = ([COMMON], [9]) if common else (7 * places, 2**32 - 20 * places)
        return Draws(2**63 + 5, 4, backend.to_device(scenarios), backend.to_device(starts))

    def payoffs(self, backend, count, common=False):
        book, x = backend.load_book(self.table), backend.to_device(self.x)
        return backend.to_host(backend.book_payoffs(book, x, self.draws(backend, common), count))

    def payoffs_on(self, backend, z):
        book, x = backend.load_book(self.table), backend.to_device(self.x)
        return backend.to_host(backend.book_payoffs_on(book, x, backend.to_device(z, np.float32)))

    def moments(self, backend, sizes):
        book, x = backend.load_book(self.table), backend.to_device(self.x)
        rows = backend.to_device(np.arange(len(x))[::-1])
        moments = backend.book_moments(book, x, rows, self.draws(backend), backend.to_device(sizes))
        return [backend.to_host(part) for part in moments]
