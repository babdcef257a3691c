/* The small cones: `scalars` non-negative numbers, then `blocks` Hermitian 2 x 2 matrices. Each of
 * those is its diagonal, then sqrt(2) times the real and imaginary part of its upper entry, so that
 * a dot product is the trace of a product. */
#ifndef DFRC_CONES_H
#define DFRC_CONES_H

#include "../linalg/numbers.h"

typedef struct {
    int scalars, blocks;
} cone_shape;

/* Returns 0 unless x is inside. */
INTERNAL int cones_invert(cone_shape shape, const double *x, double *out);
/* out = the Hermitian part of a b c */
INTERNAL void cones_product(cone_shape shape, const double *a, const double *b, const double *c,
                            double *out);
/* The step at which x + step dx leaves them; infinite if it never does. */
INTERNAL double cones_reach(cone_shape shape, const double *x, const double *dx);

#endif
