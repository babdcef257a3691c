/* Validate a call, and hand it to a path. DFRC_X86_PATHS says that the AVX paths are linked in. */
#include <float.h>
#include <string.h>

#include "routines.h"

int dfrc_path_available(dfrc_path path) {
#ifdef DFRC_X86_PATHS
    const int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (path == DFRC_PATH_AVX2) return avx2;
    if (path == DFRC_PATH_AVX512) return avx2 && __builtin_cpu_supports("avx512f");
#elif defined(__aarch64__) && defined(__ARM_NEON)
    if (path == DFRC_PATH_NEON) return 1;
#endif
    return path == DFRC_PATH_AUTO || path == DFRC_PATH_PORTABLE;
}

static int within(double value, double low, double high) { return value >= low && value <= high; }

static const dfrc_goal *or_default(const dfrc_goal *goal) {
    static const dfrc_goal pattern = {0};
    return goal ? goal : &pattern;
}

static int has_shape(const dfrc_scenario *s, int users) {
    return s && within(s->antennas, 1, DFRC_MAX_ANTENNAS) && within(users, 0, s->antennas) &&
           users <= DFRC_MAX_USERS;
}

static int sizes_are_valid(const dfrc_scenario *s, const dfrc_goal *g, int users) {
    const int pattern = g->objective == DFRC_PATTERN;
    return has_shape(s, users) && within(g->objective, DFRC_PATTERN, DFRC_CRB) &&
           (!pattern ||
            (within(s->probes, 1, DFRC_MAX_PROBES) && within(s->terms, 1, s->probes))) &&
           within(s->targets, !pattern, DFRC_MAX_TARGETS) && within(g->caps, 0, DFRC_MAX_LIMITS) &&
           within(g->floors, 0, DFRC_MAX_LIMITS - g->caps);
}

#ifdef DFRC_X86_PATHS
/* Small problems leave 512-bit vectors half empty. Zen 5 works on a whole one at a time, and gains
 * from them sooner than Zen 4, which takes two turns. It is AMD's first core with VP2INTERSECT. */
static int fewest_antennas_for_avx512(void) {
#if __GNUC__ >= 11
    if (__builtin_cpu_is("amd") && __builtin_cpu_supports("avx512vp2intersect")) return 7;
#endif
    return 13;
}
#endif

/* NULL if a size is out of range or the path cannot run. */
static const dfrc_routines *routines_for(const dfrc_scenario *s, const dfrc_goal *g, int users,
                                         dfrc_path path) {
    if (!dfrc_path_available(path) || !sizes_are_valid(s, g, users)) return NULL;
#ifdef DFRC_X86_PATHS
    if (path == DFRC_PATH_AUTO && s->antennas >= fewest_antennas_for_avx512() &&
        dfrc_path_available(DFRC_PATH_AVX512))
        path = DFRC_PATH_AVX512;
    if (path == DFRC_PATH_AUTO && dfrc_path_available(DFRC_PATH_AVX2)) path = DFRC_PATH_AVX2;
    if (path == DFRC_PATH_AVX512) return &dfrc_avx512_routines;
    if (path == DFRC_PATH_AVX2) return &dfrc_avx2_routines;
#endif
    return &dfrc_portable_routines;
}

size_t dfrc_goal_workspace_doubles(const dfrc_scenario *scenario, const dfrc_goal *goal, int users,
                                   dfrc_path path) {
    const dfrc_routines *routines = routines_for(scenario, or_default(goal), users, path);
    return routines ? routines->workspace_doubles(scenario, or_default(goal), users) : 0;
}

size_t dfrc_goal_tracking_doubles(const dfrc_scenario *scenario, const dfrc_goal *goal, int users,
                                  dfrc_path path) {
    const dfrc_routines *routines = routines_for(scenario, or_default(goal), users, path);
    return routines ? routines->tracking_doubles(scenario, or_default(goal), users) : 0;
}

size_t dfrc_workspace_doubles(const dfrc_scenario *scenario, int users, dfrc_path path) {
    return dfrc_goal_workspace_doubles(scenario, NULL, users, path);
}

size_t dfrc_tracking_doubles(const dfrc_scenario *scenario, int users, dfrc_path path) {
    return dfrc_goal_tracking_doubles(scenario, NULL, users, path);
}

/* Whether there are `count` numbers, all finite, and from `low` to `high`. */
static int all_within(const double *values, int count, double low, double high) {
    int valid = values || !count;
    for (int i = 0; valid && i < count; i++) valid = within(values[i], low, high);
    return valid;
}

static int all_finite(const double *values, int count) {
    return all_within(values, count, -DBL_MAX, DBL_MAX);
}

static int scenario_is_valid(const dfrc_scenario *s, const dfrc_goal *g) {
    const int row = 2 * s->antennas, limits = g->caps + g->floors;
    for (int i = 0; g->antenna_groups && i < s->antennas; i++)
        if (!within(g->antenna_groups[i], 0, s->antennas - 1)) return 0;
    return (g->objective != DFRC_PATTERN || (s->probe_vectors && s->weights)) &&
           (g->objective != DFRC_CRB || all_finite(g->target_slopes, s->targets * row)) &&
           all_finite(s->target_vectors, s->targets * row) &&
           all_finite(g->limit_vectors, limits * row) &&
           all_within(g->limit_powers, limits, DBL_TRUE_MIN, DBL_MAX) &&
           within(s->total_power, DBL_TRUE_MIN, DBL_MAX) && within(s->pair_weight, 0, DBL_MAX);
}

static int users_are_valid(const dfrc_request *r, int antennas) {
    if (r->users == 0) return r->method == DFRC_RADAR;
    return within(r->method, DFRC_SDR, DFRC_RADAR) &&
           all_finite(r->channel, 2 * r->users * antennas) &&
           all_within(r->sinr_db, r->users, -DFRC_MAX_SINR_DB, DFRC_MAX_SINR_DB) &&
           all_within(r->noise_power, r->users, DBL_TRUE_MIN, DBL_MAX) &&
           (!r->channel_error_power || all_within(r->channel_error_power, r->users, 0, DBL_MAX)) &&
           (r->outage == 0 || within(r->outage, DFRC_MIN_OUTAGE, DFRC_MAX_OUTAGE));
}

/* The routines for a valid call, or NULL. Sets the call's goal. */
static const dfrc_routines *admit(call *job, size_t doubles) {
    const dfrc_scenario *s = job->scenario;
    const dfrc_request *r = job->request;
    if (!r || !job->workspace) return NULL;
    job->goal = or_default(r->goal);
    const dfrc_routines *routines = routines_for(s, job->goal, r->users, r->path);
    if (!routines || doubles < routines->workspace_doubles(s, job->goal, r->users)) return NULL;
    return scenario_is_valid(s, job->goal) && users_are_valid(r, s->antennas) ? routines : NULL;
}

static int has_room(const dfrc_design *design, int users) {
    return design && design->w_radar && design->covariance &&
           (users == 0 || (design->w_comm && design->sinr_db));
}

static void zero(double *array, int doubles) {
    if (array) memset(array, 0, (size_t)doubles * sizeof(double));
}

/* So that a caller who overlooks the status transmits nothing, and never an unchecked precoder. An
 * array whose size is out of range has no known end, and is left alone. */
static void erase(const call *job) {
    dfrc_design *design = job->design;
    if (!design) return;
    design->has_precoder = 0, design->radar_loss = design->backoff_db = 0;
    if (!has_shape(job->scenario, 0)) return;
    const int m = job->scenario->antennas, users = job->request ? job->request->users : 0;
    zero(design->w_radar, 2 * m * m), zero(design->covariance, 2 * m * m);
    if (!users || !has_shape(job->scenario, users)) return;
    zero(design->w_comm, 2 * m * users), zero(design->sinr_db, users);
    zero(job->request->predicted_outage, users);
}

dfrc_status dfrc_solve(const dfrc_scenario *scenario, const dfrc_request *request,
                       dfrc_design *design, double *workspace, size_t doubles) {
    call job = {scenario, NULL, request, design, workspace};
    const dfrc_routines *routines = admit(&job, doubles);
    if (design) design->has_precoder = design->iterations = 0;
    const dfrc_status status =
        routines && has_room(design, request->users) ? routines->solve(&job) : DFRC_BAD_INPUT;
    if (design && !design->has_precoder) erase(&job);
    return status;
}

int dfrc_split_channel(const dfrc_scenario *scenario, const dfrc_request *request, double *basis,
                       double *factor, double *noise, double *workspace, size_t doubles) {
    call job = {scenario, NULL, request, NULL, workspace};
    const dfrc_routines *routines = admit(&job, doubles);
    if (!routines || (request->users && !(basis && factor && noise))) return 0;
    routines->split(&job, basis, factor, noise);
    return 1;
}

int dfrc_recover(const dfrc_scenario *scenario, const dfrc_request *request,
                 const double *covariance, const double *blocks, dfrc_design *design,
                 double *workspace, size_t doubles) {
    call job = {scenario, NULL, request, design, workspace};
    const dfrc_routines *routines = admit(&job, doubles);
    if (!design) return 0;
    design->backoff_db = 0;
    design->has_precoder = routines && has_room(design, request->users) && covariance &&
                           (blocks || request->method != DFRC_SDR) &&
                           routines->finish(&job, covariance, blocks);
    if (!design->has_precoder) erase(&job);
    return design->has_precoder;
}

int dfrc_check(const dfrc_scenario *scenario, const dfrc_request *request, dfrc_design *design,
               double *workspace, size_t doubles) {
    call job = {scenario, NULL, request, design, workspace};
    const dfrc_routines *routines = admit(&job, doubles);
    if (!design) return 0;
    return design->has_precoder =
               routines && has_room(design, request->users) && routines->finish(&job, NULL, NULL);
}
