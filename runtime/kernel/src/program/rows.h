/* The linear map A from a Hermitian matrix R to the program's rows.
 *
 * Every row reads R through one or two vectors v, the atoms: the probes, the M unit vectors, and
 * then the dense ones (users, limits and targets). The first `singles` atoms each have a row, in
 * their own order, that reads v^H R v. A pair has two rows, which read the real and the imaginary
 * part of v_p^H R v_q. These are the readings; the first `mixed` rows are `mix` times theirs.
 */
#ifndef DFRC_ROWS_H
#define DFRC_ROWS_H

#include "frame.h"
#include "probes.h"

typedef struct {
    int p, q;
} pair;

typedef struct {
    int antennas, atoms, first_dense, singles, pair_row, pair_count, count, mixed;
    int order;             /* `count`, padded for the Newton matrix */
    int ld, lda, ldx, lds; /* row lengths: for M entries, for the atoms, of `mix`, for the rows */
    frame frame;
    probe_set probes;
    cx *dense;   /* v^H of the dense atoms, in the frame */
    cx *columns; /* M x atoms, in the frame */
    pair *pairs;
    double *mix, *mix_transposed;
    int is_triangular; /* `mix` is zero below its diagonal, which saves half of its products */
    cx *weighted, *image;
    double *unmixed;
} row_map;

/* For the sizes that `a` holds, which are the largest that it will have. */
INTERNAL void reserve_rows(row_map *a, arena *from, int probe_count);
/* After the sizes, frame, dense atoms and `mix` are set. */
INTERNAL void close_rows(row_map *a);

/* A Gram matrix is V^H R V for all atoms V, with atoms x lda entries. open_gram fills in what the
 * readings need, and close_gram the rest of its upper triangle. R is zero outside its leading block
 * of this order. */
INTERNAL void open_gram(const row_map *a, int order, const cx *r, cx *gram);
INTERNAL void close_gram(const row_map *a, cx *gram);
INTERNAL void read_gram(const row_map *a, const cx *gram, double *readings);

/* Rows u^H V, for `count` rows u^H. */
INTERNAL void respond_to_atoms(const row_map *a, int count, const cx *u, cx *out);
/* The complex s^H A u for each reading, from the rows s^H V and u^H V. `im` may be NULL. */
INTERNAL void read_beams(const row_map *a, const cx *s, const cx *u, double *re, double *im);

/* From readings to rows, in place. */
INTERNAL void mix_readings(const row_map *a, double *values);

/* out = scale A^T y */
INTERNAL void adjoint(const row_map *a, double scale, const double *y, cx *out);

#endif
