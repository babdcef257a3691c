/* The kernel through its C interface, for a build with the sanitizers. Every array is allocated at
 * its exact size, and the workspace starts as NaN, so that a stray or early read shows. */
#include <complex.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "dfrc.h"

#define CHECK(condition)                                                                           \
    if (!(condition)) printf("%s:%d: %s\n", __FILE__, __LINE__, #condition), exit(1)

typedef struct {
    dfrc_scenario scenario;
    dfrc_goal goal;
    dfrc_request request;
    dfrc_design design;
    double *channel, *sinr_db, *noise, *workspace, *tracking, *owned[24];
    size_t doubles;
    int count;
    uint64_t seed;
} problem;

static double uniform(problem *p) {
    p->seed = p->seed * 6364136223846793005u + 1442695040888963407u;
    return (double)(p->seed >> 11) / 4503599627370496.0 - 1;
}

static double *filled(problem *p, size_t count, double value) {
    double *array = p->owned[p->count++] = malloc(count * sizeof(double));
    for (size_t i = 0; i < count; i++) array[i] = value;
    return array;
}

static double *steering(problem *p, int count, int m, double bend) {
    double *vectors = filled(p, (size_t)(2 * count * m), 0);
    for (int j = 0; j < count; j++) {
        const double phase = 3 * uniform(p);
        for (int i = 0; i < m; i++)
            ((double complex *)vectors)[j * m + i] = cexp(I * phase * (i + bend * i * i));
    }
    return vectors;
}

/* The variant's bits choose the power constraint, a bent array, and the numbers of targets. */
static void open_problem(problem *p, int m, int k, int variant, dfrc_path path) {
    const int probes = 2 * m - 1, terms = variant & 4 ? probes : m, targets = variant % 5;
    const size_t square = (size_t)(2 * m * m), wide = (size_t)(2 * m * k);
    const double bend = variant & 2 ? 0.03 : 0;
    *p = (problem){.seed = (uint64_t)(1000 * m + 30 * k + variant)};
    double *weights = filled(p, (size_t)(terms * probes), 0);
    for (int i = 0; i < terms * probes; i++) weights[i] = uniform(p) / probes;
    p->scenario =
        (dfrc_scenario){m, probes, terms, targets, NULL, weights, NULL, 0.3, 2, variant & 1};
    p->scenario.probe_vectors = steering(p, probes, m, bend);
    p->scenario.target_vectors = steering(p, targets, m, bend);
    p->channel = filled(p, wide, 0);
    for (size_t i = 0; i < wide; i++) p->channel[i] = uniform(p);
    p->sinr_db = filled(p, (size_t)k, 6);
    p->noise = filled(p, (size_t)k, 0.01);
    p->request = (dfrc_request){.users = k,
                                .channel = p->channel,
                                .sinr_db = p->sinr_db,
                                .noise_power = p->noise,
                                .path = path};
    p->design.w_comm = filled(p, wide, NAN);
    p->design.w_radar = filled(p, square, NAN);
    p->design.covariance = filled(p, square, NAN);
    p->design.sinr_db = filled(p, (size_t)k, NAN);
    p->doubles = dfrc_workspace_doubles(&p->scenario, k, path);
    p->workspace = filled(p, p->doubles, NAN);
    p->tracking = filled(p, dfrc_tracking_doubles(&p->scenario, k, path), 0);
}

/* The variant also chooses the objective, and whether there are groups, a cap and a floor. */
static void add_goal(problem *p, int variant, int *groups) {
    const int m = p->scenario.antennas, k = p->request.users;
    dfrc_goal *goal = &p->goal;
    double *powers = filled(p, 2, 2e-5), *slopes;
    powers[1] = 0.1;
    *goal = (dfrc_goal){.objective = (dfrc_objective)(variant % 4),
                        .caps = variant % 3 > 0,
                        .floors = variant % 3 > 1,
                        .limit_powers = powers};
    goal->limit_vectors = steering(p, 2, m, 0.07);
    for (int i = 0; i < m; i++) groups[i] = 1 - i % 2;
    if (variant % 7 < 3) goal->antenna_groups = groups, p->scenario.per_antenna = 0;
    if (goal->objective != DFRC_PATTERN) {
        p->scenario.probes = p->scenario.terms = 0, p->scenario.targets = 1 + variant % 3;
        p->scenario.probe_vectors = p->scenario.weights = NULL;
        p->scenario.target_vectors = steering(p, p->scenario.targets, m, 0);
        goal->target_slopes = slopes = filled(p, (size_t)(2 * p->scenario.targets * m), 0);
        for (int i = 0; i < p->scenario.targets * m; i++)
            ((double complex *)slopes)[i] =
                I * (i % m) * ((const double complex *)p->scenario.target_vectors)[i];
    }
    p->request.goal = goal;
    p->doubles = dfrc_goal_workspace_doubles(&p->scenario, goal, k, p->request.path);
    p->workspace = filled(p, p->doubles, NAN);
    p->tracking = filled(p, dfrc_goal_tracking_doubles(&p->scenario, goal, k, p->request.path), 0);
}

static void close_problem(problem *p) {
    while (p->count) free(p->owned[--p->count]);
}

/* Solve, and hold whatever comes out to the promise. */
static dfrc_status solve(problem *p) {
    for (size_t i = 0; i < p->doubles; i++) p->workspace[i] = NAN;
    const dfrc_status status =
        dfrc_solve(&p->scenario, &p->request, &p->design, p->workspace, p->doubles);
    if (status == DFRC_BAD_INPUT) return status;
    const int m = p->scenario.antennas, k = p->request.users;
    const double complex *h = (double complex *)p->channel;
    const double complex *comm = (double complex *)p->design.w_comm;
    const double complex *radar = (double complex *)p->design.w_radar;
    double total = 0;
    for (int i = 0; i < m; i++) {
        double power = 0;
        for (int j = 0; j < k + m; j++)
            power += pow(cabs(j < k ? comm[i * k + j] : radar[i * m + j - k]), 2);
        CHECK(!p->design.has_precoder || !p->scenario.per_antenna || fabs(power * m - 2) < 2e-9);
        total += power;
    }
    CHECK(p->design.has_precoder ? fabs(total - 2) < 2e-9 : total == 0);
    for (int u = 0; p->design.has_precoder && p->request.method != DFRC_RADAR && u < k; u++) {
        double signal = 0, rest = p->noise[u];
        for (int j = 0; j < k + m; j++) {
            double complex gain = 0;
            for (int i = 0; i < m; i++)
                gain += h[u * m + i] * (j < k ? comm[i * k + j] : radar[i * m + j - k]);
            *(j == u ? &signal : &rest) += pow(cabs(gain), 2);
        }
        CHECK(10 * log10(signal / rest) >= p->sinr_db[u] - p->design.backoff_db - 0.01);
    }
    return status;
}

static void every_size(dfrc_path path, int most) {
    for (int m = 1, variant = 0; m <= most; m += m < 17 ? 1 : 15 - 14 * (m == 32))
        for (int k = 1; k <= m && k <= 9; k += 1 + m / 6, variant++) {
            problem p;
            open_problem(&p, m, k, variant, path);
            p.request.method = DFRC_RADAR;
            CHECK(solve(&p) == DFRC_OPTIMAL);
            const double radar_only = p.design.radar_loss;
            p.request.reduce = 1;
            p.request.tracking = p.tracking;
            p.sinr_db[0] = variant % 3 ? 6 : 45;
            for (int call = 0; call < 4; call++) {
                p.request.method = call < 2 ? DFRC_SDR : DFRC_ZF;
                const dfrc_status status = solve(&p);
                CHECK(status == DFRC_OPTIMAL || status == DFRC_REDUCED ||
                      (call >= 2 && status == DFRC_INFEASIBLE));
                CHECK(!p.design.has_precoder ||
                      p.design.radar_loss >= radar_only * (1 - 1e-5) - 1e-10);
                p.channel[0] += 0.01;
            }
            close_problem(&p);
        }
}

static double power_towards(const problem *p, const double *vector) {
    const int m = p->scenario.antennas;
    const double complex *v = (const double complex *)vector,
                         *r = (double complex *)p->design.covariance;
    double complex sum = 0;
    for (int i = 0; i < m * m; i++) sum += conj(v[i / m]) * r[i] * v[i % m];
    return creal(sum);
}

static void goals_and_margins(dfrc_path path) {
    for (int variant = 0; variant < 24; variant++) {
        const int m = 6 + variant % 5, k = 1 + variant % 3;
        int groups[10];
        problem p;
        open_problem(&p, m, k, variant, path);
        add_goal(&p, variant, groups);
        p.request.reduce = 1, p.request.tracking = p.tracking, p.request.outage = 0.01;
        p.request.channel_error_power = filled(&p, (size_t)k, 1e-3);
        p.request.predicted_outage = filled(&p, (size_t)k, NAN);
        p.sinr_db[0] = variant % 5 ? 6 : 40;
        for (int call = 0; call < 4; call++) {
            p.request.method = call < 2 ? DFRC_SDR : call == 2 ? DFRC_ZF : DFRC_RADAR;
            CHECK(solve(&p) == (variant % 5 || call == 3 ? DFRC_OPTIMAL : DFRC_REDUCED));
            for (int u = 0; u < k; u++)
                CHECK(call == 3 ? p.request.predicted_outage[u] == 1
                                : p.request.predicted_outage[u] <= 0.01);
            CHECK(!p.goal.caps || power_towards(&p, p.goal.limit_vectors) < 2e-5 * 1.0024);
            CHECK(!p.goal.floors || power_towards(&p, p.goal.limit_vectors + 2 * m) > 0.1 / 1.0024);
            p.channel[0] += 0.01;
        }
        close_problem(&p);
    }
}

static int countdown(void *calls) { return --*(int *)calls < 0; }

static void deadlines(dfrc_path path, int with_margins) {
    problem p;
    int kept = 0;
    open_problem(&p, 10, 4, 3, path);
    if (with_margins) p.request.channel_error_power = filled(&p, 4, 1e-3);
    CHECK(solve(&p) == DFRC_OPTIMAL);
    for (int allowed = 0, needed = p.design.iterations; allowed <= needed; allowed++) {
        int calls = allowed;
        p.request.expired = countdown, p.request.clock = &calls;
        CHECK(solve(&p) == DFRC_TIMEOUT);
        CHECK(p.design.iterations == (allowed ? allowed - 1 : 0));
        kept += p.design.has_precoder;
    }
    CHECK(kept > 0);
    close_problem(&p);
}

/* Through every stage of the search for margins and reduced targets. */
static void deadline_at_any_moment(dfrc_path path) {
    problem p;
    int kept = 0;
    open_problem(&p, 4, 2, 1, path);
    p.sinr_db[0] = p.sinr_db[1] = 30, p.request.reduce = 1, p.request.expired = countdown;
    p.request.channel_error_power = filled(&p, 2, 0.01);
    p.request.predicted_outage = filled(&p, 2, NAN);
    for (int allowed = 0;; allowed += 3) {
        int calls = allowed;
        p.request.clock = &calls;
        const dfrc_status status = solve(&p);
        CHECK(p.request.predicted_outage[0] <= 0.05 && p.request.predicted_outage[1] <= 0.05);
        if (status == DFRC_REDUCED) break;
        CHECK(status == DFRC_TIMEOUT && allowed < 1000);
        kept += p.design.has_precoder;
    }
    CHECK(kept > 0);
    close_problem(&p);
}

static void small_weights(dfrc_path path) {
    problem p;
    open_problem(&p, 6, 2, 5, path);
    CHECK(solve(&p) == DFRC_OPTIMAL);
    const double loss = p.design.radar_loss;
    for (int i = 0; i < p.scenario.terms * p.scenario.probes; i++)
        ((double *)p.scenario.weights)[i] *= 1e-8;
    CHECK(solve(&p) == DFRC_OPTIMAL && fabs(p.design.radar_loss * 1e16 / loss - 1) < 2e-5);
    close_problem(&p);
}

static void steps_for_other_solvers(dfrc_path path) {
    problem p;
    double basis[2 * 3 * 7], factor[2 * 3 * 3], noise[3], covariance[2 * 7 * 7];
    open_problem(&p, 7, 3, 1, path);
    p.request.method = DFRC_ZF;
    CHECK(solve(&p) == DFRC_OPTIMAL);
    const double loss = p.design.radar_loss;
    for (int i = 0; i < 2 * 7 * 7; i++) covariance[i] = p.design.covariance[i] * 7 / 2;
    CHECK(
        dfrc_split_channel(&p.scenario, &p.request, basis, factor, noise, p.workspace, p.doubles));
    CHECK(fabs(factor[0] - 1) < 1e-14);
    CHECK(
        dfrc_recover(&p.scenario, &p.request, covariance, NULL, &p.design, p.workspace, p.doubles));
    CHECK(fabs(p.design.radar_loss / loss - 1) < 1e-9);
    CHECK(dfrc_check(&p.scenario, &p.request, &p.design, p.workspace, p.doubles));
    p.design.w_comm[0] += 1e-5;
    CHECK(!dfrc_check(&p.scenario, &p.request, &p.design, p.workspace, p.doubles));
    close_problem(&p);
}

static void bad_input(dfrc_path path) {
    for (int fault = 0; fault < 11; fault++) {
        problem p;
        open_problem(&p, 4, 2, 3, path);
        CHECK(solve(&p) == DFRC_OPTIMAL);
        const double *w_comm = p.design.w_comm;
        if (fault == 0) p.doubles--;
        if (fault == 1) p.channel[5] = NAN;
        if (fault == 2) p.noise[1] = 0;
        if (fault == 3) p.sinr_db[1] = INFINITY;
        if (fault == 4) p.request.users = 5;
        if (fault == 5) p.design.w_comm = NULL;
        if (fault == 6) p.scenario.total_power = -1;
        if (fault == 7) p.request.outage = 0.6;
        if (fault == 8) p.request.channel_error_power = filled(&p, 2, -1);
        if (fault == 9) p.goal.floors = -1;
        if (fault == 10) p.goal.objective = DFRC_CRB;
        p.request.goal = &p.goal;
        CHECK(solve(&p) == DFRC_BAD_INPUT && !p.design.has_precoder);
        for (int i = 0; i < 2 * 4 * 4; i++) CHECK(!p.design.w_radar[i] && !p.design.covariance[i]);
        for (int i = 0; fault != 4 && fault != 5 && i < 2 * 4 * 2; i++) CHECK(!w_comm[i]);
        close_problem(&p);
    }
}

/* The arguments, if any, are the one path to test and the most antennas. */
int main(int count, char **words) {
    for (dfrc_path path = DFRC_PATH_PORTABLE; path <= DFRC_PATH_NEON; path++) {
        if (!dfrc_path_available(path) || (count > 1 && (int)path != atoi(words[1]))) continue;
        every_size(path, count > 2 ? atoi(words[2]) : 33);
        goals_and_margins(path);
        deadlines(path, 0);
        deadlines(path, 1);
        deadline_at_any_moment(path);
        small_weights(path);
        steps_for_other_solvers(path);
        bad_input(path);
        printf("path %d ok\n", (int)path);
    }
    return 0;
}
