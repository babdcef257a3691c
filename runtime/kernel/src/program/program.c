#include "program.h"

/* A user with a higher target, or a cap under this share of an even pattern, is steep: frame.h. */
#define STEEP_SINR 1e3
#define STEEP_CAP 1e-5
#define ROOT_HALF 0.70710678118654752

/* Atoms for the targets. */
static int target_atoms(const task *t) {
    const int count = t->with_loss ? t->scenario->targets : 0;
    const int atoms[] = {count > 1 ? count : 0, 0, count, 2 * count};
    return atoms[t->goal->objective];
}

static void set_sizes(program *p, const task *t, const user_set *u) {
    const dfrc_objective objective = t->goal->objective;
    const int m = u->antennas, targets = target_atoms(t), limits = t->goal->caps + t->goal->floors;
    const int pattern = t->with_loss && objective == DFRC_PATTERN,
              n = pattern ? t->scenario->probes : 0;
    row_map *a = &p->rows;
    p->forced = t->method == DFRC_ZF;
    p->beams = t->method == DFRC_RADAR ? 0 : u->count;
    p->free = p->forced ? m - p->beams : m;
    p->cones = objective == DFRC_CRB ? targets / 2 : 0;
    p->scalars = p->beams + limits + (objective == DFRC_WORST_GAIN ? targets : 0);
    p->level = !t->with_loss || objective >= DFRC_WORST_GAIN ? p->scalars++ : -1;
    p->variables = p->scalars + 4 * p->cones;
    a->antennas = m, a->ld = u->ld, a->probes.count = n;
    a->first_dense = n + m;
    a->atoms = a->first_dense + (p->forced ? 0 : p->beams) + limits + targets;
    a->singles = a->atoms - (pattern ? targets : 0);
    p->user_row = p->forced ? a->singles : a->first_dense;
    a->pair_row = a->singles + (p->forced ? p->beams : 0);
    a->pair_count = pattern ? targets * (targets - 1) / 2 : p->cones;
    a->count = a->pair_row + 2 * a->pair_count;
    a->order = pad((a->count + PANEL - 1) / PANEL * PANEL);
    a->mixed = is_per_antenna(t->scenario, t->goal) ? n : n + m;
}

void reserve_program(program *p, arena *from, const task *largest, const user_set *u) {
    set_sizes(p, largest, u);
    reserve_rows(&p->rows, from, p->rows.probes.count);
    p->variables++; /* the level of a program without the loss */
    p->forcing = take(from, 2 * u->count * u->ld);
    p->gamma = take(from, u->count), p->own = take(from, u->count);
    double **per_row[] = {&p->b, &p->is_loss, &p->start};
    for (int i = 0; i < 3; i++) *per_row[i] = take(from, p->rows.lds);
    p->entries = take(from, 3 * 2 * p->variables); /* enough for an int of 64 bits */
    p->cost = take(from, largest->goal->objective == DFRC_TOTAL_GAIN ? 2 * u->antennas * u->ld : 0);
}

static void add_entry(program *p, int row, int variable, double value) {
    p->entries[p->entry_count++] = (coefficient){row, variable, value};
}

/* Slacks are the first variables, with one entry each. */
static void add_slack(program *p, int row, double sign) { add_entry(p, row, p->entry_count, sign); }

static cx *atom(const program *p, int index) {
    return p->rows.dense + (index - p->rows.first_dense) * p->rows.ld;
}

/* Scale a row to unit norm, and return the square of the norm that it had. */
static double normalise(int m, cx *row) {
    const double square = greater(dot(2 * m, row, row), 1e-290);
    scale_row(m, row, 1 / sqrt(square), row);
    return square;
}

static cx *conjugate_into(cx *row, int m, const double *vectors, int index) {
    for (int i = 0; i < m; i++) row[i] = cx_conj(((const cx *)vectors)[index * m + i]);
    return row;
}

/* `mix` is square, so that rows keep their places. A row that it leaves zero counts as a loss row,
 * and stays zero. */
static void add_power(program *p, const task *t) {
    row_map *a = &p->rows;
    const int m = a->antennas, n = a->probes.count;
    for (int i = 0; i < m; i++) {
        const int row = n + group_of(t->scenario, t->goal, i);
        if (a->mixed > n) a->mix[row * a->ldx + n + i] = 1;
        p->b[row]++;
    }
    for (int row = n; row < n + m; row++) p->is_loss[row] = p->b[row] == 0;
}

/* Equation (21) for the beam p u u^H, whose own share of h R h^H is p. */
static void add_users(program *p, const task *t, const user_set *u) {
    p->load = p->beams ? lesser(zero_forcing_load(u, t->backoff_db), 1) : 0;
    const double share = 0.2 + 0.35 * p->load;
    for (int k = 0; k < p->beams; k++) {
        const cx *beam = u->inverse + k * u->ld;
        p->gamma[k] = from_db(u->target_db[k] - t->backoff_db);
        p->own[k] = -1 / p->gamma[k] - !p->forced;
        p->start[p->user_row + k] =
            -share * p->gamma[k] * (p->forced ? dot(2 * u->antennas, beam, beam) : 1);
        if (!p->forced)
            p->alike =
                u->full_rank ? greater(dot(2 * u->antennas, beam, beam), p->alike) : INFINITY;
        add_slack(p, p->user_row + k, 1);
    }
    copy(p->forced ? p->forcing : p->rows.dense, p->forced ? u->inverse : u->channel,
         2 * p->beams * u->ld);
    p->channel = p->rows.dense;
    set_noise(p, u);
}

void set_noise(program *p, const user_set *u) {
    for (int k = 0; k < p->beams; k++) p->b[p->user_row + k] = -u->noise[k] - u->margin[k];
}

/* No unit vector reads more than M, so a larger power says nothing more. */
static void add_limits(program *p, const task *t, int first) {
    const dfrc_goal *goal = t->goal;
    const int m = p->rows.antennas;
    for (int i = 0, row = first; i < goal->caps + goal->floors; i++, row++) {
        const double square = normalise(m, conjugate_into(atom(p, row), m, goal->limit_vectors, i));
        p->b[row] = lesser(goal->limit_powers[i] / (t->scenario->total_power / m) / square, 2 * m);
        p->start[row] = i < goal->caps ? -2 / p->b[row] : 1;
        add_slack(p, row, i < goal->caps ? 1 : -1);
    }
}

/* Equations (12) to (14), in the short form that dfrc.h states. */
static void add_pattern(program *p, const task *t, int first) {
    const dfrc_scenario *scenario = t->scenario;
    row_map *a = &p->rows;
    const int m = a->antennas, n = a->probes.count;
    pair *next = a->pairs;
    set_probes(&a->probes, (const cx *)scenario->probe_vectors);
    /* Measured vectors have any size. Scaled to this mean, their entries are like a line's. */
    double size = dot(2 * n * a->ld, a->probes.rows, a->probes.rows) / (n * m);
    /* And so that small weights do not pass for a loss of zero; a mean over a grid has squares
     * near 1. */
    double squares = first < a->atoms ? scenario->pair_weight : 0;
    for (int i = 0; squares < 0.01 && i < scenario->terms * n; i++)
        squares += scenario->weights[i] * scenario->weights[i];
    size = greater(size * sqrt(lesser(100 * squares, 1)), 1e-140);
    for (int i = 0; i < scenario->terms; i++)
        copy(a->mix + i * a->ldx, scenario->weights + i * n, n);
    combine(scenario->terms * a->ldx, a->mix, 1 / size, a->mix, 0, a->mix);
    for (int i = first; i < a->atoms; i++) {
        cx *row = conjugate_into(atom(p, i), m, scenario->target_vectors, i - first);
        scale_row(m, row, sqrt(sqrt(scenario->pair_weight) / size), row);
        for (int j = i + 1; j < a->atoms; j++) *next++ = (pair){i, j};
    }
    for (int i = 0; i < a->count; i++) p->is_loss[i] += i < n || i >= a->pair_row;
    p->unit *= 2 * p->unit * size * size;
}

static void add_total_gain(program *p, const task *t) {
    const int m = p->rows.antennas, ld = p->rows.ld;
    cx *row = p->rows.frame.scratch;
    double trace = 1e-290;
    clear(p->cost, 2 * m * ld), clear(row, 2 * ld);
    for (int i = 0; i < t->scenario->targets; i++) {
        conjugate_into(row, m, t->scenario->target_vectors, i);
        complex_product(SUBTRACT, ADJOINT, m, m, 1, row, ld, row, ld, p->cost, ld);
        trace += dot(2 * m, row, row);
    }
    scale_row(m * ld, p->cost, 1 / trace, p->cost);
    p->has_cost = 1, p->unit *= trace;
}

/* Maximise a level under `count` rows, `step` apart, each of which counts `sizes` times. */
static void add_level(program *p, int first, int step, int count, const double *sizes) {
    double least = INFINITY, sum = 0;
    for (int i = 0; i < count; i++) least = lesser(sizes[i], least);
    for (int i = 0; i < count; i++) sum += least / sizes[i];
    for (int i = 0; i < count; i++) {
        add_entry(p, first + step * i, p->level, -least / sizes[i]);
        p->start[first + step * i] = 1.15 / sum;
    }
    p->level_cost = -1, p->unit *= least;
}

static void add_worst_gain(program *p, const task *t, int first) {
    const int m = p->rows.antennas, count = t->scenario->targets;
    double sizes[DFRC_MAX_TARGETS] = {0};
    for (int i = 0; i < count; i++) {
        sizes[i] =
            normalise(m, conjugate_into(atom(p, first + i), m, t->scenario->target_vectors, i));
        add_slack(p, first + i, -1);
    }
    add_level(p, first, 1, count, sizes);
}

/* Let a be a target's unit vector, and d that of its slope's part across a. The inverse of its
 * bound is 2 |a|^2 |d|^2 (a^H R a + d^H R d - |d^H R a|^2 / a^H R a), in their former norms. The
 * bracket is above the level when Y = [d^H R d + a^H R a - level, d^H R a; ., a^H R a] is in the
 * cone. */
static void add_bounds(program *p, const task *t, int first) {
    const int m = p->rows.antennas;
    double sizes[DFRC_MAX_TARGETS] = {0};
    for (int i = 0; i < p->cones; i++) {
        cx *a = conjugate_into(atom(p, first + 2 * i), m, t->scenario->target_vectors, i);
        cx *d = conjugate_into(atom(p, first + 2 * i + 1), m, t->goal->target_slopes, i);
        sizes[i] = normalise(m, a);
        orthogonalise(1, m, a, p->rows.ld, NULL);
        sizes[i] *= normalise(m, d);
    }
    add_level(p, first + 1, 2, p->cones, sizes);
    for (int i = 0; i < p->cones; i++) {
        const int a = first + 2 * i, d = a + 1, cross = p->rows.pair_row + 2 * i,
                  y = p->scalars + 4 * i;
        p->rows.pairs[i] = (pair){d, a};
        add_entry(p, d, y, -1), add_entry(p, d, y + 1, 1), add_entry(p, a, y + 1, -1);
        add_entry(p, cross, y + 2, -ROOT_HALF), add_entry(p, cross + 1, y + 3, -ROOT_HALF);
        p->start[a] = 1.5 * p->start[d];
    }
    p->unit = -1 / (2 * p->unit);
}

/* The steepest direction goes first, so that no later axis mixes it with a gentler one. */
static void set_frame(program *p, const task *t, const user_set *u, int first_limit, int careful) {
    row_map *a = &p->rows;
    double steepness[DFRC_MAX_USERS + DFRC_MAX_LIMITS];
    const int listeners = first_limit - a->first_dense, count = listeners + t->goal->caps;
    for (int i = 0; i < count; i++)
        steepness[i] =
            i < listeners ? p->gamma[i] / STEEP_SINR : STEEP_CAP / p->b[a->first_dense + i];
    a->frame.placed = 0;
    for (int k = 0; p->forced && k < p->beams; k++)
        place_direction(&a->frame, u->basis + k * a->ld);
    for (int round = 0; round < count; round++) {
        int next = 0;
        for (int i = 1; i < count; i++) next = steepness[i] > steepness[next] ? i : next;
        if (!careful && !(steepness[next] > 1)) break;
        place_direction(&a->frame, a->dense + next * a->ld);
        steepness[next] = -1;
    }
    close_frame(&a->frame);
    rows_to_frame(&a->frame, a->atoms - a->first_dense, a->dense);
    if (p->forced) rows_to_frame(&a->frame, p->beams, p->forcing);
    if (p->has_cost) matrix_to_frame(&a->frame, p->cost);
}

void set_program(program *p, const task *t, const user_set *u, int careful) {
    row_map *a = &p->rows;
    set_sizes(p, t, u);
    const int first_limit = a->first_dense + (p->forced ? 0 : p->beams);
    const int first_target = p->target_row = a->atoms - target_atoms(t);
    clear(p->b, a->lds), clear(p->is_loss, a->lds), clear(p->start, a->lds);
    clear(a->mix, a->mixed * a->ldx);
    p->entry_count = p->has_cost = a->probes.uniform = 0;
    p->level_cost = p->alike = 0, p->unit = t->scenario->total_power / u->antennas;
    add_power(p, t);
    add_users(p, t, u);
    add_limits(p, t, first_limit);
    if (t->with_loss) switch (t->goal->objective) {
        case DFRC_PATTERN:
            add_pattern(p, t, first_target);
            break;
        case DFRC_TOTAL_GAIN:
            add_total_gain(p, t);
            break;
        case DFRC_WORST_GAIN:
            add_worst_gain(p, t, first_target);
            break;
        case DFRC_CRB:
            add_bounds(p, t, first_target);
            break;
        }
    set_frame(p, t, u, first_limit, careful);
    close_rows(a);
}

void set_relief(program *p, const double *weights) {
    for (int k = 0; k < p->beams; k++) {
        add_entry(p, p->user_row + k, p->level, -weights[k]);
        p->b[p->user_row + k] -= weights[k];
    }
    p->level_cost = 1;
}

void add_columns(const program *p, const double *x, double *out) {
    for (const coefficient *e = p->entries; e < p->entries + p->entry_count; e++)
        out[e->row] += e->value * x[e->variable];
}

void column_prices(const program *p, const double *y, double *out) {
    for (int j = 0; j < p->variables; j++) out[j] = 0;
    for (const coefficient *e = p->entries; e < p->entries + p->entry_count; e++)
        out[e->variable] -= e->value * y[e->row];
}
