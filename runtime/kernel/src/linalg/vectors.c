/* Operations on rows, and those on matrices that need no product. */
#include "linalg.h"
#include "simd.h"

double dot(int n, const void *first, const void *second) {
    const double *a = first, *b = second;
    vec even = splat(0), odd = splat(0);
    int i = 0;
    for (; i + LANES < n; i += 2 * LANES) {
        even = mul_add(load(a + i), load(b + i), even);
        odd = mul_add(load(a + i + LANES), load(b + i + LANES), odd);
    }
    if (i < n) even = mul_add(load(a + i), load(b + i), even);
    return lane_sum(add(even, odd));
}

double weighted_squares(int n, const double *weights, const double *a) {
    vec sum = splat(0);
    for (int i = 0; i < n; i += LANES)
        sum = mul_add(mul(load(weights + i), load(a + i)), load(a + i), sum);
    return lane_sum(sum);
}

void combine(int n, void *out, double p, const void *first, double q, const void *second) {
    const double *a = first, *b = second;
    for (int i = 0; i < n; i += LANES)
        store((double *)out + i, mul_add(splat(p), load(a + i), mul(splat(q), load(b + i))));
}

cx inner(int n, const cx *a, const cx *b) {
    vec re = splat(0), im = splat(0);
    for (int j = 0; j < n; j += LANES / 2) {
        re = mul_add(load(a + j), load(b + j), re);
        im = mul_add(swap_pairs(load(a + j)), load(b + j), im);
    }
    return (cx){lane_sum(re), lane_sum(mul(im, splat_pair(1, -1)))};
}

void scale_row(int n, cx *out, double factor, const cx *row) {
    for (int j = 0; j < n; j += LANES / 2) store(out + j, mul(splat(factor), load(row + j)));
}

void add_row(int n, cx *row, cx factor, const cx *other) {
    const vec re = splat(factor.re), im = mul(splat(factor.im), splat_pair(-1, 1));
    for (int j = 0; j < n; j += LANES / 2) {
        const vec line = load(other + j);
        store(row + j, mul_add(im, swap_pairs(line), mul_add(re, line, load(row + j))));
    }
}

void overlaps(int n, const cx *a, const cx *b, double *re, double *im) {
    for (int j = 0; j < n; j += LANES) {
        const vec a0 = load(a + j), a1 = load(a + j + LANES / 2);
        const vec b0 = load(b + j), b1 = load(b + j + LANES / 2);
        vec low = mul(a0, b0), high = mul(a1, b1);
        store(re + j, add(evens(low, high), odds(low, high)));
        if (!im) continue;
        low = mul(swap_pairs(a0), b0), high = mul(swap_pairs(a1), b1);
        store(im + j, sub(evens(low, high), odds(low, high)));
    }
}

void adjoint_of(int m, int n, const cx *a, int lda, cx *out, int ldo) {
    for (int j = 0; j < n; j++, out += ldo) {
        const cx *from = a + j;
        for (int i = 0; i < m; i++, from += lda) out[i] = cx_conj(*from);
    }
}

void make_hermitian(int n, cx *a, int ld) {
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < i; j++) {
            cx mean = cx_scale(cx_add(a[i * ld + j], cx_conj(a[j * ld + i])), 0.5);
            a[i * ld + j] = mean, a[j * ld + i] = cx_conj(mean);
        }
        a[i * ld + i].im = 0;
    }
}

void diagonal_sums(int n, const cx *a, int ld, cx *sums) {
    for (int l = 0; l < n; l++) {
        cx sum = {0, 0};
        for (int i = 0; i + l < n; i++) sum = cx_add(sum, a[i * (ld + 1) + l]);
        sums[l] = sum;
    }
}

void fill_toeplitz(int n, cx *first_row, cx *out, int ld) {
    for (int l = 1; l < n; l++) first_row[-l] = cx_conj(first_row[l]);
    for (int i = 0; i < n; i++) {
        scale_row(n, out + i * ld, 1, first_row - i);
        for (int j = n; j < pad_complex(n); j++) out[i * ld + j] = (cx){0, 0};
    }
}
