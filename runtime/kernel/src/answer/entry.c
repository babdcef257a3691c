/* One path's side of dfrc.h. Its arguments have been validated. */
#include <stdint.h>

#include "../routines.h"
#include "solver.h"

/* Lay out room for the largest program of this size, and return the doubles that it takes. What
 * must start as zero comes first, and is cleared. */
static size_t lay_out(solver *s, const dfrc_scenario *scenario, const dfrc_goal *goal, int count,
                      double *workspace) {
    const size_t line = LANES * sizeof(double);
    const int m = scenario->antennas;
    arena from = {workspace, 0};
    if (workspace) from.base += (line - (uintptr_t)workspace % line) % line / sizeof(double);
    s->task = (task){scenario, goal, DFRC_SDR, 1, 0};
    reserve_users(&s->users, &from, m, count);
    reserve_spreads(&s->spreads, &from, &s->users);
    reserve_program(&s->program, &from, &s->task, &s->users);
    if (workspace) memset(from.base, 0, from.used * sizeof(double));
    reserve_recovery(&s->recovery, &from, scenario, goal, &s->users);
    reserve_check(&s->check, &from, scenario, goal, &s->users);
    reserve_ipm(&s->ipm, &from, &s->program);
    s->spreads.scratch = take(&from, count ? tridiagonal_scratch(m) : 0);
    s->chances = take(&from, count), s->kept = take(&from, 2 * m * (count + m));
    return from.used + LANES;
}

static size_t workspace_doubles(const dfrc_scenario *scenario, const dfrc_goal *goal, int count) {
    solver s;
    return lay_out(&s, scenario, goal, count, NULL);
}

static size_t tracking_doubles(const dfrc_scenario *scenario, const dfrc_goal *goal, int count) {
    solver s;
    lay_out(&s, scenario, goal, count, NULL);
    return memory_doubles(&s.program);
}

static void open_solver(solver *s, const call *job) {
    lay_out(s, job->scenario, job->goal, job->request->users, job->workspace);
    s->request = job->request, s->design = job->design, s->memory = job->request->tracking;
    s->task.method = job->request->method;
    s->follows_margins = 0;
    set_users(&s->users, job->scenario, job->request);
}

static dfrc_status solve(const call *job) {
    const dfrc_request *request = job->request;
    solver s;
    int is_estimate = 0;
    open_solver(&s, job);
    if (out_of_time(&s)) return DFRC_TIMEOUT;
    for (int k = 0; k < request->users; k++)
        is_estimate |= s.users.error[k] > 0, s.chances[k] = request->method == DFRC_RADAR;
    const dfrc_status status = is_estimate && request->method != DFRC_RADAR
                                   ? solve_with_margins(&s)
                                   : solve_or_reduce(&s, request->reduce);
    if (request->predicted_outage) copy(request->predicted_outage, s.chances, request->users);
    return status;
}

static void split(const call *job, double *basis, double *factor, double *noise) {
    solver s;
    const user_set *u = &s.users;
    open_solver(&s, job);
    for (int k = 0; k < u->count; k++) {
        copy(basis + 2 * k * u->antennas, u->basis + k * u->ld, 2 * u->antennas);
        copy(factor + 2 * k * u->count, u->factor + k * u->ldk, 2 * u->count);
        noise[k] = u->noise[k];
    }
}

/* Without a covariance, checks the precoder that the design already holds. */
static int finish(const call *job, const double *covariance, const double *blocks) {
    const dfrc_method method = job->request->method;
    solver s;
    open_solver(&s, job);
    if (covariance && !recover_blocks(&s.recovery, method, (const cx *)covariance,
                                      (const cx *)blocks, &s.users, s.design))
        return 0;
    return measure_precoder(&s.check, &s.users, s.design, PROMISE_DB) &&
           (method == DFRC_RADAR ||
            shortfall_db(&s.check, &s.users, s.design->backoff_db) <= PROMISE_DB);
}

#if defined(PATH_AVX512)
#define ROUTINES dfrc_avx512_routines
#elif defined(PATH_AVX2)
#define ROUTINES dfrc_avx2_routines
#else
#define ROUTINES dfrc_portable_routines
#endif

const dfrc_routines ROUTINES = {workspace_doubles, tracking_doubles, solve, split, finish};
