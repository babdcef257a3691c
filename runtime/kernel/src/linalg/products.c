/* Matrix products, in tiles that stay in registers. */
#include "linalg.h"
#include "simd.h"

/* A tile has at most 12 vectors of sums. */
#define TILE_ROWS 6
#define TILE_VECTORS 3
#define ROW_VECTORS 6 /* for a C of one row */

/* Strides are in doubles. Entry (i, k) of A is at a + i * a_row + k * a_step. */
typedef struct {
    int depth, form;
    ptrdiff_t a_row, a_step, b_row, c_row;
    double sign; /* of A's imaginary part; 0 for real matrices */
    update mode;
} product;

/* One tile of C. The first two arguments are constants wherever it is used. For complex matrices,
 * A's imaginary part goes first, and its sums are turned by i before the real part joins them. */
INLINE void tile(int rows, int vectors, const product *p, int depth, const double *a,
                 const double *b, double *c) {
    vec sum[TILE_ROWS][ROW_VECTORS], line[ROW_VECTORS];
    const ptrdiff_t a_row = p->a_row, a_step = p->a_step, b_row = p->b_row, c_row = p->c_row;
    UNROLL for (int i = 0; i < rows; i++) {
        UNROLL for (int j = 0; j < vectors; j++) sum[i][j] = splat(0);
    }
    for (int imaginary = p->sign != 0;; imaginary = 0) {
        const double *column = a + imaginary, *row = b;
        for (int k = depth; k > 0; k--, column += a_step, row += b_row) {
            UNROLL for (int j = 0; j < vectors; j++) line[j] = load(row + j * LANES);
            UNROLL for (int i = 0; i < rows; i++) {
                const vec entry = splat(column[i * a_row]);
                UNROLL for (int j = 0; j < vectors; j++) sum[i][j] =
                    mul_add(entry, line[j], sum[i][j]);
            }
        }
        if (!imaginary) break;
        const vec turn = splat_pair(-p->sign, p->sign);
        UNROLL for (int i = 0; i < rows; i++) {
            UNROLL for (int j = 0; j < vectors; j++) sum[i][j] = mul(swap_pairs(sum[i][j]), turn);
        }
    }
    if (p->mode != SET) {
        const vec sign = splat(p->mode == ADD ? 1 : -1);
        UNROLL for (int i = 0; i < rows; i++) {
            UNROLL for (int j = 0; j < vectors; j++) sum[i][j] =
                mul_add(sign, sum[i][j], load(c + i * c_row + j * LANES));
        }
    }
    UNROLL for (int i = 0; i < rows; i++) {
        UNROLL for (int j = 0; j < vectors; j++) store(c + i * c_row + j * LANES, sum[i][j]);
    }
}

/* A short tile cannot hide the multiplier's latency, so the last two share their rows evenly. */
INLINE void strip(int rows, int vectors, const product *p, int zeros, const double *a,
                  const double *b, double *c) {
    const int most = vectors == 3 ? 4 : TILE_ROWS;
    for (int top = 0; rows > 0;) {
        const int skip = p->form & A_IS_UPPER ? max_int(top, zeros) : zeros,
                  depth = p->depth - skip;
        const double *from = a + top * p->a_row + skip * p->a_step, *with = b + skip * p->b_row;
        double *to = c + top * p->c_row;
        const int height = rows <= most ? rows : min_int((rows + 1) / 2, most);
        if (height == 1) tile(1, vectors, p, depth, from, with, to);
        if (height == 2) tile(2, vectors, p, depth, from, with, to);
        if (height == 3) tile(3, vectors, p, depth, from, with, to);
        if (height == 4) tile(4, vectors, p, depth, from, with, to);
        if (height == 5 && most > 4) tile(5, vectors, p, depth, from, with, to);
        if (height == 6 && most > 4) tile(6, vectors, p, depth, from, with, to);
        rows -= height, top += height;
    }
}

/* C in strips of columns, each as wide as a tile. Four vectors go as two and two. */
static void strips(int rows, int doubles, const product *p, const double *a, const double *b,
                   double *c) {
    for (int j = 0; j < doubles;) {
        const int left = (doubles - j + LANES - 1) / LANES,
                  vectors = left == 4 ? 2 : min_int(left, TILE_VECTORS);
        const int end = j + vectors * LANES, shift = p->sign != 0;
        const int height = p->form & UPPER ? min_int(end >> shift, rows) : rows,
                  zeros = p->form & B_IS_LOWER ? j >> shift : 0;
        if (vectors == 3) strip(height, 3, p, zeros, a, b + j, c + j);
        if (vectors == 2) strip(height, 2, p, zeros, a, b + j, c + j);
        if (vectors == 1) strip(height, 1, p, zeros, a, b + j, c + j);
        j = end;
    }
}

/* One row has only its own width to hide the multiplier's latency. */
static void single_row(int doubles, const product *p, const double *a, const double *b, double *c) {
    for (int left = pad(doubles) / LANES, vectors; left > 0; left -= vectors) {
        vectors = min_int(left, ROW_VECTORS);
        UNROLL for (int width = 1; width <= ROW_VECTORS; width++) if (vectors == width)
            tile(1, width, p, p->depth, a, b, c);
        b += vectors * LANES, c += vectors * LANES;
    }
}

void real_product(update mode, int form, int m, int n, int k, const double *a, int lda,
                  const double *b, int ldb, double *c, int ldc) {
    const int flip = form & TRANSPOSE;
    product p = {k, form, flip ? 1 : lda, flip ? lda : 1, ldb, ldc, 0, mode};
    if (m == 1 && form == PLAIN) single_row(n, &p, a, b, c);
    else strips(m, n, &p, a, b, c);
}

void complex_product(update mode, int form, int m, int n, int k, const cx *a, int lda, const cx *b,
                     int ldb, cx *c, int ldc) {
    const int flip = form & TRANSPOSE, sign = form & CONJUGATE ? -1 : 1;
    product p = {k, form, flip ? 2 : 2 * lda, flip ? 2 * lda : 2, 2 * ldb, 2 * ldc, sign, mode};
    strips(m, 2 * n, &p, (const double *)a, (const double *)b, (double *)c);
}
