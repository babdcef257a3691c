#include "ipm.h"

void reserve_ipm(ipm *w, arena *from, const program *p) {
    const row_map *a = &p->rows;
    const size_t start = from->used;
    w->program = p;
    w->cleared = take(from, 0);
    reserve_point(&w->at, from, p);
    reserve_inverse(&w->inverse, from, p);
    reserve_residuals(&w->residuals, from, p);
    reserve_newton(&w->newton, from, p);
    w->zeros = take(from, 2 * p->beams * a->ld);
    w->cleared_doubles = (int)(from->used - start);

    /* The large arrays are written before they are read. Steps are tried once both Gram matrices
     * have served, and the mixing of the Newton matrix comes before it. */
    schur *n = &w->newton.schur;
    const int gram = pad(2 * a->atoms * a->lda);
    w->scratch = take(
        from, max_int(max_int(2 * gram, a->mixed * a->lds), trial_scratch(a->antennas, p->beams)));
    w->residuals.gram = (cx *)w->scratch;
    n->gram = from->base ? (cx *)(w->scratch + gram) : NULL;
    n->panel = w->scratch;
    n->matrix = take(from, a->order * a->lds);
}

/* The loss of an even spread of power. */
static double even_loss(ipm *w) {
    const program *p = w->program;
    const row_map *a = &p->rows;
    double *values = w->newton.rhs, sum = 0;
    for (int j = 0; j < a->probes.count; j++)
        values[j] = dot(2 * a->antennas, a->probes.rows + j * a->ld, a->probes.rows + j * a->ld);
    mix_readings(a, values);
    for (int j = 0; j < a->probes.count; j++) sum += values[j] * values[j];
    for (const pair *at = a->pairs; at < a->pairs + a->pair_count; at++)
        sum += cx_power(inner(a->antennas, a->dense + (at->p - a->first_dense) * a->ld,
                              a->dense + (at->q - a->first_dense) * a->ld));
    return sum;
}

/* The scale of the multipliers. They grow steeply as the users' needs approach the whole power, and
 * starting them large there saves a third of the iterations. The constants come from a search over
 * the paper's range of users and targets. */
static double first_scale(ipm *w, const double *shape) {
    const program *p = w->program;
    const int m = p->rows.antennas;
    const double strain = 1 + 25 * p->load * p->load * p->load;
    if (p->rows.probes.count) return 0.2 * strain * greater(even_loss(w), 0.01 * m * m) / m;
    if (p->level_cost <= 0) return 0.25 * strain;
    /* The relief's own price must stay positive. */
    column_prices(p, shape, w->at.dual.cone);
    return lesser(-0.8 / w->at.dual.cone[p->level], 1e100);
}

/* A feasible y: the power rows' multipliers outweigh all that would make S indefinite. */
static void first_dual(ipm *w, const double *shape, double scale) {
    const program *p = w->program;
    const row_map *a = &p->rows;
    double *y = w->at.dual.y, shift = scale + p->has_cost;
    for (int i = a->first_dense; i < a->pair_row; i++) {
        y[i] = shape[i] * (i >= p->target_row && i < a->singles ? greater(scale, 1) : scale);
        shift += greater(y[i], 0);
    }
    for (int i = a->probes.count; i < a->first_dense; i++) y[i] = shift * (p->is_loss[i] - 1);
    set_prices(p, &w->at.dual);
    dual_matrix(p, y, w->at.dual.s);
}

/* Users that are much alike must pay far more for their beams than S without them would ask. One
 * step of the uplink's power control; it keeps every g positive. */
static void raise_prices(ipm *w, double *shape) {
    const program *p = w->program;
    first_dual(w, shape, 1);
    invert_dual(p, &w->at, &w->inverse);
    for (int k = 0; k < p->beams; k++) {
        double *y = shape + p->user_row + k;
        if (w->inverse.g[k] > 0) *y = -0.5 * (p->gamma[k] * w->inverse.g[k] - *y);
    }
}

int cold_start(ipm *w, double reach) {
    const program *p = w->program;
    const int m = p->rows.antennas, ld = p->rows.ld;
    const dual_inverse *inv = &w->inverse;
    primal *x = &w->at.primal;
    double *shape = w->newton.aimed;
    clear(w->cleared, w->cleared_doubles);
    w->last_step = p->level_cost > 0 || reach > 1 ? 0 : 0.95, w->is_warm = 0;
    w->residuals.dual_feasible = 1, w->residuals.top_gap = 0;
    copy(shape, p->start, p->rows.lds);
    for (int round = 0; p->alike > 30 && round < 2; round++) raise_prices(w, shape);
    first_dual(w, shape, first_scale(w, shape) * (p->level_cost > 0 ? 1 : reach));
    if (p->forced) copy(x->u, p->forcing, 2 * p->beams * ld);
    if (!invert_dual(p, &w->at, &w->inverse)) return 0;

    /* The centre at which R has trace M. The relief's price bounds the dual, so there it is the
     * primal that starts further out. */
    double trace = 0;
    for (int i = 0; i < m; i++) trace += inv->z[i * ld + i].re;
    for (int k = 0; k < p->beams; k++)
        trace += dot(2 * m, inv->best + k * ld, inv->best + k * ld) / inv->g[k];
    double mu = 1.5 * m / trace;
    if (p->level_cost > 0 && reach > 1) mu = reach * greater(mu, 0.1);
    scale_row(m * ld, x->x, mu, inv->z);
    copy(x->u, inv->best, 2 * p->beams * ld);
    for (int k = 0; k < p->beams; k++) x->p[k] = mu / inv->g[k];
    combine(p->variables, x->cone, mu, inv->cone, 0, inv->cone);
    if (p->forced)
        complex_product(SET, PLAIN, p->beams, m, m, x->u, ld, w->at.dual.s, ld, inv->border, ld);
    return 1;
}
