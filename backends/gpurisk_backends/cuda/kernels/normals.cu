// Normals written out, for scenarios and for array functions: (dimensions, runs, count).

// A thread for each replication. The grid's rows share out the groups of four dimensions.
template <typename Real>
PIECE void write_normals(Real* out, u64 seed, u32 stream, const i64* scenarios, const i64* starts,
                         i64 runs, i64 count, int dimensions) {
    i64 place = thread_number(), stride = runs * count;
    if (place >= stride) return;
    i64 run = place / count;
    Address at = {seed, (u64)(starts[run] + place - run * count), stream, (u32)scenarios[run]};
    for (int group = blockIdx.y; 4 * group < dimensions; group += gridDim.y) {
        Four z = four_normals(at, group);
        Real* target = out + 4 * group * stride + place;
        int left = dimensions - 4 * group;
        target[0] = z.a;
        if (left > 1) target[stride] = z.b;
        if (left > 2) target[2 * stride] = z.c;
        if (left > 3) target[3 * stride] = z.d;
    }
}

KERNEL normals_float32(float* out, u64 seed, u32 stream, const i64* scenarios, const i64* starts,
                       i64 runs, i64 count, int dimensions) {
    write_normals(out, seed, stream, scenarios, starts, runs, count, dimensions);
}

KERNEL normals_float64(double* out, u64 seed, u32 stream, const i64* scenarios, const i64* starts,
                       i64 runs, i64 count, int dimensions) {
    write_normals(out, seed, stream, scenarios, starts, runs, count, dimensions);
}
