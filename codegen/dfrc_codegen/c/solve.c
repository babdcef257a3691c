/* From H to W through the generated solver.
 *
 * SCS's own tolerances say nothing about the promise, so it runs without any. Every 25 iterations
 * it asks whether it has been interrupted; that is where its iterate is repaired and judged.
 */
#if defined(__GNUC__) && !defined(__clang__)
/* With constant sizes, such as 8 antennas, GCC 12 at -O2 rewrites an address in a loop as an offset
 * from zero. It then takes that for a null pointer, and drops the call that holds the loop. */
#pragma GCC optimize("no-ivopts")
#endif

#include <math.h>
#include <string.h>

#include "cpg_solve.h"
#include "cpg_workspace.h"
#include "ctrlc.h"
#include "dfrc_generated.h"
#include "eigen.h"
#include "model.h"
#include "normalize.h"
#include "scs_work.h"

#define M MODEL_ANTENNAS
#define K MODEL_USERS
#define ROOM (K > 0 ? K : 1)

#include "hermitian.c"
#include "parameters.c"
#include "objective.c"
#include "certificate.c"

#define CHECK_INTERVAL 25 /* SCS's CONVERGED_INTERVAL */
#define LOSS_AIM (0.4 * DFRC_GENERATED_LOSS_TOLERANCE)
/* A loss of zero has no relative error; it is met to this share of an even pattern's square. */
#define LOSS_FLOOR 1e-10
/* Of any row, before a precoder is tried. It keeps ZF's zeros near zero. */
#define MAX_VIOLATION 1e-4

typedef struct {
    double tighter; /* see set_needs */
    double scale;
    int lookback, interval; /* of Anderson acceleration; a negative lookback means type II */
    int iterations;
} tactic;

/* Tried in turn. The first is the fastest on nearly every channel. Tightening costs too much loss
 * at the very edge of feasibility, and eager acceleration can cycle. */
static const tactic TACTICS[] = {
    {2e-5, 1, -10, 2, 1500},
    {0, 0.5, -10, 1, 2500},
    {0, 0.1, 10, 10, 16000},
};

static struct {
    const dfrc_scenario *scenario;
    const dfrc_model_values *values;
    const dfrc_request *request; /* NULL outside dfrc_generated_solve */
    dfrc_design *design;
    double *workspace;
    size_t doubles;
    double highest;     /* see highest_objective */
    int before, checks; /* iterations of earlier attempts, and checks in this one */
    dfrc_status status;
} job;

/* Whether the iterate yields a precoder that keeps the promise, and a hook's constraints. */
static int repair(void) {
    static cx covariance[M * M], blocks[ROOM * ROOM * ROOM];
    const double unit = job.scenario->total_power / M;
    if (!expand(M, frame, scs_x + MODEL_X_AT, covariance)) return 0;
    for (int at = 0; at < MODEL_Z_SIZE; at += K * K)
        if (!expand(K, stream_frames + at, scs_x + MODEL_Z_AT + at, blocks + at)) return 0;
    if (!dfrc_recover(job.scenario, job.request, (double *)covariance, (double *)blocks, job.design,
                      job.workspace, job.doubles))
        return 0;
#if MODEL_CAPS
    if (!keeps_caps(job.design, job.request->users, unit)) return 0;
#endif
    if (!MODEL_R_SIZE) return 1;
    const double *sent = job.design->covariance;
    for (int i = 0; i < M * M; i++) scs_x[MODEL_R_AT + i] = (sent[2 * i] + sent[2 * i + 1]) / unit;
    return measure_primal(scs_x, scs_y, scs_s).violation <= DFRC_GENERATED_HOOK_TOLERANCE;
}

/* Copy out SCS's iterate, unscaled. Returns its tau: x, y and s are still multiplied by it. */
static double read_iterate(void) {
    memcpy(scs_x, Scs_Work->u, sizeof scs_x);
    memcpy(scs_y, Scs_Work->u + COLUMNS, sizeof scs_y);
    memcpy(scs_s, Scs_Work->rsk + COLUMNS, sizeof scs_s);
    if (Scs_Work->scal) SCS(un_normalize_sol)(Scs_Work->scal, &Scs_Sol);
    return Scs_Work->u[COLUMNS + ROWS];
}

/* DFRC_FAILED while undecided. */
static dfrc_status judge(void) {
    const double tau = read_iterate(), unit = job.scenario->total_power / M;
    const double bound = lower_bound(follow_dual(scs_y));
    if (bound > 2 * job.highest || is_ray(scs_y)) return DFRC_INFEASIBLE;
    const int late = job.request->expired && job.request->expired(job.request->clock);
    if (!(tau > 0)) return late ? DFRC_TIMEOUT : DFRC_FAILED;

    for (int j = 0; j < COLUMNS; j++) scs_x[j] /= tau;
    for (int i = 0; i < ROWS; i++) scs_y[i] /= tau, scs_s[i] /= tau;
    const primal_point point = measure_primal(scs_x, scs_y, scs_s);
    const double room =
        isfinite(bound) ? LOSS_AIM * fabs(bound) + LOSS_FLOOR * M * M * !MODEL_LEAST_SIZE : 0;
    const int near = fabs(point.objective - bound) <= room && point.slip <= room;
    const int usable = (near || late) && point.violation <= MAX_VIOLATION && repair();
    const int done = usable && near &&
                     fabs(objective_of(job.values, job.design->covariance, unit) - bound) <= room;
    job.design->has_precoder = done || (usable && late);
    return done ? DFRC_OPTIMAL : late ? DFRC_TIMEOUT : DFRC_FAILED;
}

/* These three replace SCS's ctrlc.c, which would take over the process's SIGINT. */
void scs_start_interrupt_listener(void) {}
void scs_end_interrupt_listener(void) {}
int scs_is_interrupted(void) {
    if (!job.request) return 0;
    job.design->iterations = job.before + CHECK_INTERVAL * job.checks++;
    job.status = judge();
    return job.status != DFRC_FAILED;
}

static void attempt(const tactic *how) {
    set_needs(how->tighter);
    cpg_set_solver_default_settings();
    cpg_set_solver_verbose(0);
    cpg_set_solver_eps_abs(0), cpg_set_solver_eps_rel(0), cpg_set_solver_eps_infeas(0);
    cpg_set_solver_max_iters(how->iterations + 1);
    cpg_set_solver_scale(how->scale);
    cpg_set_solver_acceleration_lookback(how->lookback);
    cpg_set_solver_acceleration_interval(how->interval);
    job.before = job.design->iterations, job.checks = 0;
    cpg_solve();
    /* Nothing outlives an attempt, so the same input always gives the same answer. */
    scs_finish(Scs_Work);
    Scs_Work = NULL;
}

static const dfrc_goal *goal_of(const dfrc_request *request) {
    static const dfrc_goal pattern;
    return request->goal ? request->goal : &pattern;
}

static dfrc_status run(void) {
    if (!set_users(job.request)) return DFRC_INFEASIBLE;
    complete_frame();
    set_constraints(job.scenario, goal_of(job.request), job.values);
    set_row_scale(job.scenario);
    set_loss(job.values);
    job.highest = highest_objective(job.values);
    set_needs(0);
#if MODEL_B_CHANGES
    cpg_canonicalize_b();
#endif
    memcpy(exact_b, Scs_D.b, sizeof exact_b);

    job.status = DFRC_FAILED;
    for (size_t i = 0; i < sizeof TACTICS / sizeof *TACTICS && job.status == DFRC_FAILED; i++)
        attempt(TACTICS + i);
    return job.status;
}

static int fits(const dfrc_scenario *s, const dfrc_model_values *v, const dfrc_request *r) {
    if (!s || !v || !r || s->antennas != M || r->method != MODEL_METHOD) return 0;
    if (r->reduce || r->tracking || r->channel_error_power || (K && r->users != K)) return 0;
    const dfrc_goal *goal = goal_of(r);
    const int objective = goal->objective == DFRC_TOTAL_GAIN ? DFRC_WORST_GAIN : goal->objective;
    return objective == MODEL_OBJECTIVE && goal->caps == MODEL_GOAL_CAPS &&
           goal->floors == MODEL_FLOORS && v->loss && v->terms >= MODEL_LEAST_SIZE &&
           v->terms <= MODEL_TERMS;
}

/* Zero the caller's arrays, as far as their sizes are known. */
static dfrc_status without_precoder(dfrc_status status, const dfrc_scenario *scenario,
                                    const dfrc_request *request, dfrc_design *design) {
    const int asked = scenario ? scenario->antennas : 0, users = request ? request->users : 0;
    const size_t m = asked > 0 && asked <= DFRC_MAX_ANTENNAS ? (size_t)asked : 0;
    const size_t k = users > 0 && (size_t)users <= m && users <= DFRC_MAX_USERS ? (size_t)users : 0;
    if (design->w_comm) memset(design->w_comm, 0, m * k * sizeof(cx));
    if (design->w_radar) memset(design->w_radar, 0, m * m * sizeof(cx));
    if (design->covariance) memset(design->covariance, 0, m * m * sizeof(cx));
    if (design->sinr_db) memset(design->sinr_db, 0, k * sizeof(double));
    design->radar_loss = 0;
    return status;
}

dfrc_status dfrc_generated_solve(const dfrc_scenario *scenario, const dfrc_model_values *values,
                                 const dfrc_request *request, dfrc_design *design,
                                 double *workspace, size_t doubles) {
    if (!design) return DFRC_BAD_INPUT;
    design->has_precoder = design->iterations = 0, design->backoff_db = 0;
    /* A radar-only request is split too, since that validates it; its Q and C are not needed. */
    double *q = K ? (double *)basis : design->w_comm, *c = K ? (double *)factor : design->w_radar;
    double *n = K ? noise : design->sinr_db;
    if (!fits(scenario, values, request) || !design->w_radar || !design->covariance ||
        (request->users && !(design->w_comm && design->sinr_db)) ||
        !dfrc_split_channel(scenario, request, q, c, n, workspace, doubles))
        return without_precoder(DFRC_BAD_INPUT, scenario, request, design);

    job.scenario = scenario, job.values = values, job.request = request, job.design = design;
    job.workspace = workspace, job.doubles = doubles;
    const dfrc_status status = run();
    job.request = NULL;
    return design->has_precoder ? status : without_precoder(status, scenario, request, design);
}
