/* Householder's reduction of LANES Hermitian matrices at once, one in each lane of a vector. Only
 * their lower triangles are kept, in rows of n cells. */
#include "linalg.h"
#include "simd.h"

/* Turn x into the v of the reflection I - tau v v^H that takes it to the first axis. Returns tau.
 */
static vec reflector(int n, double *x, double *square) {
    cvec head = cvec_load(x);
    head.re = add(head.re, splat(1e-100)); /* so that even zero has a phase */
    vec sum = cvec_power(head);
    for (int i = 1; i < n; i++) sum = add(sum, cvec_power(cvec_load(x + i * CELL)));
    const vec size = root(cvec_power(head)), norm = root(sum);
    store(square, sum);
    cvec_store(x, cvec_scale(head, add(splat(1), divide(norm, size))));
    return divide(splat(1), mul_add(norm, size, sum));
}

/* Reflect a, of order n, from both sides. p is scratch. */
static void reflect(int n, double *a, int row, const double *v, vec tau, double *p) {
    for (int i = 0; i < n; i++) {
        const double *line = a + i * row;
        const cvec own = cvec_load(v + i * CELL);
        cvec sum = cvec_scale(own, load(line + i * CELL));
        for (int j = 0; j < i * CELL; j += CELL) {
            const cvec entry = cvec_load(line + j);
            sum = cvec_mul_add(entry, cvec_load(v + j), sum);
            cvec_store(p + j, cvec_add_conj(own, entry, cvec_load(p + j)));
        }
        cvec_store(p + i * CELL, sum);
    }
    vec along = splat(0);
    for (int j = 0; j < n * CELL; j += CELL)
        along = add(along, cvec_add_conj(cvec_load(p + j), cvec_load(v + j), cvec_zero()).re);
    along = mul(mul(along, tau), splat(0.5));
    for (int i = 0; i < n; i++) {
        double *line = a + i * row;
        const cvec own = cvec_load(v + i * CELL), image = cvec_load(p + i * CELL);
        const cvec rest = cvec_scale(
            (cvec){mul_sub(along, own.re, image.re), mul_sub(along, own.im, image.im)}, tau);
        cvec_store(p + i * CELL, rest);
        for (int j = 0; j <= i * CELL; j += CELL) {
            const cvec part = cvec_sub_conj(own, cvec_load(p + j), cvec_load(line + j));
            cvec_store(line + j, cvec_sub_conj(rest, cvec_load(v + j), part));
        }
    }
}

void tridiagonalise(int n, int count, const cx *r, const cx *w, const double *scales, const cx *h,
                    int ld, double *diagonals, double *squares, double *scratch) {
    const int row = n * CELL;
    double *v = scratch, *p = v + row, *a = p + row, scale[LANES], square[LANES];
    for (int first = 0; first < count; first += LANES) {
        const int live = min_int(LANES, count - first);
        for (int lane = 0; lane < LANES; lane++) {
            const int k = first + min_int(lane, live - 1);
            scale[lane] = scales[k];
            for (int i = 0, at = lane; i < n; i++, at += CELL) {
                v[at] = h[k * ld + i].re, v[at + LANES] = -h[k * ld + i].im;
                p[at] = w[k * ld + i].re, p[at + LANES] = -w[k * ld + i].im;
            }
        }
        for (int i = 0; i < n; i++) {
            const cvec own = cvec_scale(cvec_load(p + i * CELL), load(scale));
            for (int j = 0; j <= i; j++)
                cvec_store(a + i * row + j * CELL,
                           cvec_add_conj(own, cvec_load(p + j * CELL),
                                         cvec_splat(cx_scale(r[i * ld + j], -1))));
        }
        for (int i = 0; i < n; i++) {
            double *corner = a + i * (row + CELL);
            reflect(n - i, corner, row, v, reflector(n - i, v, square), p);
            for (int j = 1; j < n - i; j++)
                cvec_store(v + (j - 1) * CELL, cvec_load(corner + j * row));
            for (int lane = 0; lane < live; lane++) {
                diagonals[(first + lane) * n + i] = corner[lane];
                squares[(first + lane) * n + (i ? i - 1 : n - 1)] = i ? square[lane] : 0;
            }
        }
    }
}
