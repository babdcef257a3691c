#include "point.h"

void reserve_primal(primal *at, arena *from, const program *p) {
    const size_t start = from->used;
    at->x = take(from, 2 * p->rows.antennas * p->rows.ld);
    at->u = take(from, 2 * p->beams * p->rows.ld);
    at->p = take(from, p->beams), at->cone = take(from, p->variables);
    at->size = (int)(from->used - start);
}

void reserve_point(point *at, arena *from, const program *p) {
    reserve_primal(&at->primal, from, p);
    const size_t start = from->used;
    at->dual.s = take(from, 2 * p->rows.antennas * p->rows.ld);
    at->dual.cone = take(from, p->variables), at->dual.y = take(from, p->rows.lds);
    at->dual.size = (int)(from->used - start);
}

/* Rows of S, the borders' columns and the identity, with room for a vector after them. */
static int work_length(const program *p) {
    return stride(2 * (2 * p->rows.antennas + p->beams) + 3 * LANES) / 2;
}

void reserve_inverse(dual_inverse *of, arena *from, const program *p) {
    const int m = p->rows.antennas, ld = p->rows.ld;
    of->z = take(from, 2 * m * ld);
    of->best = take(from, 2 * p->beams * ld), of->border = take(from, 2 * p->beams * ld);
    of->g = take(from, p->beams), of->cone = take(from, p->variables);
    of->work = take(from, 2 * m * work_length(p));
}

/* With U^H U = S and G = U^-H border^H, the least u^H S u is 1 / |G_k|^2 for SDR, and that of the
 * present beam less |G_k|^2 for ZF. Taken from Z itself, it would lose all its digits. */
int invert_dual(const program *p, const point *at, dual_inverse *out) {
    const int m = p->rows.antennas, n = p->free, users = p->beams, ld = p->rows.ld,
              ldw = work_length(p);
    const int identity = pad_complex(n + users);
    const cx *u = at->primal.u;
    cx *work = out->work;
    if (p->forced) complex_product(SET, PLAIN, users, m, m, u, ld, at->dual.s, ld, out->border, ld);
    else copy(out->border, p->channel, 2 * users * ld);
    clear(work, 2 * n * ldw);
    for (int i = 0; i < n; i++) {
        scale_row(n, work + i * ldw, 1, at->dual.s + i * ld);
        work[i * ldw + identity + i].re = 1;
    }
    adjoint_of(users, n, out->border, ld, work + n, ldw);
    if (!eliminate(n, identity, 1, work, ldw)) return 0;
    complex_product(SET, ADJOINT | A_IS_UPPER | B_IS_LOWER, n, n, n, work + identity, ldw,
                    work + identity, ldw, out->z, ld);
    clear(out->best, 2 * users * ld);
    complex_product(SET, ADJOINT | B_IS_LOWER, users, n, n, work + n, ldw, work + identity, ldw,
                    out->best, ld);

    for (int k = 0; k < users; k++) {
        cx *best = out->best + k * ld;
        const cx *border = out->border + k * ld;
        double square = 0;
        for (int i = 0; i < n; i++) square += cx_power(work[i * ldw + n + k]);
        if (p->forced) combine(2 * m, best, 1, u + k * ld, -1, best);
        else scale_row(m, best, 1 / dot(2 * m, best, border), best);
        const double least = p->forced ? dot(2 * m, border, u + k * ld) - square : 1 / square;
        out->g[k] = least - p->own[k] * at->dual.y[p->user_row + k];
    }
    return out->is_current = cones_invert(cones_of(p), at->dual.cone, out->cone);
}

void set_prices(const program *p, dual *at) {
    column_prices(p, at->y, at->cone);
    if (p->level >= 0) at->cone[p->level] += p->level_cost;
}

void dual_matrix(const program *p, const double *y, cx *out) {
    adjoint(&p->rows, -1, y, out);
    if (p->has_cost) combine(2 * p->rows.antennas * p->rows.ld, out, 1, out, 1, p->cost);
}

void add_outer_products(const program *p, cx *x, const double *weights, const cx *v, cx *scratch) {
    const int m = p->rows.antennas, ld = p->rows.ld;
    for (int k = 0; k < p->beams; k++) scale_row(m, scratch + k * ld, weights[k], v + k * ld);
    complex_product(ADD, ADJOINT, m, m, p->beams, v, ld, scratch, ld, x, ld);
}
