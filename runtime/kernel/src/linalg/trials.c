/* L D L^H of one matrix at LANES step lengths at once, with its border as further rows of L. */
#include "linalg.h"
#include "simd.h"

typedef struct {
    const trial *matrix;
    vec step;
    double *lower;  /* L D: a row of n cells for each row of the matrix and the border */
    double *scaled; /* the present column's row of L, then its weighted entries of `bend` */
} factoring;

/* Column j of a few rows, less what the earlier columns and the bend take. */
INLINE void reduce_entries(int rows, int bends, const factoring *f, const cx *x, const cx *dx,
                           int at, int j, double *lower) {
    const trial *a = f->matrix;
    const int row = a->n * CELL;
    cvec sum[4];
    UNROLL for (int i = 0; i < rows; i++) {
        const cvec base = cvec_splat(x[(at + i) * a->ld + j]),
                   move = cvec_splat(dx[(at + i) * a->ld + j]);
        sum[i] = (cvec){mul_add(f->step, move.re, base.re), mul_add(f->step, move.im, base.im)};
    }
    for (int k = 0; k < bends; k++) {
        const cvec part = cvec_load(f->scaled + row + k * CELL);
        UNROLL for (int i = 0; i < rows; i++) sum[i] =
            cvec_sub_conj(part, cvec_splat(a->bend[k * a->ld + at + i]), sum[i]);
    }
    lower += at * row;
    for (int k = 0; k < j * CELL; k += CELL) {
        const cvec part = cvec_load(f->scaled + k);
        UNROLL for (int i = 0; i < rows; i++) sum[i] =
            cvec_sub_conj(cvec_load(lower + i * row + k), part, sum[i]);
    }
    UNROLL for (int i = 0; i < rows; i++) cvec_store(lower + i * row + j * CELL, sum[i]);
}

INLINE void reduce_column(int bends, const factoring *f, const cx *x, const cx *dx, int at, int end,
                          int j, double *lower) {
    for (; end - at >= 4; at += 4) reduce_entries(4, bends, f, x, dx, at, j, lower);
    if (end - at == 3) reduce_entries(3, bends, f, x, dx, at, j, lower);
    if (end - at == 2) reduce_entries(2, bends, f, x, dx, at, j, lower);
    if (end - at == 1) reduce_entries(1, bends, f, x, dx, at, j, lower);
}

/* A bit for each of the LANES steps from `first` on that passes. */
static unsigned passing_lanes(const trial *a, const double *steps, int first, unsigned alive,
                              double *scratch) {
    const int n = a->n, row = n * CELL;
    double *inverses = scratch, *scaled = scratch + n * LANES;
    const factoring f = {a, load(steps + first), scaled + row + a->bends * CELL, scaled};
    double *border = f.lower + n * row;
    for (int j = 0; j < n; j++) {
        for (int k = 0; k < a->bends; k++)
            cvec_store(scaled + row + k * CELL, cvec_scale(cvec_splat(a->bend[k * a->ld + j]),
                                                           load(a->weights + k * TRIALS + first)));
        for (int k = 0; k < j; k++)
            cvec_store(scaled + k * CELL, cvec_scale(cvec_load(f.lower + j * row + k * CELL),
                                                     load(inverses + k * LANES)));
        reduce_column(a->bends, &f, a->x, a->dx, j, n, j, f.lower);
        const vec pivot = load(f.lower + j * row + j * CELL);
        if (!(alive &= positive_lanes(pivot))) return 0;
        store(inverses + j * LANES, divide(splat(1), pivot));
        reduce_column(0, &f, a->border, a->dborder, 0, a->borders, j, border);
    }
    for (int k = 0; k < a->borders; k++) {
        vec sum = splat(0);
        for (int j = 0; j < n; j++)
            sum = mul_add(cvec_power(cvec_load(border + k * row + j * CELL)),
                          load(inverses + j * LANES), sum);
        alive &= positive_lanes(sub(load(a->ceilings + k * TRIALS + first), sum));
    }
    return alive;
}

/* The steps that pass are the shortest ones, so the search starts with the longest. */
int passing_steps(const trial *matrix, const double *steps, int count, double *scratch) {
    while (count) {
        const int first = max_int(count - LANES, 0);
        const unsigned passed =
            passing_lanes(matrix, steps, first, (1u << (count - first)) - 1, scratch);
        for (; count > first; count--)
            if (passed >> (count - 1 - first) & 1) return count;
    }
    return 0;
}
