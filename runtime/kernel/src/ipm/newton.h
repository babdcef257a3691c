/* The search direction: HKM, with Mehrotra's predictor and corrector. */
#ifndef DFRC_NEWTON_H
#define DFRC_NEWTON_H

#include "schur.h"

typedef struct {
    schur schur;
    point step;
    cx *ds_z, *u_ds; /* dS Z, and the rows u^H dS */
    double *dg;
    primal correction;   /* what the corrector adds to the predictor's aim */
    double *aimed, *rhs; /* right sides */
    cx *square, *wide;   /* scratch: M x M, and K x M */
} newton;

INTERNAL void reserve_newton(newton *n, arena *from, const program *p);

/* Aim straight at the optimum. */
INTERNAL void predict(newton *n, const program *p, const point *at, const dual_inverse *inv,
                      const residuals *res);
/* Aim at the central path's point `mu`, less `trust` times the prediction's second-order error. */
INTERNAL void correct(newton *n, const program *p, const point *at, const dual_inverse *inv,
                      const residuals *res, double mu, double trust);
/* After that: make up for the Newton matrix's rounding, by what the direction misses in the rows.
 */
INTERNAL void refine(newton *n, const program *p, const point *at, const dual_inverse *inv,
                     const residuals *res);

#endif
