#include "probes.h"

void reserve_probes(probe_set *v, arena *from, int antennas, int ld, int count) {
    const int m = count == 2 * antennas - 1 ? antennas : 0;
    *v = (probe_set){.count = count, .antennas = antennas, .ld = ld};
    v->rows = take(from, 2 * count * ld);
    v->table = take(from, m * (m + 1));
    v->series = take(from, 2 * m * pad(count));
    v->scratch = take(from, max_int(2 * (count + 2) * ld, fourier_scratch(m)));
}

/* Whether each vector is a geometric series from 1 on the unit circle, and vector j the conjugate
 * of vector count - j. */
static int is_uniform(int m, int count, const cx *vectors) {
    if (m < 2 || count != 2 * m - 1) return 0;
    for (int j = 0; j < m; j++) {
        const cx *v = vectors + j * m, *twin = vectors + (j ? count - j : 0) * m;
        double error = cx_power(cx_sub(v[0], (cx){1, 0})) + cx_power(cx_sub(twin[0], v[0]));
        for (int i = 1; i < m; i++)
            error += cx_power(cx_sub(cx_mul_conj(v[i], v[1]), v[i - 1])) +
                     cx_power(cx_sub(cx_conj(twin[i]), v[i]));
        if (!(error < 1e-22) || fabs(cx_power(v[1]) - 1) > 1e-14) return 0;
    }
    return 1;
}

static void set_table(probe_set *v, const cx *vectors) {
    const int m = v->antennas, half = (m + 1) / 2;
    for (int j = 0; j < m; j++) {
        const cx *own = vectors + j * m, end = own[m - 1];
        /* A square root of the last entry: the phase at the middle of the line. */
        const cx middle =
            cx_phase(end.re > 0 ? (cx){1 + end.re, end.im} : (cx){end.im, 1 - end.re});
        for (int i = 0; i < half; i++)
            v->table[j * half + i] =
                cx_scale(cx_mul_conj(own[i], middle), 2 * i + 1 == m ? 0.5 : 1);
    }
}

void set_probes(probe_set *v, const cx *vectors) {
    const int m = v->antennas, ld = pad(v->count);
    for (int j = 0; j < v->count; j++)
        for (int i = 0; i < m; i++) v->rows[j * v->ld + i] = cx_conj(vectors[j * m + i]);
    v->uniform = is_uniform(m, v->count, vectors);
    if (!v->uniform) return;
    set_table(v, vectors);
    /* v^H R v = r_0 + 2 Re(sum of r_l v_l), where r_l is the sum of R's l-th upper diagonal. */
    for (int j = 0; j < v->count; j++) {
        v->series[j] = 1;
        for (int i = 1; i < m; i++) {
            v->series[2 * i * ld + j] = 2 * vectors[j * m + i].re;
            v->series[(2 * i + 1) * ld + j] = -2 * vectors[j * m + i].im;
        }
    }
}

void probe_powers(const probe_set *v, const cx *r, int ldr, double *out) {
    const int m = v->antennas, ld = v->ld;
    if (v->uniform) {
        diagonal_sums(m, r, ldr, v->scratch);
        real_product(SET, PLAIN, 1, v->count, 2 * m, (const double *)v->scratch, 0, v->series,
                     pad(v->count), out, 0);
        return;
    }
    complex_product(SET, PLAIN, v->count, m, m, v->rows, ld, r, ldr, v->scratch, ld);
    for (int j = 0; j < v->count; j++) out[j] = dot(2 * m, v->scratch + j * ld, v->rows + j * ld);
}

void spread_probes(const probe_set *v, const double *weights, cx *out) {
    const int m = v->antennas, ld = v->ld;
    if (v->uniform) {
        cx *first_row = v->scratch + ld;
        real_product(SET, PLAIN, 1, 2 * m, v->count, weights, 0, (const double *)v->rows, 2 * ld,
                     (double *)first_row, 0);
        fill_toeplitz(m, first_row, out, ld);
        return;
    }
    for (int j = 0; j < v->count; j++)
        scale_row(m, v->scratch + j * ld, weights[j], v->rows + j * ld);
    complex_product(SET, ADJOINT, m, m, v->count, v->rows, ld, v->scratch, ld, out, ld);
}

void probes_times(const probe_set *v, int form, int n, const cx *b, cx *out, int ld) {
    if (v->uniform) fourier_rows(form, v->antennas, n, v->table, b, out, ld, (double *)v->scratch);
    else complex_product(SET, form, v->count, n, v->antennas, v->rows, v->ld, b, ld, out, ld);
}
