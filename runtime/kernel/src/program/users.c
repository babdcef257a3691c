#include "users.h"

/* A unit row this near to the span of the others lies in it, as far as doubles can tell. */
#define DEPENDENT 1e-14
/* An error this far under the channel's own power is lost in rounding; this far over it, the
 * estimate is. */
#define ERROR_RANGE 1e25

void reserve_users(user_set *u, arena *from, int antennas, int count) {
    *u = (user_set){.count = count,
                    .antennas = antennas,
                    .ld = stride(2 * antennas) / 2,
                    .ldk = pad_complex(count)};
    cx **matrices[] = {&u->channel, &u->basis, &u->inverse};
    double **vectors[] = {&u->noise, &u->error, &u->margin};
    for (int i = 0; i < 3; i++)
        *matrices[i] = take(from, 2 * count * u->ld), *vectors[i] = take(from, count);
    u->factor = take(from, 2 * count * u->ldk);
}

/* No physical scale over- or underflows. A zero row has infinite noise. */
static void scale_user(user_set *u, int k, const dfrc_request *request, double amplitude) {
    const int m = u->antennas;
    const double *given = request->channel + 2 * k * m;
    cx *row = u->channel + k * u->ld;
    double peak = 0;
    for (int i = 0; i < 2 * m; i++) peak = greater(fabs(given[i]), peak);
    u->noise[k] = INFINITY;
    if (peak == 0) return;
    for (int i = 0; i < 2 * m; i++) ((double *)row)[i] = given[i] / peak;
    const double norm = sqrt(dot(2 * m, row, row));
    scale_row(m, row, 1 / norm, row);
    const double ratio = sqrt(request->noise_power[k]) / amplitude / peak / norm;
    u->noise[k] = greater(ratio * ratio, 1e-290);
    if (!request->channel_error_power) return;
    const double error = sqrt(request->channel_error_power[k]) / peak / norm;
    if (error * error > 1 / ERROR_RANGE) u->error[k] = lesser(error * error, ERROR_RANGE);
}

/* Replace row k by the unit vector that the rows above it cover least, made orthogonal to them. */
static void complete_basis(user_set *u, int k) {
    int best = 0;
    double least = INFINITY;
    for (int i = 0; i < u->antennas; i++) {
        double covered = 0;
        for (int j = 0; j < k; j++) covered += cx_power(u->basis[j * u->ld + i]);
        if (covered < least) least = covered, best = i;
    }
    cx *row = u->basis + k * u->ld;
    clear(row, 2 * u->ld);
    row[best].re = 1;
    scale_row(u->antennas, row, 1 / orthogonalise(k, u->antennas, u->basis, u->ld, NULL), row);
}

/* Any Q whose rows span those of H serves, so a channel of low rank gets some arbitrary rows. */
static void split_channel(user_set *u) {
    copy(u->basis, u->channel, 2 * u->count * u->ld);
    u->full_rank = 1;
    for (int k = 0; k < u->count; k++) {
        cx *row = u->basis + k * u->ld, *along = u->factor + k * u->ldk;
        const double norm = orthogonalise(k, u->antennas, u->basis, u->ld, along);
        if (norm > DEPENDENT) {
            along[k].re = norm;
            scale_row(u->antennas, row, 1 / norm, row);
        } else {
            u->full_rank = 0;
            complete_basis(u, k);
        }
    }
}

/* C^-H Q, by back substitution. */
static void invert_channel(user_set *u) {
    const int m = u->antennas, ld = u->ld;
    for (int k = u->count - 1; k >= 0; k--) {
        cx *row = u->inverse + k * ld;
        scale_row(m, row, 1, u->basis + k * ld);
        for (int j = k + 1; j < u->count; j++)
            add_row(m, row, cx_scale(cx_conj(u->factor[j * u->ldk + k]), -1), u->inverse + j * ld);
        scale_row(m, row, 1 / u->factor[k * u->ldk + k].re, row);
    }
}

void set_users(user_set *u, const dfrc_scenario *scenario, const dfrc_request *request) {
    u->target_db = request->sinr_db;
    for (int k = 0; k < u->count; k++)
        scale_user(u, k, request, sqrt(scenario->total_power / u->antennas));
    split_channel(u);
    if (u->full_rank) invert_channel(u);
}

/* What user k must receive where it hears nothing else. */
static double least_signal(const user_set *u, int k, double backoff_db) {
    return from_db(u->target_db[k] - backoff_db) * (u->noise[k] + u->margin[k]);
}

double zero_forcing_load(const user_set *u, double backoff_db) {
    double power = u->full_rank ? 0 : INFINITY;
    for (int k = 0; u->full_rank && k < u->count; k++) {
        const cx *beam = u->inverse + k * u->ld;
        power += least_signal(u, k, backoff_db) * dot(2 * u->antennas, beam, beam);
    }
    return power / u->antennas;
}

double hopeless_below_db(const user_set *u, dfrc_method method, int per_antenna) {
    double worst = method == DFRC_ZF ? zero_forcing_load(u, 0) : 0;
    for (int k = 0; method != DFRC_RADAR && k < u->count; k++) {
        double field = 0;
        for (int i = 0; i < u->antennas; i++) field += sqrt(cx_power(u->channel[k * u->ld + i]));
        worst = greater(worst, least_signal(u, k, 0) / (per_antenna ? field * field : u->antennas));
    }
    return 10 * log10(worst) - 1e-9;
}
