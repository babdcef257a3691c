/* From a request to the parameters of models.py. Part of solve.c.
 *
 * The scaled H is C Q, with orthonormal rows in Q. R = T X T^H, where T = [Q^H S, N] and N
 * completes the basis, so Q R Q^H = S corner(X) S^H.
 * CVXPYgen numbers a parameter's entries column by column.
 */

/* Bounds on the traces of the variables: see set_stream_frame. Outside its corner X has at most the
 * trace of R; its corner has at most that of the Z_k in SDR, and exactly the rest of R's in ZF.
 * Caps add CAP_WEIGHT: see shrink_frame. */
#define ROUNDS 10
#define Z_TRACE ((ROUNDS + 1) * M)
#define CAP_WEIGHT 1.0
#define X_TRACE ((MODEL_Z_SIZE ? Z_TRACE + M : M) + (MODEL_CAPS ? CAP_WEIGHT : 0))

static cx basis[M * M];                            /* Q, and then N^H */
static cx factor[ROOM * ROOM], shape[ROOM * ROOM]; /* C and S */
static cx frame[M * M];                            /* T */
static cx stream_frames[ROOM * ROOM * ROOM];       /* SDR's block G_k is T_k Z_k T_k^H */
static double noise[ROOM];

static void complete_frame(void) {
    for (int k = K; k < M; k++) {
        /* Start from the unit vector that the rows above cover least. */
        int best = 0;
        double least = INFINITY;
        for (int i = 0; i < M; i++) {
            double covered = 0;
            for (int j = 0; j < k; j++) covered += power(basis[j * M + i]);
            if (covered < least) least = covered, best = i;
        }
        for (int i = 0; i < M; i++) basis[k * M + i] = i == best;
        const double norm = sqrt(orthogonalise(k, basis));
        for (int i = 0; i < M; i++) basis[k * M + i] /= norm;
    }
    for (int i = 0; i < M; i++)
        for (int j = 0; j < M; j++) {
            frame[i * M + j] = j < K ? 0 : conj(basis[j * M + i]);
            for (int k = 0; j < K && k < K; k++)
                frame[i * M + j] += conj(basis[k * M + i]) * shape[k * K + j];
        }
}

#if MODEL_CAPS || MODEL_FLOORS
static double squared_norm(const cx *v) {
    double squares = 0;
    for (int i = 0; i < M; i++) squares += power(v[i]);
    return squares;
}

/* leak = v^H T. */
static void through_frame(const cx *v, cx *leak) {
    for (int j = 0; j < M; j++) {
        leak[j] = 0;
        for (int i = 0; i < M; i++) leak[j] += conj(v[i]) * frame[i * M + j];
    }
}
#endif

#if MODEL_CAPS
/* A deeper cap is relaxed to this squared norm; dfrc_recover still checks the one asked for. */
#define DEEPEST_CAP 1e12

static cx caps[MODEL_CAPS * M]; /* rows v, each with v^H R v <= 1: the goal's, then a hook's */

/* Make T's columns orthogonal to those of N, and those orthonormal, in the product x^H G y, where
 * G is I plus CAP_WEIGHT times the mean of the v v^H. That shrinks the capped directions. Only
 * multiples of N's columns are added, so the users still see the same corner, and trace(G R)
 * bounds the rest of X. */
static void shrink_frame(void) {
    static cx leaks[MODEL_CAPS][M];
    const double weight = CAP_WEIGHT / MODEL_CAPS;
    for (int n = 0; n < MODEL_CAPS; n++) through_frame(caps + n * M, leaks[n]);
    /* The second pass removes the first one's rounding error. */
    for (int pass = 0; pass < 2; pass++)
        for (int k = M - 1; k >= K; k--)
            for (int j = k; j >= 0; j--) {
                cx product = 0;
                for (int i = 0; i < M; i++) product += conj(frame[i * M + k]) * frame[i * M + j];
                for (int n = 0; n < MODEL_CAPS; n++)
                    product += weight * conj(leaks[n][k]) * leaks[n][j];
                for (int i = 0; i < M + MODEL_CAPS; i++) {
                    cx *row = i < M ? frame + i * M : leaks[i - M];
                    row[j] = j == k ? row[j] / sqrt(creal(product)) : row[j] - product * row[k];
                }
            }
}

static void set_caps(const dfrc_goal *goal, double unit, const double *of_hook) {
    for (int n = 0; n < MODEL_GOAL_CAPS; n++) {
        const cx *v = (const cx *)goal->limit_vectors + n * M;
        const double scale = fmin(unit / goal->limit_powers[n], DEEPEST_CAP / squared_norm(v));
        for (int i = 0; i < M; i++) caps[n * M + i] = sqrt(scale) * v[i];
    }
    for (int i = MODEL_GOAL_CAPS * M; i < MODEL_CAPS * M; i++, of_hook += 2)
        caps[i] = of_hook[0] + of_hook[1] * I;
    shrink_frame();
    for (int n = 0; n < MODEL_CAPS; n++) {
        cx leak[M];
        through_frame(caps + n * M, leak);
        for (int at = 0; at < M * M; at++)
            SET_caps(at * MODEL_CAPS + n, congruence(leak, leak, at / M, at % M));
    }
}

/* From the precoder's own entries; `unit` is one antenna's power. */
static int keeps_caps(const dfrc_design *design, int users, double unit) {
    for (int n = 0; n < MODEL_CAPS; n++) {
        double sent = 0;
        for (int j = 0; j < users + M; j++) {
            const cx *w = j < users ? (cx *)design->w_comm + j : (cx *)design->w_radar + j - users;
            cx field = 0;
            for (int i = 0; i < M; i++)
                field += conj(caps[n * M + i]) * w[i * (j < users ? users : M)];
            sent += power(field);
        }
        if (!(10 * log10(sent / unit) <= DFRC_GENERATED_CAP_TOLERANCE_DB)) return 0;
    }
    return 1;
}
#endif

#if MODEL_FLOORS
/* Each row reads the power along a unit vector, of which no R has more than M. */
static void set_floors(const dfrc_goal *goal, double unit) {
    for (int n = 0; n < MODEL_FLOORS; n++) {
        const cx *v = (const cx *)goal->limit_vectors + (goal->caps + n) * M;
        const double squares = squared_norm(v);
        cx leak[M];
        through_frame(v, leak);
        for (int at = 0; at < M * M; at++)
            SET_floors(at * MODEL_FLOORS + n, congruence(leak, leak, at / M, at % M) / squares);
        SET_floor_powers(n, fmin(goal->limit_powers[goal->caps + n] / unit / squares, 2 * M));
    }
}
#endif

/* Row i is the mean power of the antennas in antenna i's group. */
static void set_powers(const dfrc_scenario *scenario, const dfrc_goal *goal) {
    int group[M], members[M] = {0};
    for (int i = 0; i < M; i++) {
        group[i] = goal->antenna_groups ? goal->antenna_groups[i] : scenario->per_antenna ? i : 0;
        members[group[i]]++;
    }
    for (int at = 0; at < M * M; at++) {
        double sums[M] = {0};
        for (int i = 0; i < M; i++)
            sums[group[i]] += congruence(frame + i * M, frame + i * M, at / M, at % M);
        for (int i = 0; i < M; i++) SET_power(at * M + i, sums[group[i]] / members[group[i]]);
    }
}

static void set_constraints(const dfrc_scenario *scenario, const dfrc_goal *goal,
                            const dfrc_model_values *values) {
#if MODEL_CAPS
    set_caps(goal, scenario->total_power / M, values->extras);
#endif
#if MODEL_FLOORS
    set_floors(goal, scenario->total_power / M);
#endif
    const double *extras = values->extras + 2 * M * (MODEL_CAPS - MODEL_GOAL_CAPS);
    SET_EXTRAS(extras);
    set_powers(scenario, goal);
#if MODEL_R_SIZE
    for (int at = 0; at < M * M; at++)
        for (int to = 0; to < M * M; to++)
            SET_antennas(at * M * M + to,
                         congruence(frame + to / M * M, frame + to % M * M, at / M, at % M));
#endif
}

#if MODEL_USERS
static double target[K], need[K];

/* Asking for a little more than each user needs lets nearly feasible iterates meet the targets. */
static void set_needs(double tighter) {
    for (int k = 0; k < K; k++) SET_need(k, need[k] + tighter * (need[k] + 0.005));
}

#if MODEL_Z_SIZE
/* The streams' frames. User k's signal is at most reach_k trace(Z_k), with reach_k = |c_k T_k|^2,
 * and so is its interference times its target. Hence, for the next round,
 *
 *     T_j = U^-1,   where U^H U = I + the sum over k != j of (target_k / reach_k) c_k^H c_k.
 *
 * The traces of the G_k sum to M at most, and each round adds M to that bound for the Z_k. */
/* Any less would let the weights above magnify rounding errors. */
#define LEAST_REACH 1e-8

static double reach[K];

static void set_stream_frame(int j, cx *t) {
    cx u[K * K] = {0}, row[K], lower[K * K], inverse[K * K] = {0};
    for (int i = 0; i < K; i++) u[i * K + i] = inverse[i * K + i] = 1;
    for (int k = 0; k < K; k++) {
        if (k == j) continue;
        for (int i = 0; i < K; i++) row[i] = sqrt(target[k] / reach[k]) * factor[k * K + i];
        rotate_in(u, row);
    }
    for (int at = 0; at < K * K; at++) lower[at] = u[at % K * K + at / K];
    divide(lower, inverse);
    for (int at = 0; at < K * K; at++) t[at] = inverse[at % K * K + at / K];
}

/* gain = c_k T_j. Returns its squared norm. */
static double stream_gain(int k, int j, cx *gain) {
    double squares = 0;
    for (int i = 0; i < K; i++) {
        gain[i] = 0;
        for (int p = 0; p < K; p++)
            gain[i] += factor[k * K + p] * stream_frames[(j * K + p) * K + i];
        squares += power(gain[i]);
    }
    return squares;
}

/* How stream j enters the corner of X, and each user's surplus, in units of its reach. */
static void set_stream(int j) {
    cx share[K * K], gain[K];
    memcpy(share, stream_frames + j * K * K, sizeof share);
    divide(shape, share);
    for (int k = 0; k < K; k++) {
        const double weight = (k == j ? 1 : -target[k]) / reach[k];
        stream_gain(k, j, gain);
        for (int at = 0; at < K * K; at++) {
            const int column = j * K * K + at, a = at / K, b = at % K;
            SET_surplus(column * K + k, weight * congruence(gain, gain, a, b));
            for (int q = 0; q < K; q++)
                SET_total((column * K + k) * K + q, congruence(share + k * K, share + q * K, a, b));
        }
    }
}

/* S S^H is the sum of T_j T_j^H. Returns 0 if a user needs more than it can receive. */
static int set_method(void) {
    cx u[K * K] = {0}, row[K];
    for (int k = 0; k < K; k++) reach[k] = 1;
    for (int round = 0; round < ROUNDS; round++) {
        for (int j = 0; j < K; j++) set_stream_frame(j, stream_frames + j * K * K);
        for (int k = 0; k < K; k++) reach[k] = fmax(stream_gain(k, k, row), LEAST_REACH);
    }
    for (int j = 0; j < K; j++)
        for (int column = 0; column < K; column++) {
            for (int i = 0; i < K; i++) row[i] = conj(stream_frames[(j * K + i) * K + column]);
            rotate_in(u, row);
        }
    for (int at = 0; at < K * K; at++) shape[at] = conj(u[at % K * K + at / K]);
    for (int k = 0; k < K; k++) {
        set_stream(k);
        need[k] /= reach[k];
        if (need[k] > Z_TRACE * (1 + 1e-9)) return 0;
    }
    return 1;
}
#else
/* S is C^-1 with columns of unit norm. Returns 0 if the users are linearly dependent, or their
 * beams need more than all the power. */
static int set_method(void) {
    double total = 0;
    for (int k = 0; k < K; k++)
        if (factor[k * K + k] == 0) return 0;
    for (int at = 0; at < K * K; at++) shape[at] = at / K == at % K;
    divide(factor, shape);
    for (int k = 0; k < K; k++) {
        double squares = 0;
        for (int i = 0; i < K; i++) squares += power(shape[i * K + k]);
        for (int i = 0; i < K; i++) shape[i * K + k] /= sqrt(squares);
        need[k] *= squares, total += need[k];
    }
    return !(total > M * (1 + 1e-9));
}
#endif

/* Returns 0 if a closed form already puts the targets out of reach, which keeps the parameters
 * finite: no user receives more than all the power. */
static int set_users(const dfrc_request *request) {
    for (int k = 0; k < K; k++) {
        target[k] = pow(10, request->sinr_db[k] / 10);
        need[k] = target[k] * noise[k];
        if (need[k] > M * (1 + 1e-9)) return 0;
    }
    return set_method();
}
#else
static int set_users(const dfrc_request *request) { return request->method == DFRC_RADAR; }
static void set_needs(double tighter) { (void)tighter; }
#endif
