/* A product with a Fourier matrix, in a quarter of the arithmetic. Counted from the middle element,
 * its cosines are even and its sines odd, and columns come in conjugate pairs. */
#include "linalg.h"
#include "simd.h"

INLINE void fourier_strip(int vectors, int m, const cx *table, const double *b, double *out,
                          int row, double *folded) {
    const int half = (m + 1) / 2;
    for (int i = 0; i < half; i++) {
        UNROLL for (int v = 0; v < vectors; v++) {
            const vec low = load(b + i * row + v * LANES),
                      high = load(b + (m - 1 - i) * row + v * LANES);
            double *cell = folded + (i * vectors + v) * CELL;
            store(cell, add(low, high));
            store(cell + LANES, mul(swap_pairs(sub(low, high)), splat_pair(1, -1)));
        }
    }
    for (int j = 0; j < m; j++, table += half) {
        vec even[3], odd[3];
        UNROLL for (int v = 0; v < vectors; v++) even[v] = odd[v] = splat(0);
        for (int i = 0; i < half; i++) {
            const vec cosine = splat(table[i].re), sine = splat(table[i].im);
            UNROLL for (int v = 0; v < vectors; v++) {
                const double *cell = folded + (i * vectors + v) * CELL;
                even[v] = mul_add(cosine, load(cell), even[v]);
                odd[v] = mul_add(sine, load(cell + LANES), odd[v]);
            }
        }
        double *twin = out + (j ? 2 * m - 1 - j : 0) * row;
        UNROLL for (int v = 0; v < vectors; v++) {
            store(twin + v * LANES, sub(even[v], odd[v]));
            store(out + j * row + v * LANES, add(even[v], odd[v]));
        }
    }
}

void fourier_rows(int m, int n, const cx *table, const cx *b, cx *out, int ld, double *scratch) {
    const double *from = (const double *)b;
    double *to = (double *)out;
    for (int left = pad(2 * n) / LANES; left > 0;) {
        const int vectors = left == 4 ? 2 : min_int(left, 3);
        if (vectors == 3) fourier_strip(3, m, table, from, to, 2 * ld, scratch);
        if (vectors == 2) fourier_strip(2, m, table, from, to, 2 * ld, scratch);
        if (vectors == 1) fourier_strip(1, m, table, from, to, 2 * ld, scratch);
        left -= vectors, from += vectors * LANES, to += vectors * LANES;
    }
}
