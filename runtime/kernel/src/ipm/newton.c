/* On the central path X S = mu I, p g = mu, x s = mu and u = u*. The loss rows' multipliers are
 * minus their values, so their equations read A(R) + y = 0. A primal direction is an aim, plus the
 * response to the dual direction. */
#include "newton.h"

void reserve_newton(newton *n, arena *from, const program *p) {
    const int m = p->rows.antennas, ld = p->rows.ld;
    reserve_schur(&n->schur, from, p);
    reserve_point(&n->step, from, p);
    reserve_primal(&n->correction, from, p);
    n->ds_z = take(from, 2 * m * ld), n->square = take(from, 2 * m * ld);
    n->u_ds = take(from, 2 * p->beams * ld), n->wide = take(from, 2 * p->beams * ld);
    n->dg = take(from, p->beams);
    n->aimed = take(from, p->rows.lds), n->rhs = take(from, p->rows.lds);
}

/* X dS Z, the part of Z dS u along which a beam may move, and x ds z, for the X, u and x of `of`.
 */
static void press(const newton *n, const program *p, const dual_inverse *inv, const primal *of,
                  primal *out) {
    const int m = p->rows.antennas, ld = p->rows.ld;
    if (p->forced) clear(out->x, 2 * (m + p->beams) * ld);
    complex_product(SET, PLAIN, m + p->beams, p->free, m, of->x, ld, n->ds_z, ld, out->x, ld);
    for (int k = 0; !p->forced && k < p->beams; k++) {
        cx *row = out->u + k * ld;
        add_row(m, row, cx_scale(inner(m, row, p->channel + k * ld), -1), inv->best + k * ld);
    }
    cones_product(cones_of(p), of->cone, n->step.dual.cone, inv->cone, out->cone);
}

/* The step's primal part, as minus its response to the step's dual part. */
static void respond(newton *n, const program *p, const point *at, const dual_inverse *inv) {
    const int m = p->rows.antennas, ld = p->rows.ld;
    const dual *d = &n->step.dual;
    complex_product(SET, PLAIN, m, p->free, p->free, d->s, ld, inv->z, ld, n->ds_z, ld);
    complex_product(SET, PLAIN, p->beams, m, m, at->primal.u, ld, d->s, ld, n->u_ds, ld);
    press(n, p, inv, &at->primal, &n->step.primal);
    for (int k = 0; k < p->beams; k++) {
        n->dg[k] =
            dot(2 * m, n->u_ds + k * ld, at->primal.u + k * ld) - p->own[k] * d->y[p->user_row + k];
        n->step.primal.p[k] = at->primal.p[k] / inv->g[k] * n->dg[k];
    }
}

/* The first-order change in the rows' left sides along a primal direction. */
static void rows_along(newton *n, const program *p, const primal *at, const primal *d,
                       double *out) {
    const row_map *a = &p->rows;
    const int m = a->antennas, ld = a->ld;
    for (int k = 0; k < p->beams; k++)
        combine(2 * m, n->wide + k * ld, d->p[k], at->u + k * ld, 2 * at->p[k], d->u + k * ld);
    copy(n->square, d->x, 2 * m * ld);
    complex_product(ADD, ADJOINT, m, m, p->beams, at->u, ld, n->wide, ld, n->square, ld);
    make_hermitian(m, n->square, ld);
    open_gram(a, m, n->square, n->schur.gram);
    read_gram(a, n->schur.gram, out);
    mix_readings(a, out);
    add_columns(p, d->cone, out);
    for (int k = 0; k < p->beams; k++) out[p->user_row + k] += p->own[k] * d->p[k];
}

/* The direction for `rhs`, with the predictor's aim of (-X, u* - u, -p, -x). */
static void find_direction(newton *n, const program *p, const point *at, const dual_inverse *inv,
                           const residuals *res) {
    const row_map *a = &p->rows;
    dual *d = &n->step.dual;
    primal *dx = &n->step.primal;
    real_solve(a->order, n->schur.matrix, a->lds, n->schur.pivots, n->rhs, d->y);
    adjoint(a, -1, d->y, d->s);
    if (!res->dual_feasible) combine(2 * a->antennas * a->ld, d->s, 1, d->s, 1, res->dual);
    column_prices(p, d->y, d->cone);
    respond(n, p, at, inv);
    combine(dx->size, dx->x, -1, dx->x, -1, at->primal.x);
    combine(2 * p->beams * a->ld, dx->u, 1, dx->u, 1, inv->best);
}

void predict(newton *n, const program *p, const point *at, const dual_inverse *inv,
             const residuals *res) {
    const row_map *a = &p->rows;
    double *rhs = n->aimed;
    factor_schur(&n->schur, p, at, inv, res);
    /* The aim takes away all of the left sides, but for what the beams' move to u* adds. */
    real_product(SET, PLAIN, 1, a->order, p->beams, at->primal.p, 0, n->schur.shifts, a->lds, rhs,
                 0);
    real_product(SUBTRACT, PLAIN, 1, a->order, p->beams, at->primal.p, 0, res->beams, a->lds, rhs,
                 0);
    mix_readings(a, rhs);
    for (int i = 0; i < a->count; i++)
        rhs[i] = p->b[i] - p->is_loss[i] * at->dual.y[i] - 2 * rhs[i];
    if (!res->dual_feasible) {
        clear(n->step.dual.s, n->step.dual.size);
        copy(n->step.dual.s, res->dual, 2 * a->antennas * a->ld);
        respond(n, p, at, inv);
        rows_along(n, p, &at->primal, &n->step.primal, n->rhs);
        combine(a->order, rhs, 1, rhs, 1, n->rhs);
    }
    copy(n->rhs, rhs, a->order);
    find_direction(n, p, at, inv, res);
    make_hermitian(a->antennas, n->step.primal.x, a->ld);
}

static void find_corrected(newton *n, const program *p, const point *at, const dual_inverse *inv,
                           const residuals *res) {
    primal *d = &n->step.primal;
    copy(n->rhs, n->aimed, p->rows.order);
    find_direction(n, p, at, inv, res);
    combine(d->size, d->x, 1, d->x, 1, n->correction.x);
    make_hermitian(p->rows.antennas, d->x, p->rows.ld);
}

void correct(newton *n, const program *p, const point *at, const dual_inverse *inv,
             const residuals *res, double mu, double trust) {
    const int m = p->rows.antennas, ld = p->rows.ld;
    primal *d = &n->step.primal, *aim = &n->correction;
    press(n, p, inv, d, aim);
    combine(2 * m * ld, aim->x, mu, inv->z, -trust, aim->x);
    double weights[DFRC_MAX_USERS] = {0};
    combine(p->beams, weights, trust, at->primal.p, 0, at->primal.p);
    add_outer_products(p, aim->x, weights, d->u, n->wide);
    for (int k = 0; k < p->beams; k++) {
        const double power = at->primal.p[k], bend = dot(2 * m, n->u_ds + k * ld, d->u + k * ld);
        combine(2 * m, aim->u + k * ld, trust * d->p[k] / power, d->u + k * ld, -trust,
                aim->u + k * ld);
        aim->p[k] = (mu - trust * (d->p[k] * n->dg[k] + power * bend)) / inv->g[k];
    }
    combine(p->variables, aim->cone, mu, inv->cone, -trust, aim->cone);

    rows_along(n, p, &at->primal, aim, n->rhs);
    combine(p->rows.order, n->aimed, 1, n->aimed, -1, n->rhs);
    find_corrected(n, p, at, inv, res);
}

void refine(newton *n, const program *p, const point *at, const dual_inverse *inv,
            const residuals *res) {
    rows_along(n, p, &at->primal, &n->step.primal, n->rhs);
    for (int i = 0; i < p->rows.count; i++)
        n->aimed[i] += (1 - p->is_loss[i]) * (res->primal[i] - n->rhs[i]);
    find_corrected(n, p, at, inv, res);
}
