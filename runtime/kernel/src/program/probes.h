/* The directions whose powers fix the beam pattern, in the antennas' basis. Those of a uniform line
 * are columns of a Fourier matrix, which read only the sums of R's diagonals. */
#ifndef DFRC_PROBES_H
#define DFRC_PROBES_H

#include "../linalg/linalg.h"

typedef struct {
    int count, antennas, ld;
    int uniform;
    cx *rows;       /* v^H */
    cx *table;      /* uniform: for fourier_rows */
    double *series; /* uniform: from the diagonal sums to the powers */
    cx *scratch;
} probe_set;

INTERNAL void reserve_probes(probe_set *v, arena *from, int antennas, int ld, int count);
INTERNAL void set_probes(probe_set *v, const cx *vectors);

/* out[j] = v_j^H R v_j */
INTERNAL void probe_powers(const probe_set *v, const cx *r, int ldr, double *out);
/* out = the sum of weights[j] v_j v_j^H */
INTERNAL void spread_probes(const probe_set *v, const double *weights, cx *out);
/* out = V^H B for B of M x n, up to one fixed phase for each row. `form` is PLAIN or UPPER. */
INTERNAL void probes_times(const probe_set *v, int form, int n, const cx *b, cx *out, int ld);

#endif
