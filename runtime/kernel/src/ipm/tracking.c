/* Start from the solution for the last channel, carried over to the new one. */
#include "ipm.h"

/* Beyond this movement of the channel, the last solution is no better than a cold start. */
#define TOO_FAR 0.5
#define NEAR 0.1

/* All in the antennas' basis. */
typedef struct {
    double *tag;
    cx *channel, *inverse;
    point at;
} solution;

/* `shape` has the sizes of the point, which are the same for every method. */
static size_t lay_out_memory(const program *shape, double *doubles, solution *kept) {
    arena from = {doubles, 0};
    kept->tag = take(&from, 2);
    kept->channel = take(&from, 2 * shape->beams * shape->rows.ld);
    kept->inverse = take(&from, 2 * shape->beams * shape->rows.ld);
    reserve_point(&kept->at, &from, shape);
    return from.used;
}

size_t memory_doubles(const program *p) {
    solution kept;
    return lay_out_memory(p, NULL, &kept);
}

/* Differs between any two layouts, and is never zero. */
static void layout_tag(const program *p, double *tag) {
    const row_map *a = &p->rows;
    tag[0] = ((a->antennas * 64.0 + p->beams) * 4096 + a->probes.count) * 16 + LANES;
    tag[1] = (((a->count * 256.0 + p->scalars) * 64 + p->cones) * 4096 + a->mixed) * 4 +
             2 * p->forced + p->has_cost;
}

static void copy_parts(const program *p, point *to, const point *from) {
    const int m = p->rows.antennas, ld = p->rows.ld;
    copy(to->primal.x, from->primal.x, 2 * (m + p->beams) * ld);
    copy(to->primal.p, from->primal.p, p->beams);
    copy(to->primal.cone, from->primal.cone, p->variables);
    copy(to->dual.s, from->dual.s, 2 * m * ld);
    copy(to->dual.y, from->dual.y, p->rows.order);
}

void remember(ipm *w, const user_set *u, double *doubles) {
    const program *p = w->program;
    const frame *f = &p->rows.frame;
    solution kept;
    lay_out_memory(p, doubles, &kept);
    layout_tag(p, kept.tag);
    copy(kept.channel, u->channel, 2 * p->beams * u->ld);
    copy(kept.inverse, u->inverse, 2 * p->beams * u->ld);
    copy_parts(p, &kept.at, &w->at);
    if (!f->placed) return;
    matrix_to_antennas(f, p->free, kept.at.primal.x, kept.at.primal.x, u->ld);
    matrix_to_antennas(f, f->n, kept.at.dual.s, kept.at.dual.s, u->ld);
    rows_to_antennas(f, p->beams, kept.at.primal.u);
}

static void turn_row(int n, cx *row, cx by) {
    for (int i = 0; i < n; i++) row[i] = cx_mul(row[i], by);
}

/* A user's own phase changes nothing but drifts quickly, so turn the memory to the new one. Leaves
 * H_old - H_new in `change`, and returns its size: 0 to about 1. */
static double align(const program *p, const user_set *u, solution *kept, cx *change) {
    const int m = u->antennas, ld = u->ld;
    double moved = 0;
    for (int k = 0, at = 0; k < p->beams; k++, at += ld) {
        const cx turn = cx_phase(inner(m, u->channel + at, kept->channel + at));
        turn_row(m, kept->channel + at, turn), turn_row(m, kept->inverse + at, turn);
        turn_row(m, kept->at.primal.u + at, turn);
        combine(2 * m, change + at, 1, kept->channel + at, -1, u->channel + at);
        moved += dot(2 * m, change + at, change + at) / p->beams;
    }
    return sqrt(moved);
}

/* With T = I + sign a^H b, and then the frame: out = T^H matrix T, and rows after it = rows T. */
static void carry(ipm *w, double sign, const cx *a, const cx *b, const cx *matrix, int more,
                  cx *out) {
    const program *p = w->program;
    const int m = p->rows.antennas, ld = p->rows.ld;
    cx *map = w->newton.square, *part = w->newton.correction.x;
    clear(map, 2 * m * ld);
    for (int i = 0; i < m; i++) map[i * ld + i].re = 1;
    complex_product(sign > 0 ? ADD : SUBTRACT, ADJOINT, m, m, p->beams, a, ld, b, ld, map, ld);
    rows_to_frame(&p->rows.frame, m, map);
    complex_product(SET, PLAIN, m + more, m, m, matrix, ld, map, ld, part, ld);
    complex_product(SET, ADJOINT, m, m, m, map, ld, part, ld, out, ld);
    make_hermitian(m, out, ld);
    copy(out + m * ld, part + m * ld, 2 * more * ld);
}

/* The last solution lies on the boundary, so mix it with a share of the cold start, in R, p and p
 * u. */
static void mix_points(ipm *w, point *last, double share, double dual_share) {
    const program *p = w->program;
    const int m = p->rows.antennas, ld = p->rows.ld;
    primal *x = &w->at.primal, *old = &last->primal;
    double weights[DFRC_MAX_USERS] = {0};
    for (int i = 0; i < m; i++) {
        const int kept = i < p->free ? p->free : 0;
        if (kept < m) clear(old->x + i * ld + kept, 2 * (m - kept));
    }
    combine(2 * m * ld, x->x, share, x->x, 1 - share, old->x);
    for (int k = 0; k < p->beams; k++) {
        cx *beam = x->u + k * ld, *difference = old->u + k * ld;
        const double fresh = share * x->p[k], carried = (1 - share) * old->p[k];
        x->p[k] = fresh + carried, weights[k] = fresh * carried / x->p[k];
        combine(2 * m, difference, 1, difference, -1, beam);
        clear(difference + p->free, 2 * (m - p->free));
        combine(2 * m, beam, 1, beam, carried / x->p[k], difference);
    }
    add_outer_products(p, x->x, weights, old->u, w->newton.wide);
    combine(p->variables, x->cone, share, x->cone, 1 - share, old->cone);
    combine(last->dual.size, w->at.dual.s, dual_share, w->at.dual.s, 1 - dual_share, last->dual.s);
    set_prices(p, &w->at.dual);
}

int warm_start(ipm *w, const user_set *u, double *doubles) {
    const program *p = w->program;
    point *last = &w->newton.step;
    cx *change = (cx *)w->scratch;
    solution kept;
    double tag[2];
    lay_out_memory(p, doubles, &kept);
    layout_tag(p, tag);
    if (tag[0] != kept.tag[0] || tag[1] != kept.tag[1] || (p->beams && !u->full_rank)) return 0;
    const double moved = align(p, u, &kept, change);
    if (!(moved < TOO_FAR) || !cold_start(w, 1)) return 0;

    /* The first map keeps each H u, and the second the users' part of S. To first order they are
     * inverse to each other, which keeps X S. */
    copy_parts(p, last, &kept.at);
    carry(w, 1, change, u->inverse, kept.at.primal.x, p->beams, last->primal.x);
    carry(w, -1, kept.inverse, change, kept.at.dual.s, 0, last->dual.s);
    /* Carrying upsets the rows by about `moved`, so it is the primal that needs room. After a long
     * move the dual is best left near the boundary, and the first step is taken warily. The
     * constants come from a search over slow fading, moving beams and neighbouring resource blocks.
     */
    const int is_near = moved < NEAR;
    mix_points(w, last, 0.0003 + (0.0025 + 1.3 * moved) * moved,
               is_near     ? 2e-4 + 0.04 * moved
               : p->forced ? 3e-5
                           : 2e-6);
    w->last_step = is_near ? 0.73 : 0.05, w->is_warm = 1;
    if (!invert_dual(p, &w->at, &w->inverse)) return 0;

    /* A lower target can leave a user's multiplier too large for its beam. */
    for (int k = 0; k < p->beams; k++) {
        double *y = w->at.dual.y + p->user_row + k, *g = w->inverse.g + k;
        const double least = (1e-6 + 1.5e-4 * moved) * w->at.dual.cone[k] / p->gamma[k];
        if (*g < least) *y -= (least - *g) / p->own[k], *g = least;
    }
    set_prices(p, &w->at.dual);
    find_dual_residual(p, &w->at, &w->residuals);
    return cones_invert(cones_of(p), w->at.dual.cone, w->inverse.cone);
}
