// The pieces of a leg for one replication, as in cpu/legs.py. table.py describes them.
// MEMBERS is the most members that a leg with a path may have, or 0 if all legs are plain.

struct Book {
    const Leg* legs;
    const Member* members;
    const Step* steps;
    const float* loadings;
    const int* outputs;
    float time;
    int time_column;
};

PIECE float discount(const Leg& leg, float time, float now) {
    return leg.scale * bounded_exp(-leg.rate * (time - now));
}

// What a plain leg needs in one scenario, whatever the replication.
struct alignas(16) Terms {
    float drift, spread, spot, strike, slope, cash;
    int dimension;
    int kind;
};
enum { PLAIN, PATH, EXPIRED };

PIECE Terms terms_of(const Book& book, const Leg& leg, const double* x, float now) {
    Terms terms = {};
    float dt = leg.from_today ? leg.maturity : leg.maturity - now;
    terms.kind = dt <= 0 ? EXPIRED : leg.plain ? PLAIN : PATH;
    if (terms.kind != PLAIN) return terms;
    const Member& member = book.members[leg.first_member];
    float vol = vol_of(member, x), factor = discount(leg, leg.maturity, now);
    // Holding the coefficients in range spares each replication a clamp.
    terms.spread = fminf(vol * sqrtf(dt) * LOG2_E, 9);
    float reach = MAX_TWOS - LARGEST_NORMAL * terms.spread;
    terms.drift = fminf(fmaxf((member.carry - 0.5f * vol * vol) * dt * LOG2_E, -reach), reach);
    terms.spot = leg.sign * member.weight * spot_of(member, x);
    terms.strike = leg.sign * leg.strike;
    terms.slope = factor * leg.slope;
    terms.cash = factor * leg.cash;
    terms.dimension = leg.first_draw;
    return terms;
}

PIECE float plain_leg(const Terms& terms, Normals& normals) {
    float growth = exp2f(terms.drift + terms.spread * normals(terms.dimension));
    float excess = terms.spot * growth - terms.strike;
    return excess > 0 ? terms.slope * excess + terms.cash : 0;
}

#if MEMBERS > 0

// By member. With one member these are registers; with more, the thread's local memory.
struct Paths {
    float growth[MEMBERS];     // the log of price over starting price
    float variance[MEMBERS];   // Heston's; for other models, the volatility
    float log_start[MEMBERS];  // the log of weight times starting price
    float z[MEMBERS];
};

PIECE int size_of(const Leg& leg) { return MEMBERS == 1 ? 1 : leg.members; }

PIECE void begin(Paths& paths, const Book& book, const Leg& leg, const double* x) {
#pragma unroll 1
    for (int a = 0; a < size_of(leg); ++a) {
        const Member& member = book.members[leg.first_member + a];
        paths.growth[a] = 0;
        paths.log_start[a] = logf(fmaxf(member.weight * spot_of(member, x), TINY));
        if (member.model != HESTON) paths.variance[a] = vol_of(member, x);
        else if (member.vol_column >= 0) paths.variance[a] = (float)x[member.vol_column];
        else paths.variance[a] = member.vol * member.vol;
    }
}

// Moves every member on by `dt`, and gives the last one's variance over the step.
PIECE float advance(Paths& paths, const Book& book, const Leg& leg, Normals& normals, int first,
                    float dt) {
    int size = size_of(leg), own = first + size;
    float spent = 0;
#pragma unroll 1
    for (int a = 0; a < size; ++a) paths.z[a] = normals(first + a);
#pragma unroll 1
    for (int a = 0; a < size; ++a) {
        const Member& member = book.members[leg.first_member + a];
        float shock = paths.z[0];
        if (size > 1) {
            const float* loadings = book.loadings + leg.first_loading + a * size;
            shock = 0;
            for (int b = 0; b <= a; ++b) shock += loadings[b] * paths.z[b];
        }
        float z = member.model == LOGNORMAL ? 0 : normals(own++);
        if (member.model == HESTON) {
            paths.growth[a] += heston_step(member, paths.variance[a], spent, shock, z, dt);
            continue;
        }
        float vol = paths.variance[a], spread = vol * sqrtf(dt);
        paths.growth[a] += (member.carry - 0.5f * vol * vol) * dt + spread * shock;
        spent = spread * spread;
        if (member.model == MERTON) paths.growth[a] += merton_jumps(member, z, normals(own++), dt);
    }
    return spent;
}

PIECE float extreme(bool largest, float a, float b) { return largest ? fmaxf(a, b) : fminf(a, b); }

PIECE float log_level(const Paths& paths, const Leg& leg) {
    float level = paths.log_start[0] + paths.growth[0];
#pragma unroll 1
    for (int a = 1; a < size_of(leg); ++a)
        level = extreme(leg.combine == LARGEST, level, paths.log_start[a] + paths.growth[a]);
    return level;
}

PIECE float final_level(const Paths& paths, const Book& book, const Leg& leg, const double* x) {
    float level = 0;
#pragma unroll 1
    for (int a = 0; a < size_of(leg); ++a) {
        const Member& member = book.members[leg.first_member + a];
        float price = member.weight * spot_of(member, x) * bounded_exp(paths.growth[a]);
        bool summed = a == 0 || leg.combine == WEIGHTED_SUM;
        level = summed ? level + price : extreme(leg.combine == LARGEST, level, price);
    }
    return level;
}

PIECE float first_statistic(const Leg& leg, const double* x) {
    if (leg.statistic_column < 0) return leg.statistic_start;
    float seen = (float)x[leg.statistic_column];
    if (leg.statistic < MINIMUM) return leg.statistic_start + seen;
    return extreme(leg.statistic == MAXIMUM, leg.statistic_start, seen);
}

// The extreme of a Brownian bridge between two log levels, drawn from the normal `z`.
PIECE float bridge_extreme(bool largest, float previous, float level, float variance, float z) {
    float move = level - previous, exponential = -logf(fmaxf(normal_tail(z), TINY));
    float reach = sqrtf(move * move + 2 * variance * exponential);
    return 0.5f * (level + previous + (largest ? reach : -reach));
}

// The chance that the barrier is touched in a step.
PIECE float crossing(const Leg& leg, float previous, float level, float variance) {
    float after = leg.barrier_side * (leg.log_barrier - level);
    if (!leg.continuous) return after <= 0 ? 1 : 0;
    float before = leg.barrier_side * (leg.log_barrier - previous);
    float exponent = 2 * fmaxf(before, 0) * fmaxf(after, 0) / fmaxf(variance, 1e-20f);
    return bounded_exp(-fminf(exponent, 30));
}

PIECE float payout(const Leg& leg, float level, float statistic, float alive) {
    if (leg.statistic > ARITHMETIC) statistic = bounded_exp(statistic);
    float struck = leg.level_weight * level + leg.statistic_weight * statistic;
    float excess = leg.sign * (struck - leg.strike);
    float amount = excess > 0 && statistic <= leg.gate ? leg.slope * excess + leg.cash : 0;
    float weight = leg.dead_weight + (leg.alive_weight - leg.dead_weight) * alive;
    return amount * weight + leg.survival_cash * alive;
}

// The discounted flows of any leg.
PIECE float path_leg(const Book& book, const Leg& leg, const double* x, float now,
                     Normals& normals) {
    Paths paths;
    begin(paths, book, leg, x);
    float previous = paths.log_start[0], statistic = first_statistic(leg, x);
    float time = leg.from_today ? 0 : now, alive = 1, flows = 0;
    int column = leg.barrier_column;
    if (column >= 0 && leg.barrier_side * (leg.log_barrier - (float)x[column]) <= 0) alive = 0;
#pragma unroll 1
    for (int index = 0; index < leg.steps; ++index) {
        Step step = book.steps[leg.first_step + index];
        if (step.time <= time) continue;
        int first = leg.first_draw + index * leg.draws_per_step;
        float variance = advance(paths, book, leg, normals, first, step.time - time);
        if (step.weight > 0) {
            float level = log_level(paths, leg);
            if (leg.statistic >= MINIMUM) {
                bool largest = leg.statistic == MAXIMUM;
                float reached = level;
                if (leg.continuous) {
                    float z = normals(first + leg.draws_per_step - 1);
                    reached = bridge_extreme(largest, previous, level, variance, z);
                }
                statistic = extreme(largest, statistic, reached);
            } else if (leg.statistic != NO_STATISTIC) {
                float averaged = leg.statistic == GEOMETRIC ? level : bounded_exp(level);
                statistic += step.weight * averaged;
            }
            if (leg.barrier_side != 0) {
                float hit = alive * crossing(leg, previous, level, variance);
                float paid = leg.continuous ? 0.5f * (time + step.time) : step.time;
                bool earned = !leg.continuous && level >= leg.log_coupon_level;
                float cash = leg.hit_cash * hit + (earned ? leg.coupon * alive : 0);
                flows += discount(leg, paid, now) * cash;
                alive -= hit;
            }
            previous = level;
        }
        time = step.time;
    }
    float level = final_level(paths, book, leg, x);
    return flows + discount(leg, leg.maturity, now) * payout(leg, level, statistic, alive);
}

#endif
