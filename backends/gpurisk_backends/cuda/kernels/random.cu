// Philox4x32-10 (Salmon et al. 2011) and Box-Muller. `Draws` in base.py gives the addressing.

struct Address {
    u64 seed, replication;
    u32 stream, scenario;
};

struct Four {
    float a, b, c, d;
};

// The angle spans half a turn, and its last bit flips it over.
PIECE void box_muller(u32 radial, u32 angular, float& first, float& second) {
    // Not __logf: its error is absolute near 1, which would distort the smallest normals.
    float radius = sqrtf(-2.0f * logf(fmaf((float)(int)(radial >> 1), 0x1p-31f, 0x1p-32f)));
    radius = __uint_as_float(__float_as_uint(radius) ^ (angular << 31));
    float sine, cosine;
    __sincosf((float)(int)angular * (3.14159265f * 0x1p-32f), &sine, &cosine);
    first = radius * cosine;
    second = radius * sine;
}

// Dimensions 4 * group to 4 * group + 3.
PIECE Four four_normals(const Address& at, int group) {
    u32 c0 = (u32)at.replication, c1 = (u32)group + ((u32)(at.replication >> 32) << 20);
    u32 c2 = at.scenario, c3 = at.stream, k0 = (u32)at.seed, k1 = (u32)(at.seed >> 32);
#pragma unroll
    for (int round = 0; round < 10; ++round) {
        u64 p0 = (u64)c0 * 0xD2511F53u, p1 = (u64)c2 * 0xCD9E8D57u;
        c0 = (u32)(p1 >> 32) ^ c1 ^ k0;
        c1 = (u32)p1;
        c2 = (u32)(p0 >> 32) ^ c3 ^ k1;
        c3 = (u32)p0;
        k0 += 0x9E3779B9u;
        k1 += 0xBB67AE85u;
    }
    Four z;
    box_muller(c0, c1, z.a, z.b);
    box_muller(c2, c3, z.c, z.d);
    return z;
}

// One replication's normals. Legs read dimensions in order, so one group is all that is kept.
struct Normals {
    Address at;
    const float* given = nullptr;  // to use in place of Philox's, `stride` apart
    i64 stride = 0;
    int group = -1;
    Four kept = {};

    PIECE float operator()(int dimension) {
        if (given) return given[dimension * stride];
        if (dimension >> 2 != group) {
            group = dimension >> 2;
            kept = four_normals(at, group);
        }
        float low = dimension & 1 ? kept.b : kept.a, high = dimension & 1 ? kept.d : kept.c;
        return dimension & 2 ? high : low;
    }
};
