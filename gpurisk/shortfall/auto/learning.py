"""How far a pair of looks should move what is expected of a scenario's loss.

The product of two independent departures from an expectation measures its squared error, whatever
the noise. This only ranks scenarios, so a poor guess costs accuracy, and not the interval.
"""

from typing import NamedTuple

import numpy as np

from gpurisk.arrays import Floats, Integers

# Rows of like loss share estimates of noise and error, in up to so many bands of at least so many.
_MOST_BANDS, _SMALLEST_BAND = 8, 48
# Standard errors that put a finding about one row beyond doubt, and that make one about a band
# likely. Rows are many and their noise has fat tails.
SURPRISE, _LIKELY = 5, 2.5


class Lesson(NamedTuple):
    # What the errors that rows share make of each loss; and that, or else a row's own surprise.
    expected: Floats
    losses: Floats
    # The variances of the first of those, and of the mean of each row's looks.
    variance: Floats
    noise: Floats

    def of(self, rows: Integers) -> "Lesson":
        return Lesson(*(each[rows] for each in self))


def learnt(expected: Floats, seen: Floats, jump: float, earlier: Lesson | None = None) -> Lesson:
    """From (2, rows) looks. One jump that they did not see would move their mean by `jump`.

    `earlier` is what the last round made of these rows.
    """
    count = int(np.clip(len(expected) // _SMALLEST_BAND, 1, _MOST_BANDS))
    bands = np.empty(len(expected), np.int64)
    bands[np.argsort(expected)] = np.arange(len(expected)) * count // len(expected)
    sizes = np.bincount(bands)[bands]

    def pooled(values: Floats) -> Floats:
        return np.asarray(np.bincount(bands, values)[bands] / sizes)

    own, errors = (seen[0] - seen[1]) ** 2 / 4, seen - expected
    usual = pooled(own) + jump**2 / sizes
    if earlier is not None:
        own = np.maximum(own, earlier.noise * usual / pooled(earlier.noise).clip(1e-300))
    noise, most_noise = (own + usual) / 2, np.maximum(own, usual).clip(jump**2)
    wrong = np.zeros(len(own), bool)
    for _ in range(3):
        shared = np.prod([each - pooled(each) for each in errors * ~wrong], axis=0)
        error = pooled(shared)
        wrong = errors[0] * errors[1] > SURPRISE**2 * (most_noise + error.clip(0))
    doubt = np.sqrt(pooled((shared - error) ** 2) / sizes)
    # An error that a band is too small to show may be evident overall, or left from the last round.
    overall = error.mean() - _LIKELY * np.sqrt(np.mean(doubt**2) / count)
    plausible = np.maximum(overall, 0 if earlier is None else pooled(earlier.variance))
    error = np.maximum(error - _LIKELY * doubt, np.minimum(plausible, error)).clip(0)
    mean = seen.mean(axis=0)
    trust = np.divide(error, error + noise, out=np.ones(len(noise)), where=noise > 0)
    shrunk = np.where(trust == 1, mean, expected + trust * (mean - expected))
    return Lesson(shrunk, np.where(wrong, mean, shrunk), trust * noise, noise)
