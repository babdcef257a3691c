/* A primal and a dual point of program.h's program, or a direction from one. */
#ifndef DFRC_POINT_H
#define DFRC_POINT_H

#include "../program/program.h"
#include "cones.h"

/* Each is `size` contiguous doubles from its first member on. */
typedef struct {
    cx *x, *u; /* X, and right under it the beams as rows u^H */
    double *p, *cone;
    int size;
} primal;

/* S = C - A^T y and the cones' prices are positive, and so is each g_k = (the least u^H S u over
 * user k's beams) - own_k y_k. Only S may differ from its equation, by the dual residual. */
typedef struct {
    cx *s;
    double *cone, *y;
    int size;
} dual;

typedef struct {
    primal primal;
    dual dual;
} point;

/* What the Newton system needs of a dual point. */
typedef struct {
    cx *z;    /* the inverse of S, within X's space */
    cx *best; /* the beams u* that attain g, as rows */
    double *g, *cone;
    cx *border; /* what eliminating X's space leaves to each user: h for SDR, u^H S for ZF */
    cx *work;
    int is_current;
} dual_inverse;

static inline cone_shape cones_of(const program *p) { return (cone_shape){p->scalars, p->cones}; }

INTERNAL void reserve_primal(primal *at, arena *from, const program *p);
INTERNAL void reserve_point(point *at, arena *from, const program *p);
INTERNAL void reserve_inverse(dual_inverse *of, arena *from, const program *p);

/* Returns 0 unless S and the cones' prices are positive. g may have any sign. */
INTERNAL int invert_dual(const program *p, const point *at, dual_inverse *out);

/* Set the cones' prices from y. */
INTERNAL void set_prices(const program *p, dual *at);

/* out = C - A^T y */
INTERNAL void dual_matrix(const program *p, const double *y, cx *out);

/* x += the sum of weights[k] v_k v_k^H, for the rows v_k^H. `scratch` has room for as many. */
INTERNAL void add_outer_products(const program *p, cx *x, const double *weights, const cx *v,
                                 cx *scratch);

#endif
