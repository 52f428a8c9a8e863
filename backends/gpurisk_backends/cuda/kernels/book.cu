// The fused kernels: draws to paths to payoffs to moments, with nothing stored in between.
// A warp values one output in one scenario, a replication to each lane, so that branches on a
// leg's kind never divide it.

#define BOOK_PARAMETERS                                                                  \
    const Leg *__restrict__ legs, const Member *__restrict__ members,                    \
        const Step *__restrict__ steps, const float *__restrict__ loadings,              \
        const int *__restrict__ outputs, int n_outputs, float time, int time_column
#define BOOK {legs, members, steps, loadings, outputs, time, time_column}

// The sum of one output's legs. The lanes work out the terms of WARP legs at a time, one each,
// and share them, so every lane must call `payoff` even if it has no replication to value.
struct Output {
    Book book;
    const double* x;
    int begin, end, staged;
    float now;

    PIECE Output(const Book& book, int output, const double* x)
        : book(book), x(x), begin(book.outputs[output]), end(book.outputs[output + 1]), staged(-1),
          now(book.time_column >= 0 ? (float)x[book.time_column] : book.time) {}

    PIECE float payoff(Normals& normals, bool wanted) {
        __shared__ Terms shared[THREADS];
        Terms* terms = shared + (threadIdx.x - lane_number());
        float total = 0;
        for (int first = begin; first < end; first += WARP) {
            int size = min(WARP, end - first);
            if (staged != first) {
                __syncwarp();  // no lane still reads the old terms
                if (lane_number() < size)
                    terms[lane_number()] = terms_of(book, book.legs[first + lane_number()], x, now);
                __syncwarp();  // all of the new terms are written
                staged = first;
            }
            if (!wanted) continue;
#pragma unroll 1
            for (int j = 0; j < size; ++j) {
                Terms leg = terms[j];
                if (leg.kind == PLAIN) total += plain_leg(leg, normals);
#if MEMBERS > 0
                else if (leg.kind == PATH)
                    total += path_leg(book, book.legs[first + j], x, now, normals);
#endif
            }
        }
        return total;
    }
};

// A warp for each block of replications and output. Means and squares are (blocks, outputs).
KERNEL book_moments(BOOK_PARAMETERS, const double* __restrict__ x, i64 width, const i64* rows,
                    u64 seed, u32 stream, const i64* scenarios, const i64* starts, const i64* sizes,
                    i64 blocks, double* means, double* squares) {
    i64 task = warp_number(), block = task / n_outputs;
    if (block >= blocks) return;
    Output output(BOOK, (int)(task - block * n_outputs), x + rows[block] * width);
    Address at = {seed, (u64)(starts[block] + lane_number()), stream, (u32)scenarios[block]};
    int size = (int)sizes[block];
    // Sums are measured from the first payoff. It lies within sqrt(size) deviations of the mean,
    // so that one pass loses at most log2(size) of the 53 bits, and a constant has no variance.
    double origin = 0, sum = 0, square = 0;
    for (int done = 0; done < size; done += WARP, at.replication += WARP) {
        Normals normals = {at};
        bool wanted = done + lane_number() < size;
        float payoff = output.payoff(normals, wanted);
        if (done == 0) origin = __shfl_sync(0xffffffffu, payoff, 0);
        double shift = wanted ? payoff - origin : 0;
        sum += shift;
        square += shift * shift;
    }
    sum = warp_sum(sum);
    square = warp_sum(square);
    if (lane_number() == 0) {
        means[task] = origin + sum / size;
        squares[task] = square - sum * (sum / size);
    }
}

// A warp for each output, row and STRIPE replications of `out`, which is (outputs, rows, count).
// `runs` is 1 or `rows`. With `given`, normals come from z, (dimensions, runs, count).
KERNEL book_payoffs(BOOK_PARAMETERS, const double* __restrict__ x, i64 width, i64 rows, u64 seed,
                    u32 stream, const i64* scenarios, const i64* starts, i64 runs, int given,
                    const float* __restrict__ z, i64 count, float* __restrict__ out) {
    i64 stripes = (count + STRIPE - 1) / STRIPE, line = warp_number() / stripes;
    if (line >= n_outputs * rows) return;
    i64 first = (warp_number() - line * stripes) * STRIPE, row = line % rows;
    i64 run = runs == 1 ? 0 : row;
    Output output(BOOK, (int)(line / rows), x + row * width);
    int size = (int)min((i64)STRIPE, count - first);
    first += lane_number();
    Address at = {};
    if (!given) at = {seed, (u64)(starts[run] + first), stream, (u32)scenarios[run]};
    const float* own = given ? z + run * count + first : nullptr;
    out += line * count + first;
    for (int done = 0; done < size; done += WARP, at.replication += WARP) {
        Normals normals = {at, given ? own + done : nullptr, runs * count};
        bool wanted = done + lane_number() < size;
        float payoff = output.payoff(normals, wanted);
        if (wanted) out[done] = payoff;
    }
}
