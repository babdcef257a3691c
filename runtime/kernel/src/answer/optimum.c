/* Iterate until a checked precoder is provably near the optimum, or the targets provably out of
 * reach. */
#include "solver.h"

/* What the iteration aims for. If its arithmetic gives out first, the promise itself decides. */
#define LOSS_AIM (0.8 * DFRC_LOSS_TOLERANCE)
#define LOSS_PROMISE (0.99 * DFRC_LOSS_TOLERANCE)
#define AIM_DB (0.1 * DFRC_SINR_TOLERANCE_DB)

typedef enum { WARM, COLD, CAREFUL, MORE_CAREFUL, FAR_OUT } attempt;
static const int CARE[] = {0, 0, 1, 2, 1};
static const double REACH[] = {1, 1, 100, 100, 1e4};

double try_precoder(solver *s, double backoff_db, double tolerance_db) {
    const ipm *w = &s->ipm;
    if (!recover_beams(&s->recovery, &s->program, &w->at.primal, w->residuals.r, &s->users,
                       s->design) ||
        !measure_precoder(&s->check, &s->users, s->design, tolerance_db))
        return INFINITY;
    return s->program.beams ? shortfall_db(&s->check, &s->users, backoff_db) : -INFINITY;
}

/* A loss of zero has no relative error; it is met to a share of what an even pattern would give. */
static double allowance(const solver *s, double relative) {
    const double m = s->users.antennas;
    return relative * fabs(s->ipm.residuals.objective) +
           (s->program.rows.probes.count ? 1e-12 * m * m : 1e-13 * m);
}

static int keeps_promise(solver *s, double tolerance_db) {
    const double backoff_db = s->task.backoff_db;
    return try_precoder(s, backoff_db, tolerance_db) <= tolerance_db &&
           (!s->follows_margins || outage_share(s) <= SAFE_OUTAGE);
}

/* Whether the point yields a precoder within `relative` of the optimum. */
static int settles(solver *s, double relative, double tolerance_db) {
    residuals *res = &s->ipm.residuals;
    const double room = allowance(s, relative), unit = s->program.unit;
    if (!(fabs(res->objective - res->bound) <= room && res->advantage <= room &&
          res->violation <= 1e-4))
        return 0;
    if (!keeps_promise(s, tolerance_db)) return 0;
    const double loss = s->design->radar_loss;
    certify(&s->program, &s->ipm.at, res);
    return fabs((s->program.cones ? unit / loss : loss / unit) - res->bound) <= room;
}

static int proves_infeasible(solver *s) {
    double excess = infeasibility(&s->program, &s->ipm.at, &s->ipm.residuals);
    if (!(excess > 0)) return 0;
    for (int k = 0; k < s->program.beams; k++)
        excess += s->ipm.at.dual.y[s->program.user_row + k] * s->users.margin[k];
    s->is_proven = excess > 0;
    return 1;
}

static dfrc_status iterate(solver *s, attempt kind) {
    const residuals *res = &s->ipm.residuals;
    const int most = kind == WARM ? 12 : s->follows_margins ? 30 : 80;
    for (int i = 0, stalled = 0;; i++) {
        measure_point(&s->program, &s->ipm.at, &s->ipm.residuals);
        if (s->follows_margins && !follow_margins(s)) return DFRC_FAILED;
        measure_residuals(&s->program, &s->ipm.at, &s->ipm.residuals);
        if (!isfinite(res->bound + res->objective)) return DFRC_FAILED;
        const int last = stalled || i == most,
                  spent = last || res->gap < allowance(s, 0.1 * LOSS_AIM);
        if (settles(s, spent ? LOSS_PROMISE : LOSS_AIM, spent ? PROMISE_DB : AIM_DB))
            return DFRC_OPTIMAL;
        if (proves_infeasible(s)) return DFRC_INFEASIBLE;
        if (last) return DFRC_FAILED;
        if (out_of_time(s)) return DFRC_TIMEOUT;
        const double step = advance(&s->ipm, CARE[kind]);
        s->design->iterations += step > 0;
        stalled = step < (kind == WARM ? 1e-3 : 1e-6);
    }
}

dfrc_status find_optimum(solver *s, double backoff_db) {
    double *memory = s->memory;
    dfrc_status status = DFRC_FAILED;
    s->task.with_loss = 1, s->task.backoff_db = backoff_db;
    for (int kind = memory ? WARM : COLD, first = kind;
         status == DFRC_FAILED && kind <= (s->follows_margins ? COLD : FAR_OUT); kind++) {
        if (kind == first || kind == CAREFUL)
            set_program(&s->program, &s->task, &s->users, kind == CAREFUL);
        const int started = kind == WARM ? warm_start(&s->ipm, &s->users, memory)
                                         : cold_start(&s->ipm, REACH[kind]);
        if (started) status = iterate(s, (attempt)kind);
    }
    if (status == DFRC_OPTIMAL && memory) remember(&s->ipm, &s->users, memory);
    /* An early ZF iterate may meet the targets without forcing anything to zero. */
    const int usable =
        status == DFRC_TIMEOUT && (!s->program.forced || s->ipm.residuals.violation < 1e-4);
    s->design->has_precoder = status == DFRC_OPTIMAL || (usable && keeps_promise(s, PROMISE_DB));
    s->design->backoff_db = backoff_db;
    return status;
}
