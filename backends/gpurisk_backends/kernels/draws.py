"""Normals inside a kernel: Philox or scrambled Sobol, with bridges and antithetic pairs."""

from typing import Any, NamedTuple

import numpy as np

from gpurisk_backends.base import Array, Backend
from gpurisk_backends.compiler import polynomials
from gpurisk_backends.compiler.graph import Node, as_node, fma, pure
from gpurisk_backends.compiler.maths import copysign, horner, normal_log, quantile_ratio
from gpurisk_backends.compiler.operations import F32, I32, U32
from gpurisk_backends.compiler.program import LANES
from gpurisk_backends.compiler.statements import Buffer, Rows, Variable, loop, parameter, pick, when

# The scenario number of common random numbers.
COMMON = 2**32 - 1
MAX_DIMENSIONS = 2**22
MAX_REPLICATIONS = 2**44
# Philox gives four dimensions at a time, so a window of them can spill over each end by three.
SPILL = 6
_LANE_BITS = LANES.bit_length() - 1


class Plan(NamedTuple):
    """Dimensions that take a Sobol coordinate, and plane rotations that then mix dimensions.

    Both are in the order of their dimensions, a path's rotations counting as at its first.
    """

    # int32, (dimensions + 1, 2): how many coordinates, and how many rotations, come before each.
    before: Array
    driven: Array  # int32: each coordinate's dimension
    planes: Array  # int32, (rotations, 2): a and b, which become c a + s b and s a - c b
    angles: Array  # float32, (rotations, 2): c and s


class Draws(NamedTuple):
    """The address of runs of standard normals, one run for each entry of the two arrays.

    Dimensions 4g to 4g + 3 of point r are the Box-Muller transform, in single precision, of
    Philox4x32-10 with key (seed mod 2^32, seed >> 32) and counter
    (r mod 2^32, g + (r >> 32 << 20), scenario, stream). Replication r is point r, or if
    `antithetic`, point r >> 1 with the sign that its last bit gives.

    With a `plan`, `scenarios` also number the sequences of `generators`. The points in a task must
    then be of one sequence, and differ only in their last five bits.
    """

    seed: int
    stream: int
    scenarios: Array  # int64, on the device
    starts: Array  # int64, on the device: each run's first replication
    antithetic: bool = False
    plan: Plan | None = None
    # uint32, (sequences, 1 + bits, coordinates): a digital shift, then the direction numbers.
    # There are at least five bits, and LANES spare coordinates at the end.
    generators: Array = None
    # In place of all of the above: float32 normals, (rounds of all tasks, dimensions, LANES).
    given: Array = None

    def arguments(self, backend: Backend) -> dict[str, Any]:
        def nothing(dtype: Any) -> Array:
            return backend.xp.empty(0, dtype)

        plan = self.plan or Plan(nothing(I32), nothing(I32), nothing(I32), nothing(F32))
        _, rows, coordinates = self.generators.shape if self.plan else (0, 0, 0)
        return {
            **plan._asdict(),
            **{"key_low": self.seed % 2**32, "key_high": self.seed >> 32, "stream": self.stream},
            **{"scenarios": self.scenarios, "starts": self.starts},
            **{"antithetic": int(self.antithetic), "planned": int(self.plan is not None)},
            **{"bits": rows - 1, "coordinates": coordinates},
            "generators": self.generators if self.plan else nothing(U32),
            "given_rows": 0 if self.given is None else self.given.shape[1],
            "given": nothing(F32) if self.given is None else self.given,
        }


def philox(counters: list[list[Any]], key: list[Any]) -> list[Any]:
    """Philox4x32-10 (Salmon et al. 2011): four words for each counter, whose rounds go in step."""
    for _ in range(10):
        counters = [_round(counter, key) for counter in counters]
        key = [key[0] + 0x9E3779B9, key[1] + 0xBB67AE85]
    return [word for words in counters for word in words]


def _round(c: list[Any], key: list[Any]) -> list[Any]:
    factors = as_node(0xD2511F53, U32), as_node(0xCD9E8D57, U32)
    high = [pure("high_product", U32, c[2 * at], factors[at]) for at in (0, 1)]
    low = [c[2 * at] * factors[at] for at in (0, 1)]
    return [high[1] ^ (c[1] ^ key[0]), low[1], high[0] ^ (c[3] ^ key[1]), low[0]]


def box_muller(radial: Any, angular: Any, sign_bit: Any) -> tuple[Any, Any]:
    """Two normals from two words. The angle spans half a turn, and its last bit flips it over."""
    uniform = fma((radial >> 1).astype(I32).astype(F32), 2.0**-31, 2.0**-32)
    radius = _flipped(np.sqrt(normal_log(uniform, times=-2)), angular << 31 ^ sign_bit)
    t = angular.astype(I32).astype(F32) * 2.0**-32
    cosine, sine = (horner(fit, t * t) for fit in (polynomials.COSINE, polynomials.SINE))
    return radius * cosine, radius * (sine * t)


def sobol_normal(word: Any) -> Any:
    """As a signed number, a word's size is its distance from the nearer end of the range."""
    signed = word.astype(I32).astype(F32) + 0.5
    twice = abs(signed) * 2.0**-31
    return copysign((1 - twice) * quantile_ratio(normal_log(twice * (2 - twice), times=-1)), signed)


class Source:
    """The draws of replication `start + step` in each lane, at `slot` in `Draws.given`."""

    def __init__(self, scenario: Node, start: Node, step: Node, slot: Any) -> None:
        paired = parameter("antithetic")
        self._scenario = scenario
        self._given = Rows(Buffer("given", F32), slot * parameter("given_rows") * LANES)
        # The point's two words. What a round adds has 32 bits, which is half the work.
        point, added = start >> paired, (start & paired).astype(U32) + step.astype(U32)
        self._flip = (added & paired.astype(U32)) << 31
        self._low = point.astype(U32) + (added >> paired.astype(U32))
        self._high = (point >> 32).astype(U32) + (self._low < point.astype(U32)).astype(U32)

    def fill(self, rows: Rows, first: Any, count: Any) -> None:
        """Put dimension d in ``rows[d - (first & ~3)]``. No path may be cut by these limits."""
        base, first, stop = (as_node(each, I32) for each in (first & ~3, first, first + count))
        with when(parameter("given_rows") != 0), loop(first, stop) as dimension:
            rows[dimension - base] = self._given[dimension]
        with when(parameter("given_rows") == 0):
            driven = Variable(0, I32, varying=False)
            with when(parameter("planned") != 0):
                driven.value = _before(stop, 0) - _before(first, 0)
            with when(driven.value < stop - first):
                self._independent(rows, base, stop - base)
            with when(parameter("planned") != 0):
                self._coordinates(rows, _before(first, 0), _before(stop, 0), base)
                _rotate(rows, _before(first, 1), _before(stop, 1), base)

    def _independent(self, rows: Rows, base: Any, count: Any) -> None:
        """In two passes, as a short loop overlaps its rounds better than a long one."""
        key = [parameter(name).astype(U32) for name in ("key_low", "key_high")]
        low, high = self._low, self._high << 20
        rest = [self._scenario.astype(U32), parameter("stream").astype(U32)]

        def write(first: Any, groups: int) -> None:
            numbers = [((base >> 2) + first + at).astype(U32) for at in range(groups)]
            for at, word in enumerate(philox([[low, high + n, *rest] for n in numbers], key)):
                rows[4 * first + at] = word.view(F32)

        # Each round waits for the last, so a processor has room for two counters.
        groups = count + 3 >> 2
        with loop(0, groups >> 1) as both:
            write(2 * both, 2)
        with when(groups & 1):
            write(groups - 1, 1)
        with loop(0, count + 1 >> 1) as pair:
            radial, angular = (rows[2 * pair + at].view(U32) for at in (0, 1))
            rows[2 * pair], rows[2 * pair + 1] = box_muller(radial, angular, self._flip)

    def _coordinates(self, rows: Rows, first: Any, stop: Any, base: Any) -> None:
        """The bits that the lanes share are folded in for LANES coordinates at a time."""
        generators, width = Buffer("generators", U32), parameter("coordinates")
        bits, point = parameter("bits"), self._low
        sequence = pick(self._scenario) * (bits + 1) * width
        with loop(0, stop - first + LANES - 1 >> _LANE_BITS) as chunk:
            start = first + chunk * LANES
            shared = Variable(generators.load(sequence + start, lanes=True), U32)
            with loop(_LANE_BITS, bits) as bit:
                numbers = generators.load(sequence + start + (bit + 1) * width, lanes=True)
                shared.value ^= numbers & -(pick(point) >> bit.astype(U32) & 1)
            words = shared.value
            with loop(start, np.minimum(start + LANES, stop)) as coordinate:
                word: Any = pick(words, coordinate - start)
                for own in range(_LANE_BITS):
                    number = generators[sequence + (own + 1) * width + coordinate]
                    word ^= number & -(point >> own & 1)
                z = _flipped(sobol_normal(word), self._flip)
                rows[Buffer("driven", I32)[coordinate] - base] = z


def _flipped(z: Any, sign_bit: Any) -> Any:
    return (z.view(U32) ^ sign_bit).view(F32)


def _before(dimension: Any, which: int) -> Any:
    return Buffer("before", I32).load(2 * dimension, which)


def _rotate(rows: Rows, first: Any, stop: Any, base: Any) -> None:
    with loop(first, stop) as rotation:
        left, right = (Buffer("planes", I32).load(2 * rotation, at) - base for at in (0, 1))
        cosine, sine = (Buffer("angles", F32).load(2 * rotation, at) for at in (0, 1))
        a, b = rows[left], rows[right]
        rows[left], rows[right] = fma(cosine, a, sine * b), fma(sine, a, -cosine * b)
