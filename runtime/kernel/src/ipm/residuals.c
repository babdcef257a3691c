#include "residuals.h"

void reserve_residuals(residuals *res, arena *from, const program *p) {
    const row_map *a = &p->rows;
    res->r = take(from, 2 * a->antennas * a->ld), res->dual = take(from, 2 * a->antennas * a->ld);
    res->scratch = take(from, 2 * a->antennas * a->ld), res->ray = take(from, a->lds);
    res->responses = take(from, 2 * p->beams * a->lda);
    res->beams = take(from, p->beams * a->lds), res->primal = take(from, a->lds);
}

/* The sum of squares over the loss rows. */
static double loss_of(const program *p, const double *values) {
    return weighted_squares(p->rows.count, p->is_loss, values);
}

/* Leaves the rows' left sides in `primal`. */
void measure_point(const program *p, const point *at, residuals *res) {
    const row_map *a = &p->rows;
    const primal *x = &at->primal;
    const int m = a->antennas, square = 2 * m * a->ld;
    double *values = res->primal;
    copy(res->r, x->x, square);
    add_outer_products(p, res->r, x->p, x->u, res->scratch);
    combine(square, res->scratch, 2, res->r, -1, x->x);
    open_gram(a, m, res->scratch, res->gram);
    read_gram(a, res->gram, values);
    respond_to_atoms(a, p->beams, x->u, res->responses);
    for (int k = 0; k < p->beams; k++)
        read_beams(a, res->responses + k * a->lda, res->responses + k * a->lda,
                   res->beams + k * a->lds, NULL);
    real_product(SUBTRACT, PLAIN, 1, a->count, p->beams, x->p, 0, res->beams, a->lds, values, 0);
    mix_readings(a, values);
    add_columns(p, x->cone, values);

    res->gap = dot(square, res->r, at->dual.s) + dot(p->variables, x->cone, at->dual.cone);
    for (int k = 0; k < p->beams; k++) {
        values[p->user_row + k] += p->own[k] * x->p[k];
        res->gap -= p->own[k] * x->p[k] * at->dual.y[p->user_row + k];
    }
    res->objective = loss_of(p, values) / 2 + (p->has_cost ? dot(square, res->r, p->cost) : 0);
    if (p->level >= 0) res->objective += p->level_cost * x->cone[p->level];
}

void absorb(const program *p, point *at, residuals *res, int k, double amount) {
    at->primal.cone[k] -= amount;
    res->primal[p->user_row + k] -= amount;
    res->gap -= amount * at->dual.cone[k];
}

/* The most that <d, R> can be, since R has trace M. */
static double most_along(const program *p, const cx *d) {
    return p->rows.antennas * sqrt(dot(2 * p->rows.antennas * p->rows.ld, d, d));
}

static double dual_objective(const program *p, const dual *at) {
    return dot(p->rows.order, p->b, at->y) - loss_of(p, at->y) / 2;
}

static void weigh_dual(const program *p, const point *at, residuals *res) {
    const double doubt = most_along(p, res->dual);
    res->dual_feasible = doubt < 1e-6 * res->gap;
    res->bound = dual_objective(p, &at->dual) - doubt;
}

void measure_residuals(const program *p, const point *at, residuals *res) {
    const int order = p->rows.order;
    for (int i = 0; i < p->rows.count; i++)
        res->primal[i] = (p->b[i] - res->primal[i]) * (1 - p->is_loss[i]);
    res->advantage = fabs(dot(order, res->primal, at->dual.y));
    res->violation = sqrt(dot(order, res->primal, res->primal));
    res->bound = dual_objective(p, &at->dual);
    res->is_certified = 0;
    /* Rounding from when S was far larger must be found while there is room to undo it. */
    res->top_gap = greater(res->gap, res->top_gap);
    if (res->gap < greater(2 * DFRC_LOSS_TOLERANCE * fabs(res->objective), 3e-6 * res->top_gap))
        certify(p, at, res);
    else if (!res->dual_feasible) weigh_dual(p, at, res);
}

void find_dual_residual(const program *p, const point *at, residuals *res) {
    dual_matrix(p, at->dual.y, res->dual);
    combine(2 * p->rows.antennas * p->rows.ld, res->dual, 1, res->dual, -1, at->dual.s);
    res->dual_feasible = 0;
}

void certify(const program *p, const point *at, residuals *res) {
    if (res->is_certified++) return;
    res->top_gap = 0;
    find_dual_residual(p, at, res);
    weigh_dual(p, at, res);
}

double rounding(const program *p, const dual *at) {
    return 1e-15 * p->rows.antennas * p->rows.antennas * sqrt(dot(p->rows.order, at->y, at->y));
}

/* Farkas: with the loss rows dropped from y, S = C - A^T y + d for a known d. Any feasible point
 * would give 0 <= gap = its linear cost + <d, R> - b . y, and that cost is never above zero. */
double infeasibility(const program *p, const point *at, residuals *res) {
    const row_map *a = &p->rows;
    const double earned = dot(a->order, p->b, at->dual.y);
    if (res->bound < res->objective || !(earned > 0)) return 0;
    double *ray = res->ray;
    for (int i = 0; i < a->order; i++) ray[i] = (1 - p->is_loss[i]) * at->dual.y[i];
    dual_matrix(p, ray, res->scratch);
    combine(2 * a->antennas * a->ld, res->scratch, 1, at->dual.s, -1, res->scratch);
    return earned - most_along(p, res->scratch) - rounding(p, &at->dual);
}
