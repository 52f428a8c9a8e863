"""Means and centred products of blocks, and their merger (Chan, Golub and LeVeque 1979)."""

from typing import Any

from numpy import float64

from gpurisk_backends.cpu.jit import kernel, summation


@summation
def mean_of(values: Any, count: int) -> Any:
    # Measuring from the first value makes a constant's mean exact, and so its variance zero.
    origin = float64(values[0])
    total = 0.0
    for i in range(count):
        total += float64(values[i]) - origin
    return origin + total / count


@summation
def centred_product(left: Any, left_mean: Any, right: Any, right_mean: Any, count: int) -> Any:
    total = 0.0
    for i in range(count):
        total += (left[i] - left_mean) * (right[i] - right_mean)
    return total


@kernel
def block_moments(values: Any, pairs: Any, means: Any, products: Any) -> None:
    columns, blocks, count = values.shape
    for block in range(blocks):
        for column in range(columns):
            means[block, column] = mean_of(values[column, block], count)
        for pair in range(len(pairs)):
            a, b = pairs[pair, 0], pairs[pair, 1]
            products[block, pair] = centred_product(
                values[a, block], means[block, a], values[b, block], means[block, b], count
            )


@kernel
def merge_blocks(
    means: Any,
    products: Any,
    block_means: Any,
    block_products: Any,
    sizes: Any,
    groups: Any,
    pairs: Any,
) -> None:
    for group in range(len(groups)):
        row, count = groups[group, 0], groups[group, 1]
        for block in range(groups[group, 2], groups[group, 3]):
            share = sizes[block] / (count + sizes[block])
            for pair in range(len(pairs)):
                a, b = pairs[pair, 0], pairs[pair, 1]
                left, right = block_means[block, a] - means[row, a], block_means[block, b]
                cross = count * share * left * (right - means[row, b])
                products[row, pair] += block_products[block, pair] + cross
            for column in range(means.shape[1]):
                means[row, column] += share * (block_means[block, column] - means[row, column])
            count += sizes[block]
