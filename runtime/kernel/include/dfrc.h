/* Joint radar and communication precoding (Liu et al., arXiv:1912.03420).
 *
 * Finds x[n] = w_comm c[n] + w_radar s[n], with covariance R, that
 *
 *     minimises   |weights p|^2 + pair_weight * sum over i < j of |t_i^H R t_j|^2,
 *                 where p[i] = v_i^H R v_i for the probes v_i, and t_i are the targets,
 *     subject to  each antenna's power (or only their sum), and each user's SINR on H x + noise.
 *
 * A dfrc_goal gives other objectives, power by group, caps and floors. With channel_error_power,
 * each user keeps its SINR with a stated probability.
 *
 * Complex arrays are row-major doubles, real part then imaginary. Nothing here allocates or keeps
 * global state, so calls with separate workspaces may run at once. Only libm is needed.
 */
#ifndef DFRC_H
#define DFRC_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

#define DFRC_MAX_ANTENNAS 128
#define DFRC_MAX_USERS 32
#define DFRC_MAX_TARGETS 32
#define DFRC_MAX_PROBES 2048
#define DFRC_MAX_LIMITS 64 /* caps and floors together */
#define DFRC_MAX_SINR_DB 100.0
#define DFRC_DEFAULT_OUTAGE 0.05
#define DFRC_MIN_OUTAGE 1e-6
#define DFRC_MAX_OUTAGE 0.5

/* The promise that every returned precoder keeps. */
#define DFRC_POWER_TOLERANCE 1e-9    /* relative */
#define DFRC_SINR_TOLERANCE_DB 0.01  /* under the target */
#define DFRC_LIMIT_TOLERANCE_DB 0.01 /* over a cap, or under a floor */
#define DFRC_LOSS_TOLERANCE 1e-5     /* relative to the optimum, for the margins found */

typedef enum { DFRC_SDR, DFRC_ZF, DFRC_RADAR } dfrc_method;

typedef enum {
    DFRC_OPTIMAL,    /* solved */
    DFRC_INFEASIBLE, /* proven: no precoder of this method meets the targets, with any margins */
    DFRC_REDUCED,    /* infeasible as asked; solved with every target backoff_db lower */
    DFRC_TIMEOUT,    /* the deadline came first; see has_precoder */
    DFRC_FAILED,     /* undecided */
    DFRC_BAD_INPUT   /* a size or number out of range, or too small a workspace */
} dfrc_status;

/* The vector instructions to use. AUTO picks by processor and size; all keep the same promise. */
typedef enum {
    DFRC_PATH_AUTO,
    DFRC_PATH_PORTABLE,
    DFRC_PATH_AVX2,
    DFRC_PATH_AVX512,
    DFRC_PATH_NEON
} dfrc_path;

/* The array and its radar loss, as `dfrc.Scenario.loss` gives them. */
typedef struct {
    int antennas; /* M */
    int probes;
    int terms; /* at most probes */
    int targets;
    const double *probe_vectors;  /* probes x M, complex */
    const double *weights;        /* terms x probes, real */
    const double *target_vectors; /* targets x M, complex */
    double pair_weight;
    double total_power;
    int per_antenna; /* 0 fixes only the total power */
} dfrc_scenario;

/* What radar_loss is, and so what is minimised. a is a target's vector. */
typedef enum {
    DFRC_PATTERN,    /* as above */
    DFRC_TOTAL_GAIN, /* minus the sum of a^H R a */
    DFRC_WORST_GAIN, /* minus the least a^H R a */
    DFRC_CRB         /* the largest Cramer-Rao bound on a target's azimuth, in rad^2 */
} dfrc_objective;

/* Zero is the default of every field. Only DFRC_PATTERN reads the scenario's probes and weights, so
 * the others may have none; they need a target. */
typedef struct {
    dfrc_objective objective;
    const double *target_slopes; /* for DFRC_CRB: targets x M, complex; da / d azimuth in radians */
    const int *antenna_groups;   /* M numbers below M, in place of per_antenna: each group sends its
                                    antennas' share */
    int caps, floors;            /* v^H R v is at most, or at least, a power */
    const double *limit_vectors; /* (caps + floors) x M, complex; the caps come first */
    const double *limit_powers;  /* caps + floors, above zero */
} dfrc_goal;

/* Zero is the default of every field after noise_power. */
typedef struct {
    dfrc_method method;
    int users;                 /* K; may be 0 for DFRC_RADAR */
    const double *channel;     /* K x M, complex */
    const double *sinr_db;     /* K */
    const double *noise_power; /* K */
    int reduce;                /* if infeasible, lower all targets by the least amount, to 0.1 dB */
    int (*expired)(void *);    /* asked between iterations; non-zero ends the solve */
    void *clock;               /* passed to expired */
    double *tracking;          /* dfrc_tracking_doubles(), zeroed once and kept between calls */
    dfrc_path path;
    const double *channel_error_power; /* K: the variance of the Gaussian error in each entry */
    double outage;            /* with that error, the chance that a user may miss its target */
    double *predicted_outage; /* K, written with a precoder: that chance, for each user */
    const dfrc_goal *goal;
} dfrc_request;

/* The caller sets the four arrays. They are all zero after a solve without a precoder, also after
 * DFRC_BAD_INPUT, unless it is an array's own size that is out of range. */
typedef struct {
    double *w_comm;     /* M x K, complex */
    double *w_radar;    /* M x M, complex */
    double *covariance; /* M x M, complex */
    double *sinr_db;    /* K, achieved */
    int has_precoder;
    int iterations;
    double radar_loss;
    double backoff_db;
} dfrc_design;

/* Whether this build and this processor can run a path. */
int dfrc_path_available(dfrc_path path);

/* Sizes in doubles, for any method. They depend on the path but not on the platform, and are 0
 * for sizes out of range. A workspace needs no alignment and no initial content. */
size_t dfrc_workspace_doubles(const dfrc_scenario *scenario, int users, dfrc_path path);
size_t dfrc_tracking_doubles(const dfrc_scenario *scenario, int users, dfrc_path path);

/* The same for requests with a goal, which may be NULL. */
size_t dfrc_goal_workspace_doubles(const dfrc_scenario *scenario, const dfrc_goal *goal, int users,
                                   dfrc_path path);
size_t dfrc_goal_tracking_doubles(const dfrc_scenario *scenario, const dfrc_goal *goal, int users,
                                  dfrc_path path);

/* From a channel to a checked precoder, in a bounded number of iterations. */
dfrc_status dfrc_solve(const dfrc_scenario *scenario, const dfrc_request *request,
                       dfrc_design *design, double *workspace, size_t doubles);

/* The steps around the iteration, for other solvers of the same program. They work with R scaled
 * to trace M, and with each row of H, and its noise, scaled to unit norm. Each returns 1 on
 * success, and 0 otherwise. */

/* The scaled H = C Q: `basis` is Q (K x M, orthonormal rows), `factor` is C (K x K, lower
 * triangular), both complex, and `noise` (K) is the scaled noise. A zero row has infinite noise. */
int dfrc_split_channel(const dfrc_scenario *scenario, const dfrc_request *request, double *basis,
                       double *factor, double *noise, double *workspace, size_t doubles);

/* A precoder from the scaled R (M x M) and, for SDR, the users' blocks G_k (K x K x K, summing to
 * Q R Q^H). Slightly indefinite input is repaired. Ends with dfrc_check. */
int dfrc_recover(const dfrc_scenario *scenario, const dfrc_request *request,
                 const double *covariance, const double *blocks, dfrc_design *design,
                 double *workspace, size_t doubles);

/* Measure design->w_comm and w_radar, fill in the rest, and hold them to the promise on power and
 * SINR, with the targets design->backoff_db lower, and on the goal's caps and floors. Like
 * dfrc_recover, it takes the channel as exact. */
int dfrc_check(const dfrc_scenario *scenario, const dfrc_request *request, dfrc_design *design,
               double *workspace, size_t doubles);

#ifdef __cplusplus
}
#endif
#endif
