// Means and centred products of blocks, and their merger (Chan, Golub and LeVeque 1979).
// There are no atomics: each sum has one owner and one order.

// A warp for each block of (columns, blocks, count) values.
template <typename Real>
PIECE void reduce_block(const Real* values, i64 columns, i64 blocks, i64 count, const i64* pairs,
                        i64 n_pairs, double* means, double* products) {
    i64 block = warp_number();
    if (block >= blocks) return;
    int lane = lane_number();
    values += block * count;
    means += block * columns;
    for (i64 column = 0; column < columns; ++column) {
        const Real* row = values + column * blocks * count;
        // Measuring from the first value makes a constant's mean exact, and so its variance zero.
        double origin = row[0], total = 0;
        for (i64 i = lane; i < count; i += WARP) total += row[i] - origin;
        total = warp_sum(total);
        if (lane == 0) means[column] = origin + total / count;
    }
    __syncwarp();  // every lane reads the means that the first has written
    for (i64 pair = 0; pair < n_pairs; ++pair) {
        i64 a = pairs[2 * pair], b = pairs[2 * pair + 1];
        const Real *left = values + a * blocks * count, *right = values + b * blocks * count;
        double left_mean = means[a], right_mean = means[b], total = 0;
        for (i64 i = lane; i < count; i += WARP)
            total += (left[i] - left_mean) * (right[i] - right_mean);
        total = warp_sum(total);
        if (lane == 0) products[block * n_pairs + pair] = total;
    }
}

KERNEL block_moments_float32(const float* values, i64 columns, i64 blocks, i64 count,
                             const i64* pairs, i64 n_pairs, double* means, double* products) {
    reduce_block(values, columns, blocks, count, pairs, n_pairs, means, products);
}

KERNEL block_moments_float64(const double* values, i64 columns, i64 blocks, i64 count,
                             const i64* pairs, i64 n_pairs, double* means, double* products) {
    reduce_block(values, columns, blocks, count, pairs, n_pairs, means, products);
}

// Both merges must round a running mean alike, or results would depend on how blocks are batched.
PIECE double moved(double mean, double share, double shift) { return fma(share, shift, mean); }

// A thread for each group and pair. It needs the means as they were, so merge_means comes second.
KERNEL merge_products(double* products, const double* means, const double* block_products,
                      const double* block_means, const i64* sizes, const i64* groups, i64 n_groups,
                      i64 columns, const i64* pairs, i64 n_pairs) {
    if (thread_number() >= n_groups * n_pairs) return;
    const i64* group = groups + 4 * (thread_number() / n_pairs);
    i64 pair = thread_number() % n_pairs, a = pairs[2 * pair], b = pairs[2 * pair + 1];
    i64 row = group[0], count = group[1];
    double left = means[row * columns + a], right = means[row * columns + b];
    double total = products[row * n_pairs + pair];
#pragma unroll 1
    for (i64 block = group[2]; block < group[3]; ++block) {
        double share = (double)sizes[block] / (count + sizes[block]);
        double left_shift = block_means[block * columns + a] - left;
        double right_shift = block_means[block * columns + b] - right;
        double within = block_products[block * n_pairs + pair];
        total += fma(count * share * left_shift, right_shift, within);
        left = moved(left, share, left_shift);
        right = moved(right, share, right_shift);
        count += sizes[block];
    }
    products[row * n_pairs + pair] = total;
}

// A thread for each group and column.
KERNEL merge_means(double* means, const double* block_means, const i64* sizes, const i64* groups,
                   i64 n_groups, i64 columns) {
    if (thread_number() >= n_groups * columns) return;
    const i64* group = groups + 4 * (thread_number() / columns);
    i64 column = thread_number() % columns, row = group[0], count = group[1];
    double mean = means[row * columns + column];
#pragma unroll 1
    for (i64 block = group[2]; block < group[3]; ++block) {
        double share = (double)sizes[block] / (count + sizes[block]);
        mean = moved(mean, share, block_means[block * columns + column] - mean);
        count += sizes[block];
    }
    means[row * columns + column] = mean;
}
