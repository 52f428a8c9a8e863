"""A synthetic variable annuity with a ratchet and guaranteed withdrawals, in a Python loop."""

import numpy as np

RATE, VOL, FEE, WITHDRAWAL = 0.03, 0.18, 0.012, 0.05
DT = 1 / 12


def month(xp, state, shock, discount, anniversary):
    """The account, the benefit base and the insurer's gain, a month on. `xp` is NumPy or JAX's."""
    account, base, gain = state
    account = account * xp.exp((RATE - VOL**2 / 2) * DT + VOL * DT**0.5 * shock)
    fee, due = FEE * DT * account, WITHDRAWAL * DT * base
    left = account - fee - due
    account = xp.maximum(left, 0)
    gain = gain + discount * (fee + xp.minimum(left, 0))
    return account, xp.maximum(base, account) if anniversary else base, gain


def payoff(x, z):
    state = x[..., 0], 100.0, 0.0
    for step in range(z.shape[-1]):
        discount = float(np.exp(-RATE * DT * (step + 1)))
        state = month(np, state, z[..., step], discount, step % 12 == 11)
    return state[2]


def accounts(z):
    return 100 * np.exp(VOL * z)
