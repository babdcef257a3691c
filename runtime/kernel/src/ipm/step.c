/* How far to go. The primal step is straight in R, p and p u, and so curved in X and u. */
#include "ipm.h"

/* X loses this times du du^H. */
static double bend_weight(const ipm *w, int k, double t) {
    const double power = w->at.primal.p[k];
    return t * t * power * power / (power + t * w->newton.step.primal.p[k]);
}

static int steps_under(const double *steps, double reach) {
    int count = 0;
    while (count < TRIALS && steps[count] < reach) count++;
    return count;
}

/* How many of the rising steps keep the point inside. */
static int primal_steps(ipm *w, const double *steps) {
    const program *p = w->program;
    const primal *x = &w->at.primal, *d = &w->newton.step.primal;
    double weights[DFRC_MAX_USERS * TRIALS];
    for (int k = 0; k < p->beams; k++)
        for (int i = 0; i < TRIALS; i++) weights[k * TRIALS + i] = bend_weight(w, k, steps[i]);
    const trial matrix = {p->free, p->rows.ld, p->beams, 0,       x->x, d->x,
                          d->u,    NULL,       NULL,     weights, NULL};
    const double reach = lesser(cones_reach(cones_of(p), x->cone, d->cone),
                                cones_reach((cone_shape){p->beams, 0}, x->p, d->p));
    return passing_steps(&matrix, steps, steps_under(steps, reach), w->scratch);
}

/* The borders keep g positive; see invert_dual. */
static int dual_steps(ipm *w, const double *steps) {
    const program *p = w->program;
    const dual *s = &w->at.dual, *d = &w->newton.step.dual;
    const int m = p->rows.antennas, ld = p->rows.ld;
    double ceilings[DFRC_MAX_USERS * TRIALS];
    for (int k = 0; k < p->beams; k++) {
        const double price = p->own[k] * s->y[p->user_row + k],
                     rise = p->own[k] * d->y[p->user_row + k];
        const double cost =
            p->forced ? dot(2 * m, w->inverse.border + k * ld, w->at.primal.u + k * ld) : 0;
        for (int i = 0; i < TRIALS; i++)
            ceilings[k * TRIALS + i] = p->forced ? cost - price + steps[i] * w->newton.dg[k]
                                                 : 1 / (price + steps[i] * rise);
    }
    const trial matrix = {p->free,
                          ld,
                          0,
                          p->beams,
                          s->s,
                          d->s,
                          NULL,
                          w->inverse.border,
                          p->forced ? w->newton.u_ds : w->zeros,
                          NULL,
                          ceilings};
    return passing_steps(
        &matrix, steps, steps_under(steps, cones_reach(cones_of(p), s->cone, d->cone)), w->scratch);
}

/* A step that stays inside: the longest of `ladder`, or of a shrunken copy. If the next rung is
 * more than `coarse` times as long, the gap is searched too. */
static double longest_step(ipm *w, int inside(ipm *, const double *), const double *ladder,
                           double coarse) {
    double steps[TRIALS], scale = 1;
    int count = 0;
    for (; !count; scale *= ladder[0] / ladder[TRIALS - 1]) {
        if (scale < 1e-8) return 0;
        for (int i = 0; i < TRIALS; i++) steps[i] = scale * ladder[i];
        count = inside(w, steps);
    }
    const double low = steps[count - 1];
    if (count == TRIALS || steps[count] < coarse * low) return low;
    const double rung = (steps[count] - low) / (TRIALS + 1);
    for (int i = 0; i < TRIALS; i++) steps[i] = low + (i + 1) * rung;
    return low + inside(w, steps) * rung;
}

/* A warm start's first steps mend its residuals, and need no trial of the prediction. */
static int is_mending(const ipm *w) { return w->is_warm && !w->residuals.dual_feasible; }

/* The share of the gap to aim for: the less, the further the last step went. Only after a short one
 * is it worth trying how far the prediction could go; one that is far off is not to be trusted
 * with the correction either, or it jams the iterate. */
static double centring(ipm *w, double *trust) {
    static const double rough[TRIALS] = {0.15, 0.3, 0.45, 0.6, 0.72, 0.83, 0.92, 0.98};
    if (is_mending(w)) return 0.43 * (1 - w->last_step);
    if (w->last_step > 0.6) return 0.008 + 0.25 * (1 - w->last_step);
    const double primal_step = longest_step(w, primal_steps, rough, INFINITY);
    const double dual_step = longest_step(w, dual_steps, rough, INFINITY);
    const double left = 1 - (primal_step + dual_step) / 2;
    *trust = lesser(6 * lesser(primal_step, dual_step), 1);
    return 0.9 * left * left;
}

static void move(ipm *w, double t, double dual_step) {
    const program *p = w->program;
    const int m = p->rows.antennas, ld = p->rows.ld;
    primal *x = &w->at.primal;
    point *d = &w->newton.step;
    double weights[DFRC_MAX_USERS] = {0};
    for (int k = 0; k < p->beams; k++) weights[k] = -bend_weight(w, k, t);
    add_outer_products(p, x->x, weights, d->primal.u, w->newton.wide);
    for (int k = 0; k < p->beams; k++)
        scale_row(m, d->primal.u + k * ld, x->p[k] / (x->p[k] + t * d->primal.p[k]),
                  d->primal.u + k * ld);
    combine(x->size, x->x, 1, x->x, t, d->primal.x);
    combine(d->dual.size, w->at.dual.s, 1, w->at.dual.s, dual_step, d->dual.s);
    if (!w->residuals.dual_feasible)
        scale_row(m * ld, w->residuals.dual, 1 - dual_step, w->residuals.dual);
    w->inverse.is_current = 0;
}

double advance(ipm *w, int careful) {
    const double fine[TRIALS] = {0.15, 0.4, 0.72, 0.83, 0.91, 0.96, 1.002, 1.06};
    const program *p = w->program;
    const residuals *res = &w->residuals;
    if (!w->inverse.is_current && !invert_dual(p, &w->at, &w->inverse)) return 0;
    for (int k = 0; k < p->beams; k++)
        if (!(w->inverse.g[k] > 0)) return 0;
    predict(&w->newton, p, &w->at, &w->inverse, res);
    const int degree = p->free + p->beams + p->scalars + 2 * p->cones;
    double trust = 1;
    double share = centring(w, &trust);
    /* Where a somewhat bolder aim would reach the tolerance, it saves a whole iteration. */
    const double finish = 0.68 * DFRC_LOSS_TOLERANCE * fabs(res->objective) / res->gap;
    const int may_finish = finish > 1e-3 && p->level_cost <= 0;
    if (may_finish && finish > 0.19 * share) share = lesser(share, finish);
    share = greater(share, careful ? 0.2 * careful - 0.1 : 0);
    correct(&w->newton, p, &w->at, &w->inverse, res, share * res->gap / degree, trust);
    if (careful) refine(&w->newton, p, &w->at, &w->inverse, res);
    double primal_step = longest_step(w, primal_steps, fine, 1.45);
    double dual_step = longest_step(w, dual_steps, fine, 1.45);
    const double shorter = lesser(lesser(primal_step, dual_step), 1);
    /* What is likely to be the last step need leave no room for another. */
    const int last = may_finish && shorter > 0.9;
    const double keep = careful         ? 1 - 0.2 * careful
                        : last          ? 0.999
                        : is_mending(w) ? 0.97 + (0.9995 - 0.97) * shorter
                        : shorter < 0.5 ? 0.9
                                        : 0.95 + (0.996 - 0.95) * shorter;
    primal_step = lesser(keep * primal_step, 1), dual_step = lesser(keep * dual_step, 1);
    if (careful) primal_step = dual_step = lesser(primal_step, dual_step);
    if (!(primal_step > 0 && dual_step > 0)) return 0;
    move(w, primal_step, dual_step);
    return w->last_step = lesser(primal_step, dual_step);
}
