"""Philox4x32-10 (Salmon et al. 2011) on many counters at once, written as LLVM vectors.

LLVM's own vectoriser takes too few counters at a time to hide the latency of ten dependent rounds.
"""

from collections.abc import Iterable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

LANES = 32
_WORD = ir.IntType(32)
_WORDS, _PRODUCTS = ir.VectorType(_WORD, LANES), ir.VectorType(ir.IntType(64), LANES // 2)
# Two ways to gather a word from each product of the even lanes and of the odd ones. The second
# swaps the middle two of every four lanes, and is one instruction fewer on x86.
_IN_ORDER = [lane + pick for lane in range(0, LANES, 2) for pick in (0, LANES)]
_SWAPPED = [lane + pick for lane in range(0, LANES, 4) for pick in (0, 2, LANES, LANES + 2)]


@intrinsic  # type: ignore[untyped-decorator]
def philox(_context: Any, words: Any, _at: Any, counter: Any, key: Any) -> Any:
    """Write `words[:, at : at + LANES]`, adding 0, 1, ... to the counter's first word.

    `words` is a C-ordered uint32 array of four rows. `counter` and `key` are tuples of uint32.
    """

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        array = context.make_array(words)(context, builder, arguments[0])
        c = [_repeated(builder, builder.extract_value(arguments[2], i)) for i in range(4)]
        k = [builder.extract_value(arguments[3], i) for i in range(2)]
        c[0] = builder.add(c[0], _constant(range(LANES)))
        start, width = arguments[1], builder.extract_value(array.shape, 1)
        for word in _rounds(builder, c, k):
            address = builder.gep(array.data, [start])
            builder.store(word, builder.bitcast(address, _WORDS.as_pointer()), align=4)
            start = builder.add(start, width)

    return numba.void(words, numba.intp, counter, key), generate


def _rounds(builder: Any, c: list[Any], k: list[Any]) -> list[Any]:
    # High words swap lanes in every round. Low words meet them a round later, and so stay as they
    # are, until the last round brings all four back into order.
    for low_order in [_IN_ORDER] * 9 + [_SWAPPED]:
        high0, low0 = _multiplied(builder, c[0], 0xD2511F53, low_order)
        high1, low1 = _multiplied(builder, c[2], 0xCD9E8D57, low_order)
        first = builder.xor(high1, builder.xor(c[1], _repeated(builder, k[0])))
        third = builder.xor(high0, builder.xor(c[3], _repeated(builder, k[1])))
        c = [first, low1, third, low0]
        k = [builder.add(k[0], _WORD(0x9E3779B9)), builder.add(k[1], _WORD(0xBB67AE85))]
    return c


def _multiplied(builder: Any, words: Any, factor: int, low_order: list[int]) -> tuple[Any, Any]:
    """The high and low words of each product."""
    pairs = builder.bitcast(words, _PRODUCTS)
    halves = builder.and_(pairs, _PRODUCTS(0xFFFFFFFF)), builder.lshr(pairs, _PRODUCTS(32))
    even, odd = (builder.bitcast(builder.mul(half, _PRODUCTS(factor)), _WORDS) for half in halves)
    return (
        builder.shuffle_vector(even, odd, _constant(lane + 1 for lane in _SWAPPED)),
        builder.shuffle_vector(even, odd, _constant(low_order)),
    )


def _repeated(builder: Any, word: Any) -> Any:
    vector = builder.insert_element(_WORDS(None), word, _WORD(0))
    return builder.shuffle_vector(vector, vector, _WORDS(None))


def _constant(values: Iterable[int]) -> Any:
    return _WORDS(list(values))
