/* The least backoff at which the targets can be met.
 *
 * A test of one backoff finds the least relief that would meet its targets (see set_relief),
 * without the radar loss. Its dual proves the backoff too small, or fails to; its primal gives a
 * real precoder, whose shortfall is a backoff that is enough. With the relief weighted by each
 * user's noise plus interference this is Dinkelbach's method, which closes the bracket in two or
 * three tests. Bisection guards it.
 */
#include "solver.h"

#define MAX_TESTS 40
#define MAX_BACKOFF_DB 400.0
/* ZF is given up when it would need 70 dB more backoff than the total power alone explains, unless
 * a cap may explain it. */
#define NO_SIGNAL 1e-7
/* The search ends with a bracket this narrow, and answers ANSWER_DB above its proven end: within
 * 0.1 dB of the least backoff, yet clear of the edge, where solves are slow. */
#define BRACKET_DB 0.06
#define ANSWER_DB 0.095

typedef struct {
    double too_small, enough;
} bracket;

static int is_closed(const bracket *found) {
    return found->enough - found->too_small <= BRACKET_DB;
}

static int start_test(solver *s, double backoff_db, int interference_is_known, int careful) {
    const user_set *u = &s->users;
    double weights[DFRC_MAX_USERS] = {0};
    s->task.with_loss = 0, s->task.backoff_db = backoff_db;
    set_program(&s->program, &s->task, u, careful);
    for (int k = 0; k < u->count; k++)
        weights[k] = u->noise[k] + u->margin[k] +
                     (interference_is_known && !s->program.forced ? s->check.interference[k] : 0);
    set_relief(&s->program, weights);
    return cold_start(&s->ipm, careful ? 100 : 1);
}

/* DFRC_OPTIMAL means that it narrowed the bracket as far as it can, and DFRC_FAILED that it
 * stalled. */
static dfrc_status test_backoff(solver *s, double backoff_db, bracket *found, int careful) {
    const program *p = &s->program;
    residuals *res = &s->ipm.residuals;
    const int started = start_test(s, backoff_db, isfinite(found->enough), careful);
    for (int i = 0; started && i < (careful ? 80 : 20); i++) {
        measure_point(p, &s->ipm.at, res);
        measure_residuals(p, &s->ipm.at, res);
        const double room = 3e-3 * greater(fabs(2 - res->objective), p->forced ? 0 : 0.01);
        const int accurate = greater(res->gap, res->advantage) <= room && res->violation <= 1e-4;
        if (res->bound > (p->forced ? 0 : 1)) certify(p, &s->ipm.at, res);
        const double least = res->bound - rounding(p, &s->ipm.at.dual);
        if (!p->forced && least > 1) found->too_small = backoff_db;
        if (p->forced && least > 0) {
            /* ZF's rows are linear in the targets: a level of z leaves 2 - z of them. */
            if (2 - least < (s->task.goal->caps ? 0 : NO_SIGNAL)) return DFRC_INFEASIBLE;
            found->too_small =
                greater(backoff_db - 10 * log10(greater(2 - least, NO_SIGNAL)), found->too_small);
            if (2 - least < NO_SIGNAL) return DFRC_OPTIMAL;
        }
        if (accurate) found->enough = lesser(try_precoder(s, 0, PROMISE_DB), found->enough);
        const int decided =
            found->too_small >= backoff_db || found->enough < backoff_db + BRACKET_DB / 3;
        const int far_off = least > 3 && res->advantage > res->gap && i >= 2;
        if (is_closed(found) || (!p->forced && accurate && decided) || far_off) return DFRC_OPTIMAL;
        if (out_of_time(s)) return DFRC_TIMEOUT;
        if (advance(&s->ipm, careful) < 1e-6) break;
        s->design->iterations++;
    }
    return DFRC_FAILED;
}

/* On entry `backoff_db` is proven too small. DFRC_OPTIMAL means that it now holds the answer. */
static dfrc_status find_backoff(solver *s, double *backoff_db) {
    bracket found = {*backoff_db, INFINITY};
    double next = found.too_small;
    for (int i = 0; i < MAX_TESTS; i++) {
        if (next > MAX_BACKOFF_DB)
            return found.too_small > MAX_BACKOFF_DB / 2 ? DFRC_INFEASIBLE : DFRC_FAILED;
        const double before = found.enough;
        dfrc_status status = test_backoff(s, next, &found, 0);
        if (status == DFRC_FAILED && found.too_small < next)
            status = test_backoff(s, next, &found, 1);
        if (status != DFRC_OPTIMAL && status != DFRC_FAILED) return status;
        if (is_closed(&found)) {
            *backoff_db = found.too_small + ANSWER_DB;
            return DFRC_OPTIMAL;
        }
        const double hopeful = found.enough - 0.9 * BRACKET_DB;
        const int crawling = next > before - BRACKET_DB && (before - found.enough > 1.5 || i > 6);
        if (isinf(found.enough)) next = greater(next + 10 * (i + 1), found.too_small);
        else next = crawling || hopeful == next ? (found.too_small + found.enough) / 2 : hopeful;
    }
    return DFRC_FAILED;
}

/* Where the iteration gave out, the program without the loss may still prove the targets too high.
 */
static dfrc_status settle_by_relief(solver *s) {
    bracket found = {-1, INFINITY};
    dfrc_status status = DFRC_FAILED;
    for (int careful = 0; careful < 3 && status == DFRC_FAILED && found.too_small < 0; careful++)
        status = test_backoff(s, 0, &found, careful);
    if (status == DFRC_TIMEOUT || status == DFRC_INFEASIBLE) return status;
    return found.too_small >= 0 ? DFRC_INFEASIBLE : DFRC_FAILED;
}

/* No backoff helps where caps and floors conflict without any user. */
static dfrc_status solve_without_users(solver *s) {
    const dfrc_method method = s->task.method;
    double *memory = s->memory;
    s->task.method = DFRC_RADAR, s->memory = NULL;
    const dfrc_status status = find_optimum(s, 0);
    s->task.method = method, s->memory = memory, s->design->has_precoder = 0;
    return status;
}

dfrc_status solve_or_reduce(solver *s, int reduce) {
    const task *t = &s->task;
    s->design->has_precoder = s->is_proven = 0;
    if (t->method == DFRC_ZF && !s->users.full_rank) return DFRC_INFEASIBLE;
    double backoff_db =
        hopeless_below_db(&s->users, t->method, is_per_antenna(t->scenario, t->goal));
    s->is_proven = backoff_db > 0 && s->follows_margins; /* which start at zero */
    dfrc_status status = backoff_db > 0 ? DFRC_INFEASIBLE : find_optimum(s, 0);
    if (status == DFRC_FAILED && s->program.beams && !s->follows_margins)
        status = settle_by_relief(s);
    if (status != DFRC_INFEASIBLE || !reduce || t->method == DFRC_RADAR) return status;

    status = t->goal->caps + t->goal->floors ? solve_without_users(s) : DFRC_OPTIMAL;
    backoff_db = greater(backoff_db, 0);
    if (status == DFRC_OPTIMAL || status == DFRC_FAILED) status = find_backoff(s, &backoff_db);
    if (status != DFRC_OPTIMAL) return status;
    status = find_optimum(s, backoff_db);
    return status == DFRC_OPTIMAL ? DFRC_REDUCED : status == DFRC_TIMEOUT ? status : DFRC_FAILED;
}
