/* How good a point is: its residuals, and what its dual part proves whatever they are. */
#ifndef DFRC_RESIDUALS_H
#define DFRC_RESIDUALS_H

#include "point.h"

typedef struct {
    cx *r;          /* the covariance R */
    cx *gram;       /* of X + 2 sum of p u u^H, opened */
    cx *responses;  /* u^H V for the atoms V */
    double *beams;  /* the readings of each u u^H */
    double *primal; /* zero in the loss rows */
    cx *dual, *scratch;
    double *ray;
    double objective, gap;
    double bound;     /* under the objective of every feasible point; see certify */
    double violation; /* the norm of the primal residual */
    double advantage; /* what the objective may have gained from it */
    double top_gap;   /* the largest since the dual residual was found */
    int dual_feasible, is_certified;
} residuals;

INTERNAL void reserve_residuals(residuals *res, arena *from, const program *p);

/* Everything that does not depend on the right side b. */
INTERNAL void measure_point(const program *p, const point *at, residuals *res);
/* Between the two: take `amount` from user k's slack. */
INTERNAL void absorb(const program *p, point *at, residuals *res, int k, double amount);
/* The rest. The dual residual is found once, and then shrinks with each step. The bound takes that
 * on trust until the gap is small or certify is called. */
INTERNAL void measure_residuals(const program *p, const point *at, residuals *res);
INTERNAL void find_dual_residual(const program *p, const point *at, residuals *res);
INTERNAL void certify(const program *p, const point *at, residuals *res);

/* Far more than the rounding error in b . y and in the dual residual. */
INTERNAL double rounding(const program *p, const dual *at);

/* Above zero if y proves that no point is feasible. A lower b lowers it by y times the change. */
INTERNAL double infeasibility(const program *p, const point *at, residuals *res);

#endif
