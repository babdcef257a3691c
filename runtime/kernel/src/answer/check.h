/* The promise, checked from the entries that the caller will get. */
#ifndef DFRC_CHECK_H
#define DFRC_CHECK_H

#include "../program/program.h"

/* The last precoder measured, scaled as the users are. */
typedef struct {
    const dfrc_scenario *scenario;
    const dfrc_goal *goal;
    int ldw;
    cx *precoder, *adjoint; /* W = [w_comm, w_radar], and W^H */
    cx *covariance;
    cx *fields;
    double *powers, *signal, *interference;
} check;

INTERNAL void reserve_check(check *c, arena *from, const dfrc_scenario *scenario,
                            const dfrc_goal *goal, const user_set *u);

/* Fill in the design's covariance, SINR and loss. Returns whether its power is exact, its caps and
 * floors hold to `tolerance_db`, and all are numbers. */
INTERNAL int measure_precoder(check *c, const user_set *u, dfrc_design *design,
                              double tolerance_db);

/* The most by which a user of that precoder misses its target less `backoff_db`, in dB, with its
 * margin counted as noise. */
INTERNAL double shortfall_db(const check *c, const user_set *u, double backoff_db);

/* Both tolerances, less room for rounding: a caller may measure in another order. */
#define PROMISE_DB (DFRC_SINR_TOLERANCE_DB - 1e-6)

#endif
