/* Validate a call, and hand it to a path. DFRC_X86_PATHS says that the AVX paths are linked in. */
#include <math.h>
#include <string.h>

#include "routines.h"

int dfrc_path_available(dfrc_path path) {
#ifdef DFRC_X86_PATHS
    const int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (path == DFRC_PATH_AVX2) return avx2;
    if (path == DFRC_PATH_AVX512) return avx2 && __builtin_cpu_supports("avx512f");
#endif
    return path == DFRC_PATH_AUTO || path == DFRC_PATH_PORTABLE;
}

#ifdef DFRC_X86_PATHS
static dfrc_path widest_path(void) {
    if (dfrc_path_available(DFRC_PATH_AVX512)) return DFRC_PATH_AVX512;
    return dfrc_path_available(DFRC_PATH_AVX2) ? DFRC_PATH_AVX2 : DFRC_PATH_PORTABLE;
}
#endif

static int within(double value, double low, double high) { return value >= low && value <= high; }

/* NULL if a size is out of range or the path cannot run. */
static const dfrc_routines *routines_for(const dfrc_scenario *s, int users, dfrc_path path) {
    if (!s || !dfrc_path_available(path) || !within(s->antennas, 1, DFRC_MAX_ANTENNAS) ||
        !within(users, 0, s->antennas) || users > DFRC_MAX_USERS ||
        !within(s->probes, 1, DFRC_MAX_PROBES) || !within(s->terms, 1, s->probes) ||
        !within(s->targets, 0, DFRC_MAX_TARGETS))
        return NULL;
#ifdef DFRC_X86_PATHS
    /* Small problems leave 512-bit vectors half empty, and measure a tenth faster without them. */
    const int small = s->antennas <= 12 && dfrc_path_available(DFRC_PATH_AVX2);
    if (path == DFRC_PATH_AUTO) path = small ? DFRC_PATH_AVX2 : widest_path();
    if (path == DFRC_PATH_AVX512) return &dfrc_avx512_routines;
    if (path == DFRC_PATH_AVX2) return &dfrc_avx2_routines;
#endif
    return &dfrc_portable_routines;
}

size_t dfrc_workspace_doubles(const dfrc_scenario *scenario, int users, dfrc_path path) {
    const dfrc_routines *routines = routines_for(scenario, users, path);
    return routines ? routines->workspace_doubles(scenario, users) : 0;
}

size_t dfrc_tracking_doubles(const dfrc_scenario *scenario, int users, dfrc_path path) {
    const dfrc_routines *routines = routines_for(scenario, users, path);
    return routines ? routines->tracking_doubles(scenario, users) : 0;
}

static int is_plain(const dfrc_goal *g) {
    return !g || !(g->objective || g->antenna_groups || g->caps || g->floors);
}

size_t dfrc_goal_workspace_doubles(const dfrc_scenario *s, const dfrc_goal *g, int k, dfrc_path p) {
    return is_plain(g) ? dfrc_workspace_doubles(s, k, p) : 0;
}

size_t dfrc_goal_tracking_doubles(const dfrc_scenario *s, const dfrc_goal *g, int k, dfrc_path p) {
    return is_plain(g) ? dfrc_tracking_doubles(s, k, p) : 0;
}

static int users_are_valid(const dfrc_request *r, int antennas) {
    if (r->users == 0) return r->method == DFRC_RADAR;
    if (!within(r->method, DFRC_SDR, DFRC_RADAR) || !r->channel || !r->sinr_db || !r->noise_power)
        return 0;
    for (int i = 0; i < 2 * r->users * antennas; i++)
        if (!isfinite(r->channel[i])) return 0;
    for (int k = 0; k < r->users; k++)
        if (!within(r->sinr_db[k], -DFRC_MAX_SINR_DB, DFRC_MAX_SINR_DB) ||
            !(r->noise_power[k] > 0 && isfinite(r->noise_power[k])))
            return 0;
    return 1;
}

/* The routines for a valid call, or NULL. */
static const dfrc_routines *admit(const dfrc_scenario *s, const dfrc_request *r,
                                  const double *workspace, size_t doubles) {
    const dfrc_routines *routines = r ? routines_for(s, r->users, r->path) : NULL;
    if (!routines || !workspace || doubles < routines->workspace_doubles(s, r->users)) return NULL;
    if (!s->probe_vectors || !s->weights || (s->targets && !s->target_vectors)) return NULL;
    if (!(s->total_power > 0 && s->pair_weight >= 0 && isfinite(s->total_power + s->pair_weight)))
        return NULL;
    if (!is_plain(r->goal) || r->channel_error_power) return NULL;
    return users_are_valid(r, s->antennas) ? routines : NULL;
}

static int has_room(const dfrc_design *design, int users) {
    return design && design->w_radar && design->covariance &&
           (users == 0 || (design->w_comm && design->sinr_db));
}

/* So that a caller who overlooks the status transmits nothing, and never an unchecked precoder. */
static void erase(dfrc_design *design, int antennas, int users) {
    const size_t row = 2 * (size_t)antennas * sizeof(double);
    memset(design->w_radar, 0, row * (size_t)antennas);
    memset(design->covariance, 0, row * (size_t)antennas);
    design->radar_loss = 0;
    if (users == 0) return;
    memset(design->w_comm, 0, row * (size_t)users);
    memset(design->sinr_db, 0, (size_t)users * sizeof(double));
}

dfrc_status dfrc_solve(const dfrc_scenario *scenario, const dfrc_request *request,
                       dfrc_design *design, double *workspace, size_t doubles) {
    const dfrc_routines *routines = admit(scenario, request, workspace, doubles);
    if (design) design->has_precoder = design->iterations = 0, design->backoff_db = 0;
    if (!routines || !has_room(design, request->users)) return DFRC_BAD_INPUT;
    const dfrc_status status = routines->solve(scenario, request, design, workspace);
    if (!design->has_precoder) erase(design, scenario->antennas, request->users);
    return status;
}

int dfrc_split_channel(const dfrc_scenario *scenario, const dfrc_request *request, double *basis,
                       double *factor, double *noise, double *workspace, size_t doubles) {
    const dfrc_routines *routines = admit(scenario, request, workspace, doubles);
    if (!routines || (request->users && !(basis && factor && noise))) return 0;
    routines->split(scenario, request, basis, factor, noise, workspace);
    return 1;
}

int dfrc_recover(const dfrc_scenario *scenario, const dfrc_request *request,
                 const double *covariance, const double *blocks, dfrc_design *design,
                 double *workspace, size_t doubles) {
    const dfrc_routines *routines = admit(scenario, request, workspace, doubles);
    if (design) design->has_precoder = 0, design->backoff_db = 0;
    if (!routines || !has_room(design, request->users) || !covariance) return 0;
    if (request->method == DFRC_SDR && !blocks) return 0;
    design->has_precoder =
        routines->finish(scenario, request, covariance, blocks, design, workspace);
    if (!design->has_precoder) erase(design, scenario->antennas, request->users);
    return design->has_precoder;
}

int dfrc_check(const dfrc_scenario *scenario, const dfrc_request *request, dfrc_design *design,
               double *workspace, size_t doubles) {
    const dfrc_routines *routines = admit(scenario, request, workspace, doubles);
    if (design) design->has_precoder = 0;
    if (!routines || !has_room(design, request->users)) return 0;
    design->has_precoder = routines->finish(scenario, request, NULL, NULL, design, workspace);
    return design->has_precoder;
}
