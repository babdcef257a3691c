#include "check.h"

void reserve_check(check *c, arena *from, const dfrc_scenario *scenario, const dfrc_goal *goal,
                   const user_set *u) {
    const int m = u->antennas, streams = u->count + m;
    const int probe_count = goal->objective == DFRC_PATTERN ? scenario->probes : 0;
    const int most = max_int(max_int(probe_count, 2 * scenario->targets),
                             max_int(u->count, goal->caps + goal->floors));
    *c = (check){.scenario = scenario, .goal = goal, .ldw = stride(2 * streams) / 2};
    c->precoder = take(from, 2 * m * c->ldw), c->adjoint = take(from, 2 * streams * u->ld);
    c->covariance = take(from, 2 * m * u->ld);
    c->fields = take(from, 2 * most * c->ldw), c->powers = take(from, most);
    c->signal = take(from, u->count), c->interference = take(from, u->count);
}

/* Rows v^H W from row `at` on, and their squared norms v^H R v. */
static const double *powers_towards(check *c, const user_set *u, const double *vectors, int count,
                                    int at) {
    const int m = u->antennas, streams = u->count + m;
    cx *fields = c->fields + at * c->ldw;
    complex_product(SET, CONJUGATE, count, streams, m, (const cx *)vectors, m, c->precoder, c->ldw,
                    fields, c->ldw);
    for (int i = 0; i < count; i++)
        c->powers[at + i] = dot(2 * streams, fields + i * c->ldw, fields + i * c->ldw);
    return c->powers + at;
}

static int power_is_exact(const check *c, const user_set *u) {
    double excess[DFRC_MAX_ANTENNAS], size[DFRC_MAX_ANTENNAS];
    const int m = u->antennas;
    int exact = 1;
    clear(excess, m), clear(size, m);
    for (int i = 0; i < m; i++) {
        const int group = group_of(c->scenario, c->goal, i);
        excess[group] += c->covariance[i * (u->ld + 1)].re - 1, size[group]++;
    }
    for (int i = 0; i < m; i++) exact &= fabs(excess[i]) <= size[i] * DFRC_POWER_TOLERANCE / 2;
    return exact;
}

static int limits_hold(check *c, const user_set *u, double unit, double tolerance_db) {
    const dfrc_goal *goal = c->goal;
    const int count = goal->caps + goal->floors;
    if (!count) return 1;
    const double *powers = powers_towards(c, u, goal->limit_vectors, count, 0),
                 room = from_db(tolerance_db);
    int hold = 1;
    for (int i = 0; i < count; i++) {
        const double ratio = powers[i] * unit / goal->limit_powers[i];
        hold &= i < goal->caps ? ratio <= room : ratio * room >= 1;
    }
    return hold;
}

/* Equations (12) to (14). */
static double pattern_loss(check *c, const user_set *u) {
    const dfrc_scenario *s = c->scenario;
    const double *powers = powers_towards(c, u, s->probe_vectors, s->probes, 0);
    double pattern = 0, cross = 0;
    for (int i = 0; i < s->terms; i++) {
        double term = 0;
        for (int j = 0; j < s->probes; j++) term += s->weights[i * s->probes + j] * powers[j];
        pattern += term * term;
    }
    if (s->targets) powers_towards(c, u, s->target_vectors, s->targets, 0);
    for (int i = 0; i < s->targets; i++)
        for (int j = 0; j < i; j++)
            cross += cx_power(
                inner(u->count + u->antennas, c->fields + i * c->ldw, c->fields + j * c->ldw));
    return pattern + s->pair_weight * cross;
}

/* The least of the inverses of the targets' bounds; see add_bounds in program.c. */
static double least_information(check *c, const user_set *u) {
    const int m = u->antennas, count = c->scenario->targets;
    const double *gains = powers_towards(c, u, c->scenario->target_vectors, count, 0);
    double least = INFINITY;
    powers_towards(c, u, c->goal->target_slopes, count, count);
    for (int t = 0; t < count; t++) {
        const cx *a = (const cx *)c->scenario->target_vectors + t * m,
                 *d = (const cx *)c->goal->target_slopes + t * m;
        cx along = {0, 0}, *field = c->fields + t * c->ldw, *slope = field + count * c->ldw;
        double size = 0, across = 0;
        for (int i = 0; i < m; i++)
            size += cx_power(a[i]), along = cx_add(along, cx_mul_conj(d[i], a[i]));
        for (int i = 0; i < m; i++)
            across += cx_power(cx_sub(d[i], cx_mul(cx_scale(along, 1 / size), a[i])));
        add_row(u->count + m, slope, cx_scale(inner(u->count + m, slope, field), -1 / gains[t]),
                field);
        least =
            lesser(least, 2 * (across * gains[t] + size * dot(2 * (u->count + m), slope, slope)));
    }
    return least;
}

static double radar_loss(check *c, const user_set *u, double unit) {
    const dfrc_objective objective = c->goal->objective;
    if (objective == DFRC_PATTERN) return pattern_loss(c, u) * unit * unit;
    if (objective == DFRC_CRB) return 1 / (least_information(c, u) * unit);
    const double *gains =
        powers_towards(c, u, c->scenario->target_vectors, c->scenario->targets, 0);
    double sum = 0, least = INFINITY;
    for (int t = 0; t < c->scenario->targets; t++) sum += gains[t], least = lesser(least, gains[t]);
    return -unit * (objective == DFRC_TOTAL_GAIN ? sum : least);
}

/* Equation (21). */
static void measure_users(check *c, const user_set *u, double *sinr_db) {
    const int streams = u->count + u->antennas;
    complex_product(SET, PLAIN, u->count, streams, u->antennas, u->channel, u->ld, c->precoder,
                    c->ldw, c->fields, c->ldw);
    for (int k = 0; k < u->count; k++) {
        cx *gains = c->fields + k * c->ldw;
        c->signal[k] = cx_power(gains[k]);
        gains[k] = (cx){0, 0};
        c->interference[k] = dot(2 * streams, gains, gains);
        sinr_db[k] = 10 * log10(c->signal[k] / (c->interference[k] + u->noise[k]));
    }
}

int measure_precoder(check *c, const user_set *u, dfrc_design *design, double tolerance_db) {
    const int m = u->antennas, k = u->count, ld = u->ld, ldw = c->ldw;
    const double unit = c->scenario->total_power / m;
    clear(c->precoder, 2 * m * ldw), clear(c->adjoint, 2 * (k + m) * ld);
    for (int i = 0; i < m; i++) {
        if (k) copy(c->precoder + i * ldw, design->w_comm + 2 * i * k, 2 * k);
        copy(c->precoder + i * ldw + k, design->w_radar + 2 * i * m, 2 * m);
    }
    scale_row(m * ldw, c->precoder, 1 / sqrt(unit), c->precoder);
    adjoint_of(m, k + m, c->precoder, ldw, c->adjoint, ld);
    complex_product(SET, PLAIN, m, m, k + m, c->precoder, ldw, c->adjoint, ld, c->covariance, ld);
    make_hermitian(m, c->covariance, ld);
    if (!power_is_exact(c, u) || !limits_hold(c, u, unit, tolerance_db)) return 0;
    for (int i = 0; i < m; i++)
        for (int j = 0; j < m; j++)
            ((cx *)design->covariance)[i * m + j] = cx_scale(c->covariance[i * ld + j], unit);
    measure_users(c, u, design->sinr_db);
    design->radar_loss = radar_loss(c, u, unit);
    return !isnan(design->radar_loss);
}

double shortfall_db(const check *c, const user_set *u, double backoff_db) {
    double worst = -INFINITY;
    for (int k = 0; k < u->count; k++) {
        const double miss =
            u->target_db[k] - backoff_db -
            10 * log10(c->signal[k] / (c->interference[k] + u->noise[k] + u->margin[k]));
        worst = isnan(miss) ? INFINITY : greater(miss, worst);
    }
    return worst;
}
