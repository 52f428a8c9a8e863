// One time step of a member asset, as in cpu/models.py.

#define LOG2_E 1.44269504f

// e^x, held between 2^-MAX_TWOS and 2^MAX_TWOS.
PIECE float bounded_exp(float x) { return exp2f(fminf(fmaxf(x * LOG2_E, -MAX_TWOS), MAX_TWOS)); }

// P(Z > z)
PIECE float normal_tail(float z) { return 0.5f * erfcf(0.707106781f * z); }

PIECE float spot_of(const Member& member, const double* x) {
    return member.spot_column >= 0 ? (float)x[member.spot_column] : member.spot;
}

PIECE float vol_of(const Member& member, const double* x) {
    return member.vol_column >= 0 ? member.vol * (float)x[member.vol_column] : member.vol;
}

// The jumps' share of a step's log growth, less its compensation.
PIECE float merton_jumps(const Member& member, float z_count, float z_size, float dt) {
    float mean = member.jump_mean, vol = member.jump_vol, expected = member.jump_intensity * dt;
    float compensation = expected * (bounded_exp(mean + 0.5f * vol * vol) - 1);
    float uniform = normal_tail(z_count), term = bounded_exp(-expected);
    float jumps = 0, beyond = 1 - term;
    for (int n = 0; n < MAX_JUMPS_PER_STEP && uniform < beyond; ++n) {
        jumps += 1;
        term *= expected / (n + 1);
        beyond -= term;
    }
    return jumps * mean + sqrtf(jumps) * vol * z_size - compensation;
}

// Andersen's (2008) quadratic-exponential step with its martingale correction. Gives the log
// growth, moves `variance` on, and leaves the step's integrated variance in `spent`.
PIECE float heston_step(const Member& member, float& variance, float& spent, float shock, float z,
                        float dt) {
    float kappa = member.mean_reversion, xi = member.vol_of_vol, rho = member.rho;
    float rest = sqrtf(fmaxf(1 - rho * rho, 0)), y = kappa * dt;
    // (1 - exp(-y)) / y, by its series where the difference would cancel
    float ratio = y > 0.02f ? (1 - bounded_exp(-y)) / y : 1 - y * (0.5f - y / 6);
    float decay = 1 - y * ratio, reverted = member.long_variance * y * ratio;
    float k2 = 0.5f * dt * (kappa * rho / xi - 0.5f) + rho / xi, k3 = 0.5f * dt * rest * rest;
    float tilt = k2 + 0.5f * k3, v = variance, z_variance = rho * shock + rest * z;
    float mean = fmaxf(v * decay + reverted, 1e-12f);
    float psi = xi * xi * dt * ratio * (v * decay + 0.5f * reverted) / (mean * mean);
    float after, log_mgf;
    if (psi <= HESTON_SWITCH) {
        float inverse = 2 / fmaxf(psi, 1e-12f);
        float b2 = inverse - 1 + sqrtf(inverse * (inverse - 1));
        float a = mean / (1 + b2), root = sqrtf(b2) + z_variance;
        float room = fmaxf(1 - 2 * tilt * a, 1e-6f);
        after = a * root * root;
        log_mgf = tilt * b2 * a / room - 0.5f * logf(room);
    } else {
        float positive = 2 / (psi + 1), beta = positive / mean;
        after = logf(fmaxf(positive / fmaxf(normal_tail(z_variance), TINY), 1)) / beta;
        log_mgf = logf(1 - positive + positive * beta / fmaxf(beta - tilt, 1e-6f));
    }
    float noise = sqrtf(k3 * (v + after)) * (rest * shock - rho * z);
    spent = 0.5f * (v + after) * dt;
    variance = after;
    return member.carry * dt + k2 * after - log_mgf - 0.5f * k3 * v + noise;
}
