#include "rows.h"

void reserve_rows(row_map *a, arena *from, int probe_count) {
    const int m = a->antennas, dense = a->atoms - a->first_dense;
    a->lda = stride(2 * (a->atoms + LANES)) / 2;
    a->ldx = stride(a->mixed);
    a->lds = stride(a->order + LANES);
    reserve_frame(&a->frame, from, m, a->ld);
    reserve_probes(&a->probes, from, m, a->ld, probe_count);
    a->dense = take(from, 2 * dense * a->ld), a->weighted = take(from, 2 * dense * a->ld);
    a->columns = take(from, 2 * m * a->lda), a->image = take(from, 2 * m * pad_complex(dense));
    a->pairs = take(from, 2 * a->pair_count); /* enough for an int of 64 bits */
    a->mix = take(from, a->mixed * a->ldx), a->mix_transposed = take(from, a->mixed * a->ldx);
    a->unmixed = take(from, a->lds);
}

void close_rows(row_map *a) {
    const int m = a->antennas, n = a->probes.count, ld = a->ld, lda = a->lda;
    const cx *directions = a->probes.rows;
    if (a->frame.placed) {
        complex_product(SET, PLAIN, n, m, m, directions, ld, a->frame.axes, ld, a->probes.scratch,
                        ld);
        directions = a->probes.scratch;
    }
    adjoint_of(n, m, directions, ld, a->columns, lda);
    for (int i = 0; a->frame.placed && i < m; i++)
        copy(a->columns + i * lda + n, a->frame.adjoint + i * ld, 2 * m);
    adjoint_of(a->atoms - a->first_dense, m, a->dense, ld, a->columns + a->first_dense, lda);
    int below = 0;
    for (int i = 0; i < a->mixed; i++) {
        for (int j = 0; j < a->mixed; j++)
            a->mix_transposed[j * a->ldx + i] = a->mix[i * a->ldx + j];
        for (int j = 0; j < i; j++) below |= a->mix[i * a->ldx + j] != 0;
    }
    a->is_triangular = !below;
}

/* The unit vectors' rows of the Gram matrix are R V, in the antennas' basis. */
void open_gram(const row_map *a, int order, const cx *r, cx *gram) {
    const int m = a->antennas, n = a->probes.count, first = a->first_dense,
              dense = a->atoms - first;
    const int ld = a->ld, lda = a->lda, turned = a->frame.placed,
              ldi = turned ? pad_complex(dense) : lda;
    cx *units = gram + n * lda, *image = turned ? a->image : units + first;
    matrix_to_antennas(&a->frame, order, r, units + n, lda);
    complex_product(SET, PLAIN, order, dense, order, r, ld, a->columns + first, lda, image, ldi);
    complex_product(SET, PLAIN, dense, dense, order, a->dense, ld, image, ldi,
                    gram + first * (lda + 1), lda);
    if (turned)
        complex_product(SET, PLAIN, m, dense, order, a->frame.axes, ld, image, ldi, units + first,
                        lda);
}

void close_gram(const row_map *a, cx *gram) {
    const int n = a->probes.count, lda = a->lda;
    cx *units = gram + n * lda;
    if (!n) return;
    probes_times(&a->probes, PLAIN, a->atoms - n, units + n, gram + n, lda);
    adjoint_of(n, a->antennas, gram + n, lda, units, lda);
    probes_times(&a->probes, UPPER, n, units, gram, lda);
}

void read_gram(const row_map *a, const cx *gram, double *readings) {
    const int n = a->probes.count, lda = a->lda;
    probe_powers(&a->probes, gram + n * (lda + 1), lda, readings);
    for (int i = n; i < a->singles; i++) readings[i] = gram[i * (lda + 1)].re;
    clear(readings + a->singles, a->lds - a->singles);
    for (int i = 0; i < a->pair_count; i++) {
        const cx entry = gram[a->pairs[i].p * lda + a->pairs[i].q];
        readings[a->pair_row + 2 * i] = entry.re, readings[a->pair_row + 2 * i + 1] = entry.im;
    }
}

void respond_to_atoms(const row_map *a, int count, const cx *u, cx *out) {
    const int m = a->antennas, n = a->probes.count, lda = a->lda,
              first = a->frame.placed ? 0 : a->first_dense;
    if (first) {
        complex_product(SET, PLAIN, count, n, m, u, a->ld, a->columns, lda, out, lda);
        for (int k = 0; k < count; k++) scale_row(m, out + k * lda + n, 1, u + k * a->ld);
    }
    complex_product(SET, PLAIN, count, a->atoms - first, m, u, a->ld, a->columns + first, lda,
                    out + first, lda);
}

void read_beams(const row_map *a, const cx *s, const cx *u, double *re, double *im) {
    overlaps(a->singles, s, u, re, im);
    for (int i = a->singles; i < pad(a->singles); i++) {
        re[i] = 0;
        if (im) im[i] = 0;
    }
    for (int i = 0, row = a->pair_row; i < a->pair_count; i++, row += 2) {
        const int p = a->pairs[i].p, q = a->pairs[i].q;
        const cx forth = cx_mul_conj(s[q], u[p]), back = cx_mul_conj(s[p], u[q]);
        re[row] = (forth.re + back.re) / 2, re[row + 1] = (forth.im - back.im) / 2;
        if (im) im[row] = (forth.im + back.im) / 2, im[row + 1] = (back.re - forth.re) / 2;
    }
}

void mix_readings(const row_map *a, double *values) {
    real_product(SET, PLAIN, 1, a->mixed, a->mixed, values, 0, a->mix_transposed, a->ldx,
                 a->unmixed, 0);
    copy(values, a->unmixed, a->mixed);
}

void adjoint(const row_map *a, double scale, const double *y, cx *out) {
    const int m = a->antennas, n = a->probes.count, ld = a->ld, first = a->first_dense;
    double *weights = a->unmixed;
    real_product(SET, PLAIN, 1, a->mixed, a->mixed, y, 0, a->mix, a->ldx, weights, 0);
    for (int i = 0; i < first; i++) weights[i] = scale * (i < a->mixed ? weights[i] : y[i]);
    spread_probes(&a->probes, weights, out);
    for (int i = 0; i < m; i++) out[i * ld + i].re += weights[n + i];
    matrix_to_frame(&a->frame, out);

    for (int i = 0; i < a->atoms - first; i++)
        scale_row(m, a->weighted + i * ld, first + i < a->singles ? scale * y[first + i] : 0,
                  a->dense + i * ld);
    for (int i = 0; i < a->pair_count; i++) {
        const int p = (a->pairs[i].p - first) * ld, q = (a->pairs[i].q - first) * ld;
        const cx weight =
            cx_scale((cx){y[a->pair_row + 2 * i], y[a->pair_row + 2 * i + 1]}, scale / 2);
        add_row(m, a->weighted + p, weight, a->dense + q);
        add_row(m, a->weighted + q, cx_conj(weight), a->dense + p);
    }
    complex_product(ADD, ADJOINT, m, m, a->atoms - first, a->dense, ld, a->weighted, ld, out, ld);
}
