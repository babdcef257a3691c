/* The primal-dual interior-point method. Its caller decides when to stop. */
#ifndef DFRC_IPM_H
#define DFRC_IPM_H

#include "newton.h"

typedef struct {
    const program *program;
    point at;
    dual_inverse inverse;
    residuals residuals;
    newton newton;
    double last_step;
    int is_warm; /* started from an earlier solution */
    cx *zeros;   /* K x M */
    double *scratch;
    double *cleared; /* what a start must find zero */
    int cleared_doubles;
} ipm;

/* start.c */

INTERNAL void reserve_ipm(ipm *w, arena *from, const program *p);
/* A point on the central path, `reach` times as far from the optimum as usual. Each start returns 0
 * if it found no point. */
INTERNAL int cold_start(ipm *w, double reach);

/* tracking.c. The memory is only ever a starting point: an answer is bounded and checked as after a
 * cold start. */

INTERNAL size_t memory_doubles(const program *p);
INTERNAL void remember(ipm *w, const user_set *u, double *memory);
INTERNAL int warm_start(ipm *w, const user_set *u, double *memory);

/* step.c */

/* Move a measured point, and return the shorter of the primal and the dual step length: 0 if the
 * arithmetic gave out. A `careful` step, of 1 or 2, is refined and stays further from the boundary.
 */
INTERNAL double advance(ipm *w, int careful);

#endif
