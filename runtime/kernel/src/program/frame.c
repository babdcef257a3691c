#include "frame.h"

void reserve_frame(frame *f, arena *from, int n, int ld) {
    *f = (frame){.n = n, .ld = ld};
    f->axes = take(from, 2 * n * ld), f->adjoint = take(from, 2 * n * ld);
    f->scratch = take(from, 2 * n * ld);
}

/* One Householder reflection of the axes that are still free. */
void place_direction(frame *f, const cx *row) {
    const int n = f->n, ld = f->ld, last = n - 1 - f->placed;
    cx *v = f->scratch;
    if (last < 0) return;
    if (!f->placed) {
        clear(f->axes, 2 * n * ld);
        for (int i = 0; i < n; i++) f->axes[i * ld + i].re = 1;
    }
    complex_product(SET, PLAIN, 1, n, n, row, ld, f->axes, ld, v, ld);
    clear(v + last + 1, 2 * (ld - last - 1));
    const double square = dot(2 * n, v, v), norm = sqrt(square), size = sqrt(cx_power(v[last]));
    if (!(norm > 1e-30)) return;
    v[last] = cx_scale(cx_phase(v[last]), size + norm);
    const double tau = 1 / (square + norm * size);
    for (cx *axis = f->axes; axis < f->axes + n * ld; axis += ld)
        add_row(n, axis, cx_scale(inner(n, axis, v), -tau), v);
    f->placed++;
}

void close_frame(frame *f) {
    if (f->placed) adjoint_of(f->n, f->n, f->axes, f->ld, f->adjoint, f->ld);
}

static void turn_rows(const frame *f, int count, cx *rows, const cx *by) {
    for (int at = 0; f->placed && at < count; at += f->n) {
        const int height = min_int(f->n, count - at);
        complex_product(SET, PLAIN, height, f->n, f->n, rows + at * f->ld, f->ld, by, f->ld,
                        f->scratch, f->ld);
        copy(rows + at * f->ld, f->scratch, 2 * height * f->ld);
    }
}

void rows_to_frame(const frame *f, int count, cx *rows) { turn_rows(f, count, rows, f->axes); }

void rows_to_antennas(const frame *f, int count, cx *rows) {
    turn_rows(f, count, rows, f->adjoint);
}

/* out = by^H matrix by */
static void turn_matrix(const frame *f, int order, const cx *matrix, const cx *by, cx *out,
                        int ldo) {
    const int n = f->n, ld = f->ld;
    complex_product(SET, PLAIN, order, n, order, matrix, ld, by, ld, f->scratch, ld);
    complex_product(SET, ADJOINT | UPPER, n, n, order, by, ld, f->scratch, ld, out, ldo);
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < i; j++) out[i * ldo + j] = cx_conj(out[j * ldo + i]);
        out[i * ldo + i].im = 0;
    }
}

void matrix_to_frame(const frame *f, cx *matrix) {
    if (f->placed) turn_matrix(f, f->n, matrix, f->axes, matrix, f->ld);
}

void matrix_to_antennas(const frame *f, int order, const cx *matrix, cx *out, int ldo) {
    if (f->placed) turn_matrix(f, order, matrix, f->adjoint, out, ldo);
    for (int i = 0; !f->placed && i < f->n; i++)
        scale_row(f->n, out + i * ldo, 1, matrix + i * f->ld);
}
