/* The Newton matrix, which has a row for each of the program's and none for a beam. */
#ifndef DFRC_SCHUR_H
#define DFRC_SCHUR_H

#include "residuals.h"

typedef struct {
    double *matrix, *pivots; /* its Cholesky factor */
    double *shifts;          /* the readings of each u* u^H: real parts, then imaginary parts */
    double *weighted, *panel;
    cx *gram, *responses; /* of Z and u* */
} schur;

INTERNAL void reserve_schur(schur *n, arena *from, const program *p);
INTERNAL void factor_schur(schur *n, const program *p, const point *at, const dual_inverse *inv,
                           const residuals *res);

#endif
