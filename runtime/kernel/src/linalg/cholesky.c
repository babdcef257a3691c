/* The real Cholesky factorisation, for the Newton matrix. */
#include "linalg.h"
#include "simd.h"

#define BLOCK 48
/* A pivot under this share of its diagonal entry is rounding error: its row depends on others. */
#define PIVOT_FLOOR 1e-15

/* Finish PANEL rows of U, from which all earlier rows have been subtracted. */
static void factor_panel(int n, double *u, int ld, int at, double *inverse) {
    double corner[PANEL][PANEL], scale[PANEL], ratio[PANEL][PANEL];
    double *rows = u + (ptrdiff_t)at * ld;
    UNROLL for (int i = 0; i < PANEL; i++) {
        UNROLL for (int j = i; j < PANEL; j++) corner[i][j] = rows[i * ld + at + j];
    }
    UNROLL for (int i = 0; i < PANEL; i++) {
        double least = PIVOT_FLOOR * inverse[at + i];
        double pivot = corner[i][i] > least ? corner[i][i] : greater(-corner[i][i], least);
        scale[i] = 1 / pivot;
        UNROLL for (int j = i + 1; j < PANEL; j++) {
            ratio[i][j] = corner[i][j] * scale[i];
            UNROLL for (int k = j; k < PANEL; k++) corner[j][k] -= ratio[i][j] * corner[i][k];
        }
    }
    UNROLL for (int i = 0; i < PANEL; i++) inverse[at + i] = scale[i] = sqrt(scale[i]);
    for (int j = at / LANES * LANES; j < n; j += LANES) {
        vec line[PANEL];
        UNROLL for (int i = 0; i < PANEL; i++) {
            line[i] = load(rows + i * ld + j);
            UNROLL for (int k = 0; k < i; k++) line[i] =
                mul_sub(splat(ratio[k][i]), line[k], line[i]);
            store(rows + i * ld + j, mul(line[i], splat(scale[i])));
        }
    }
}

void real_cholesky(int n, double *u, int ld, double *inverse) {
    for (int i = 0; i < n; i++) inverse[i] = u[(ptrdiff_t)i * ld + i];
    for (int top = 0; top < n; top += BLOCK) {
        /* A small matrix stays in the cache, and is one block. */
        const int end = n - top < 2 * BLOCK ? n : top + BLOCK;
        double *block = u + (ptrdiff_t)top * ld;
        if (top)
            real_product(SUBTRACT, TRANSPOSE | UPPER, end - top, n - top, top, u + top, ld, u + top,
                         ld, block + top, ld);
        for (int at = top; at < end; at += PANEL) {
            const int left = at / LANES * LANES;
            if (at > top)
                real_product(SUBTRACT, TRANSPOSE, PANEL, n - left, at - top, block + at, ld,
                             block + left, ld, u + (ptrdiff_t)at * ld + left, ld);
            factor_panel(n, u, ld, at, inverse);
        }
        if (end == n) break;
    }
}

void real_solve(int n, const double *u, int ld, const double *inverse, double *b, double *x) {
    double part[PANEL];
    for (int at = 0; at < n; at += PANEL) {
        const double *rows = u + (ptrdiff_t)at * ld;
        UNROLL for (int i = 0; i < PANEL; i++) {
            part[i] = b[at + i];
            UNROLL for (int k = 0; k < i; k++) part[i] -= rows[k * ld + at + i] * part[k];
            x[at + i] = part[i] *= inverse[at + i];
        }
        for (int j = (at + PANEL) / LANES * LANES; j < n; j += LANES) {
            vec line = load(b + j);
            UNROLL for (int i = 0; i < PANEL; i++) line =
                mul_sub(splat(part[i]), load(rows + i * ld + j), line);
            store(b + j, line);
        }
    }
    /* Unsolved entries of b are zero, which hides the scratch below U's diagonal. */
    clear(b, n);
    for (int at = n - PANEL; at >= 0; at -= PANEL) {
        const double *rows = u + (ptrdiff_t)at * ld;
        vec sum[PANEL];
        UNROLL for (int i = 0; i < PANEL; i++) sum[i] = splat(0);
        for (int j = n - LANES; j + LANES > at + PANEL; j -= LANES) {
            UNROLL for (int i = 0; i < PANEL; i++) sum[i] =
                mul_add(load(rows + i * ld + j), load(b + j), sum[i]);
        }
        UNROLL for (int i = PANEL - 1; i >= 0; i--) {
            part[i] = x[at + i] - lane_sum(sum[i]);
            UNROLL for (int k = PANEL - 1; k > i; k--) part[i] -= rows[i * ld + at + k] * part[k];
            b[at + i] = part[i] *= inverse[at + i];
        }
    }
    copy(x, b, n);
}
