/* Matrix products, in tiles that stay in registers. */
#include "linalg.h"
#include "simd.h"

#define TILE_ROWS 4
#define TILE_VECTORS 3

/* Strides are in doubles. Entry (i, k) of A is at a + i * a_row + k * a_step. */
typedef struct {
    int depth;
    ptrdiff_t a_row, a_step, b_row, c_row;
    double sign; /* of A's imaginary part */
    update mode;
} product;

/* One tile of C, held in registers. The first three arguments are constants wherever it is used. */
INLINE void tile(int is_complex, int rows, int vectors, const product *p, const double *a,
                 const double *b, double *c) {
    vec sum[TILE_ROWS][TILE_VECTORS], line[TILE_VECTORS];
    const vec turn = splat_pair(-p->sign, p->sign);
    const ptrdiff_t a_row = p->a_row, a_step = p->a_step, b_row = p->b_row, c_row = p->c_row;
    const update mode = p->mode;
    UNROLL for (int i = 0; i < rows; i++) {
        UNROLL for (int j = 0; j < vectors; j++) sum[i][j] = splat(0);
    }
    for (int k = p->depth; k > 0; k--, a += a_step, b += b_row) {
        UNROLL for (int j = 0; j < vectors; j++) line[j] = load(b + j * LANES);
        UNROLL for (int i = 0; i < rows; i++) {
            vec entry = splat(a[i * a_row]);
            UNROLL for (int j = 0; j < vectors; j++) sum[i][j] = mul_add(entry, line[j], sum[i][j]);
        }
        if (!is_complex) continue;
        UNROLL for (int j = 0; j < vectors; j++) line[j] = mul(swap_pairs(line[j]), turn);
        UNROLL for (int i = 0; i < rows; i++) {
            vec entry = splat(a[i * a_row + 1]);
            UNROLL for (int j = 0; j < vectors; j++) sum[i][j] = mul_add(entry, line[j], sum[i][j]);
        }
    }
    if (mode != SET) {
        const vec sign = splat(mode == ADD ? 1 : -1);
        UNROLL for (int i = 0; i < rows; i++) {
            UNROLL for (int j = 0; j < vectors; j++) sum[i][j] =
                mul_add(sign, sum[i][j], load(c + i * c_row + j * LANES));
        }
    }
    UNROLL for (int i = 0; i < rows; i++) {
        UNROLL for (int j = 0; j < vectors; j++) store(c + i * c_row + j * LANES, sum[i][j]);
    }
}

INLINE void strip(int is_complex, int rows, int vectors, const product *p, const double *a,
                  const double *b, double *c) {
    for (; rows >= TILE_ROWS; rows -= TILE_ROWS) {
        tile(is_complex, TILE_ROWS, vectors, p, a, b, c);
        if (rows == TILE_ROWS) return;
        a += TILE_ROWS * p->a_row, c += TILE_ROWS * p->c_row;
    }
    if (rows == 3) tile(is_complex, 3, vectors, p, a, b, c);
    if (rows == 2) tile(is_complex, 2, vectors, p, a, b, c);
    if (rows == 1) tile(is_complex, 1, vectors, p, a, b, c);
}

/* C in strips of columns, each as wide as a tile. */
INLINE void strips(int is_complex, int rows, int doubles, int upper, const product *p,
                   const double *a, const double *b, double *c) {
    for (int j = 0; j < doubles;) {
        int left = (doubles - j + LANES - 1) / LANES;
        /* One vector alone cannot hide the multiplier's latency, so four go as two and two. */
        int vectors = left == 4 ? 2 : left < TILE_VECTORS ? left : TILE_VECTORS;
        int reach = (j + vectors * LANES) / (is_complex ? 2 : 1);
        int height = upper && reach < rows ? reach : rows;
        if (vectors == 3) strip(is_complex, height, 3, p, a, b + j, c + j);
        if (vectors == 2) strip(is_complex, height, 2, p, a, b + j, c + j);
        if (vectors == 1) strip(is_complex, height, 1, p, a, b + j, c + j);
        j += vectors * LANES;
    }
}

void real_product(update mode, int form, int m, int n, int k, const double *a, int lda,
                  const double *b, int ldb, double *c, int ldc) {
    const int flip = form & TRANSPOSE;
    product p = {k, flip ? 1 : lda, flip ? lda : 1, ldb, ldc, 1, mode};
    strips(0, m, n, form & UPPER, &p, a, b, c);
}

void complex_product(update mode, int form, int m, int n, int k, const cx *a, int lda, const cx *b,
                     int ldb, cx *c, int ldc) {
    const int flip = form & TRANSPOSE, sign = form & CONJUGATE ? -1 : 1;
    product p = {k, flip ? 2 : 2 * lda, flip ? 2 * lda : 2, 2 * ldb, 2 * ldc, sign, mode};
    strips(1, m, 2 * n, form & UPPER, &p, (const double *)a, (const double *)b, (double *)c);
}
