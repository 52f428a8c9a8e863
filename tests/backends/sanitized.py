"""Every kernel on small inputs, for a process that runs under AddressSanitizer."""

import numpy as np

import gpurisk as gr
from gpurisk.doctor.arrays import array_checks
from gpurisk_backends.cuda.backend import CupyBackend
from gpurisk_backends.kernels.moments import block_moments
from tests import books
from tests.backends.cases import Case
from tests.emulation import emulated_device


def main():
    with emulated_device(sanitize=True):
        device = CupyBackend()
        for check in array_checks()[:4]:
            assert check.error(device) <= check.tolerance
        case = Case(books.every_contract(), books.market("merton"), 2, False, horizon=0.2)
        case.moments(device, [33, 17])
        case.payoffs(device, 33, common=True)
        case.payoffs_on(device, np.zeros((case.problem.inner_dim, 2, 5)))
        # Sobol draws with bridges, the state at the horizon, closed forms and grids.
        put = gr.American(underlying="A", right="put", strike=99, maturity=1)
        book = gr.portfolio_problem([put, *books.every_contract()[7:9]], books.market("vol shocks"))
        gr.expected_shortfall(book, level=0.9, budget=5000, seed=1, backend="cupy")
        print("clean", flush=True)
        # A column that is not there, to show that the sanitizer was watching.
        block_moments(device, device.xp.ones((1, 1, 999)), device.to_device([[1, 1]]))


if __name__ == "__main__":
    main()
