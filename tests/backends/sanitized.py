"""Every kernel on small inputs, for a process that runs under AddressSanitizer."""

import numpy as np

from gpurisk.doctor.arrays import array_checks
from gpurisk_backends.cuda import source
from gpurisk_backends.cuda.backend import CupyBackend
from tests import books
from tests.backends.cases import Case
from tests.emulation import emulated_device


def main():
    source.CAPACITIES = (3,)  # one build, whose arrays these books fill exactly
    with emulated_device(sanitize=True):
        device = CupyBackend()
        for check in array_checks()[:4]:
            assert check.error(device) <= check.tolerance
        for model, split in [("heston", False), ("merton", True)]:
            case = Case(books.every_contract(), books.market(model), 2, split, horizon=0.2)
            case.moments(device, [33, 1])
            case.payoffs(device, 33)
            case.payoffs_on(device, np.zeros((case.problem.inner_dim, 2, 33)))
        print("clean", flush=True)
        # A column that is not there, to show that the sanitizer was watching.
        device.block_moments(device.xp.ones((1, 1, 999)), device.to_device([[0, 1]]))


if __name__ == "__main__":
    main()
