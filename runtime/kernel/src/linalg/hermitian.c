/* Factorisations of complex matrices. */
#include "linalg.h"

int eliminate(int n, int width, int grows, cx *rows, int ld) {
    for (int at = 0; at < n; at += PANEL) {
        const int height = min_int(PANEL, n - at), length = width + grows * (at + height) - at;
        cx *panel = rows + at * ld + at;
        if (at)
            complex_product(SUBTRACT, ADJOINT, height, length, at, rows + at, ld, rows + at, ld,
                            panel, ld);
        for (int i = 0; i < height; i++) {
            cx *row = panel + i * ld;
            if (!(row[i].re > 0)) return 0;
            const double inverse = 1 / row[i].re;
            for (int j = i + 1; j < height; j++)
                add_row(length, panel + j * ld, cx_scale(cx_conj(row[j]), -inverse), row);
            scale_row(length, row, sqrt(inverse), row);
        }
    }
    return 1;
}

double repaired_cholesky(int n, const cx *a, cx *u, int ld) {
    for (double shift = 0; shift < 0.1; shift = shift > 0 ? 2 * shift : 1e-15) {
        copy(u, a, 2 * n * ld);
        for (int i = 0; i < n; i++) u[i * ld + i].re += shift;
        if (!eliminate(n, n, 0, u, ld)) continue;
        for (int i = 0; i < n; i++) {
            for (int j = 0; j < i; j++) u[i * ld + j] = (cx){0, 0};
            u[i * ld + i].im = 0;
        }
        return shift;
    }
    return -1;
}

/* The second pass removes the first one's rounding error. */
double orthogonalise(int k, int n, cx *rows, int ld, cx *along) {
    cx *row = rows + k * ld;
    for (int pass = 0; pass < 2; pass++)
        for (int j = 0; j < k; j++) {
            const cx overlap = inner(n, row, rows + j * ld);
            add_row(n, row, cx_scale(overlap, -1), rows + j * ld);
            if (along) along[j] = cx_add(along[j], overlap);
        }
    return sqrt(dot(2 * n, row, row));
}
