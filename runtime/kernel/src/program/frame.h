/* The basis in which the iteration works.
 *
 * Ordinarily it is the antennas'. But a user at 80 dB, or a deep cap, gives the dual matrix an
 * eigenvalue so large that its rounding error would swamp the small ones. With such directions on
 * axes of their own, large and small numbers stay in separate entries. Zero forcing uses the same
 * basis to put the null space of H first.
 */
#ifndef DFRC_FRAME_H
#define DFRC_FRAME_H

#include "../linalg/linalg.h"

typedef struct {
    int n, ld;
    int placed;         /* directions on the last axes; with none, the basis is the antennas' */
    cx *axes, *adjoint; /* the unitary T, with v = T v' for a vector v' of the frame, and T^H */
    cx *scratch;
} frame;

INTERNAL void reserve_frame(frame *f, arena *from, int n, int ld);

/* Put the direction row^H in the span of the last axes, with one more of them. */
INTERNAL void place_direction(frame *f, const cx *row);
/* After the last place_direction. */
INTERNAL void close_frame(frame *f);

/* In place, for rows v^H and for Hermitian matrices. */
INTERNAL void rows_to_frame(const frame *f, int count, cx *rows);
INTERNAL void rows_to_antennas(const frame *f, int count, cx *rows);
INTERNAL void matrix_to_frame(const frame *f, cx *matrix);
/* The matrix is zero outside its leading block of this order. `out` has rows of length `ldo`, and
 * may be `matrix`. */
INTERNAL void matrix_to_antennas(const frame *f, int order, const cx *matrix, cx *out, int ldo);

#endif
