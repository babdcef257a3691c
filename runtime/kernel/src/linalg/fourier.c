/* A product with a Fourier matrix, in a quarter of the arithmetic. Counted from the middle element,
 * its cosines are even and its sines odd, and columns come in conjugate pairs. */
#include "linalg.h"
#include "simd.h"

/* Rows j on, and their twins. Two at a time share their loads and hide the multiplier's latency. */
INLINE void fourier_tile(int rows, int vectors, int m, int j, const cx *table, const double *folded,
                         double *out, int row) {
    const int half = (m + 1) / 2;
    vec even[2][3], odd[2][3];
    UNROLL for (int r = 0; r < rows; r++) {
        UNROLL for (int v = 0; v < vectors; v++) even[r][v] = odd[r][v] = splat(0);
    }
    for (const cx *at = table + j * half, *end = at + half; at < end; at++) {
        UNROLL for (int part = 0; part < 2; part++) {
            vec(*sums)[3] = part ? odd : even, factor[2];
            UNROLL for (int r = 0; r < rows; r++) factor[r] = splat((&at[r * half].re)[part]);
            UNROLL for (int v = 0; v < vectors; v++) {
                const vec line = load(folded + v * CELL + part * LANES);
                UNROLL for (int r = 0; r < rows; r++) sums[r][v] =
                    mul_add(factor[r], line, sums[r][v]);
            }
        }
        folded += vectors * CELL;
    }
    UNROLL for (int r = 0; r < rows; r++, j++) {
        double *twin = out + (j ? 2 * m - 1 - j : 0) * row;
        UNROLL for (int v = 0; v < vectors; v++) {
            store(twin + v * LANES, sub(even[r][v], odd[r][v]));
            store(out + j * row + v * LANES, add(even[r][v], odd[r][v]));
        }
    }
}

INLINE void fourier_strip(int vectors, int m, int height, const cx *table, const double *b,
                          double *out, int row, double *folded) {
    for (int i = 0; 2 * i < m; i++) {
        UNROLL for (int v = 0; v < vectors; v++) {
            const vec low = load(b + i * row + v * LANES),
                      high = load(b + (m - 1 - i) * row + v * LANES);
            double *cell = folded + (i * vectors + v) * CELL;
            store(cell, add(low, high));
            store(cell + LANES, mul(swap_pairs(sub(low, high)), splat_pair(1, -1)));
        }
    }
    int j = 0;
    for (; j + 1 < height; j += 2) fourier_tile(2, vectors, m, j, table, folded, out, row);
    if (j < height) fourier_tile(1, vectors, m, j, table, folded, out, row);
}

void fourier_rows(int form, int m, int n, const cx *table, const cx *b, cx *out, int ld,
                  double *scratch) {
    const double *from = (const double *)b;
    double *to = (double *)out;
    for (int left = pad(2 * n) / LANES; left > 0;) {
        const int vectors = left == 4 ? 2 : min_int(left, 3);
        const int end = (int)(to - (double *)out + vectors * LANES) / 2,
                  height = form & UPPER ? min_int(end, m) : m;
        if (vectors == 3) fourier_strip(3, m, height, table, from, to, 2 * ld, scratch);
        if (vectors == 2) fourier_strip(2, m, height, table, from, to, 2 * ld, scratch);
        if (vectors == 1) fourier_strip(1, m, height, table, from, to, 2 * ld, scratch);
        left -= vectors, from += vectors * LANES, to += vectors * LANES;
    }
}
