/* Dense linear algebra for small matrices. Only this folder holds vector code.
 *
 * Matrices are row-major, and `ld` is the length of a row in entries. Rows are read and written in
 * whole vectors, so the caller leaves room after each. Where a row is summed, that room is zero.
 */
#ifndef DFRC_LINALG_H
#define DFRC_LINALG_H

#include "numbers.h"

/* vectors.c */

INTERNAL double dot(int n, const void *a, const void *b);
INTERNAL double weighted_squares(int n, const double *weights, const double *a);
/* out = p a + q b, on n doubles */
INTERNAL void combine(int n, void *out, double p, const void *a, double q, const void *b);
/* The sum of a[j] conj(b[j]). */
INTERNAL cx inner(int n, const cx *a, const cx *b);
INTERNAL void scale_row(int n, cx *out, double factor, const cx *row);
/* row += factor * other */
INTERNAL void add_row(int n, cx *row, cx factor, const cx *other);
/* re[j] + i im[j] = a[j] conj(b[j]). `im` may be NULL. */
INTERNAL void overlaps(int n, const cx *a, const cx *b, double *re, double *im);
/* out = a^H, for a of m x n. */
INTERNAL void adjoint_of(int m, int n, const cx *a, int lda, cx *out, int ldo);
/* a = (a + a^H) / 2 */
INTERNAL void make_hermitian(int n, cx *a, int ld);
/* sums[l] = the sum of a[i][i + l] */
INTERNAL void diagonal_sums(int n, const cx *a, int ld, cx *sums);
/* The Hermitian Toeplitz matrix with this first row, before which there is room for n - 1 more. */
INTERNAL void fill_toeplitz(int n, cx *first_row, cx *out, int ld);

/* products.c */

typedef enum { SET, ADD, SUBTRACT } update;
enum {
    PLAIN = 0,
    TRANSPOSE = 1, /* of A */
    CONJUGATE = 2,
    ADJOINT = 3,
    UPPER = 4,      /* entries of C below its diagonal may be left out */
    A_IS_UPPER = 8, /* triangular, after any transposing */
    B_IS_LOWER = 16
};

/* C (m x n) is set to, or changed by, A B. The inner size is k. A needs no padding. */
INTERNAL void real_product(update mode, int form, int m, int n, int k, const double *a, int lda,
                           const double *b, int ldb, double *c, int ldc);
INTERNAL void complex_product(update mode, int form, int m, int n, int k, const cx *a, int lda,
                              const cx *b, int ldb, cx *c, int ldc);

/* fourier.c */

/* out = V^H B, up to a phase for each row, where B is m x n and V is the 2m - 1 columns of a
 * Fourier matrix. Row j of `table` has a cosine and a sine for each of the first (m + 1) / 2
 * entries of column j, counted from the middle; column 2m - 1 - j is its conjugate. `form` is PLAIN
 * or UPPER. */
INTERNAL void fourier_rows(int form, int m, int n, const cx *table, const cx *b, cx *out, int ld,
                           double *scratch);
static inline int fourier_scratch(int m) { return 3 * (m + 1) * LANES; }

/* cholesky.c */

#define PANEL 4
/* A = U^T U in place, from the upper triangle. n is a multiple of PANEL and of LANES. `inverse`
 * gets the inverse of U's diagonal. What lies below the diagonal must be finite, and is scratch. */
INTERNAL void real_cholesky(int n, double *u, int ld, double *inverse);
/* Solve U^T U x = b. `b` is destroyed. */
INTERNAL void real_solve(int n, const double *u, int ld, const double *inverse, double *b,
                         double *x);

/* hermitian.c */

/* Turn the n rows [A, B] into [U, U^-H B], where U^H U = A; what lies below U is scratch. Row i is
 * zero past `width` + i * `grows` entries. Returns 0 unless A is positive definite. */
INTERNAL int eliminate(int n, int width, int grows, cx *rows, int ld);
/* U^H U = A + shift I, for A of norm near 1 that may be slightly indefinite. Returns the least
 * shift that serves, to a factor of two, or -1. U is zero below its diagonal. */
INTERNAL double repaired_cholesky(int n, const cx *a, cx *u, int ld);
/* Make row k orthogonal to the orthonormal rows above it, add its coefficients on them to `along`
 * (if given), and return its norm. */
INTERNAL double orthogonalise(int k, int n, cx *rows, int ld, cx *along);

/* trials.c: step lengths come from trial factorisations, one in each lane of a vector. That is far
 * cheaper than an eigenvalue. */

#define TRIALS 8

/* At the step t, the matrix is A = x + t dx - the sum of weight_k b_k^H b_k over the rows b_k of
 * `bend`. It must be positive definite, and each row v_k of border + t dborder must have
 * v_k A^-1 v_k^H < ceiling_k. Weights and ceilings have TRIALS entries a row, one a step. */
typedef struct {
    int n, ld, bends, borders;
    const cx *x, *dx, *bend, *border, *dborder;
    const double *weights, *ceilings;
} trial;

/* How many of the first `count` of TRIALS rising steps pass. */
INTERNAL int passing_steps(const trial *matrix, const double *steps, int count, double *scratch);
static inline int trial_scratch(int n, int k) { return (n + k + 2) * (n + 1) * 2 * LANES; }

/* tridiagonal.c */

/* For each of `count` rows, reduce A = scale w^H w - r to a real tridiagonal matrix, in a basis
 * whose first vector is the unit h^H. Each gets n entries of `diagonals` and of `squares`, which
 * are those of the entries beside the diagonal, and then a zero. */
INTERNAL void tridiagonalise(int n, int count, const cx *r, const cx *w, const double *scales,
                             const cx *h, int ld, double *diagonals, double *squares,
                             double *scratch);
static inline int tridiagonal_scratch(int n) { return (n + 2) * n * 2 * LANES; }

#endif
