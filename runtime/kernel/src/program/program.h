/* A request as a conic program, in the beam form of docs/method.md:
 *
 *     minimise    |A(R) in the loss rows|^2 / 2 + <C, R> + level_cost * level
 *     subject to  A(R) + own_k p_k in user k's row + B x = b   in the other rows,
 *                 R = X + sum of p_k u_k u_k^H,   h_k u_k = 1,   X >= 0,   p >= 0,   x in its
 * cones.
 *
 * x holds the slacks, the level, and a 2 x 2 cone for each Cramer-Rao bound. For ZF, X and the free
 * part of each u_k lie in the null space of H. The rows, in order:
 *
 *     pattern   the weights times the probes' powers (loss)
 *     power     the diagonal of R, or its sums over groups
 *     users     h R h^H - (1 + 1 / Gamma) p + slack = -noise; for ZF, after the targets and with
 *               p for h R h^H
 *     limits    a cap's v^H R v + slack, or a floor's v^H R v - slack, is its power
 *     targets   a^H R a is above the level, or fills a cone that is
 *     pairs     the cross-correlations (loss), or the cones' other entries
 *
 * A new constraint is one function in program.c that adds its atom, its right side and its slack.
 */
#ifndef DFRC_PROGRAM_H
#define DFRC_PROGRAM_H

#include "rows.h"
#include "users.h"

/* One of B's. They are sorted by cone. */
typedef struct {
    int row, variable;
    double value;
} coefficient;

typedef struct {
    const dfrc_scenario *scenario;
    const dfrc_goal *goal;
    dfrc_method method;
    int with_loss; /* without it, the level is the relief that the users need; see set_relief */
    double backoff_db;
} task;

typedef struct {
    row_map rows;
    int beams, user_row, target_row;
    int free;   /* the order of X */
    int forced; /* zero forcing */
    int scalars, cones, variables, entry_count;
    int level; /* its place in x, or -1 */
    int has_cost;
    const cx *channel; /* SDR: H in the frame */
    cx *forcing;       /* ZF: the beams of least power, as rows u^H in the frame */
    double *gamma, *own, *b, *is_loss;
    double *start; /* the shape of the first y; see cold_start */
    coefficient *entries;
    cx *cost;
    double level_cost;
    double unit;  /* radar_loss is this times the objective, or for DFRC_CRB over it */
    double alike; /* SDR: the most that zero forcing multiplies a user's power by */
    double load;  /* zero_forcing_load, at most 1 */
} program;

INTERNAL void reserve_program(program *p, arena *from, const task *largest, const user_set *u);

/* With `careful`, every user and cap gets an axis of the frame, and not only the steep ones. */
INTERNAL void set_program(program *p, const task *t, const user_set *u, int careful);

/* Follow a change in the users' margins. */
INTERNAL void set_noise(program *p, const user_set *u);

/* Without the loss: give user k (level - 1) weights[k] more room in its row. The targets can be met
 * if and only if the least level is at most 1. */
INTERNAL void set_relief(program *p, const double *weights);

/* out += B x, and out = -B^T y */
INTERNAL void add_columns(const program *p, const double *x, double *out);
INTERNAL void column_prices(const program *p, const double *y, double *out);

/* The group whose power antenna i shares. */
static inline int group_of(const dfrc_scenario *scenario, const dfrc_goal *goal, int i) {
    return goal->antenna_groups ? goal->antenna_groups[i] : scenario->per_antenna ? i : 0;
}

static inline int is_per_antenna(const dfrc_scenario *scenario, const dfrc_goal *goal) {
    return scenario->per_antenna && !goal->antenna_groups;
}

#endif
