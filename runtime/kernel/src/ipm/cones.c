#include "cones.h"

#define ROOT_TWO 1.4142135623730951

static double determinant(const double *x) { return x[0] * x[1] - (x[2] * x[2] + x[3] * x[3]) / 2; }

int cones_invert(cone_shape shape, const double *x, double *out) {
    int inside = 1;
    for (int i = 0; i < shape.scalars; i++) inside &= *x > 0, *out++ = 1 / *x++;
    for (int i = 0; i < shape.blocks; i++, x += 4, out += 4) {
        const double scale = 1 / determinant(x);
        inside &= x[0] > 0 && scale > 0;
        out[0] = scale * x[1], out[1] = scale * x[0], out[2] = -scale * x[2],
        out[3] = -scale * x[3];
    }
    return inside;
}

static void expand_block(const double *x, cx matrix[2][2]) {
    matrix[0][0] = (cx){x[0], 0}, matrix[1][1] = (cx){x[1], 0};
    matrix[0][1] = cx_scale((cx){x[2], x[3]}, 1 / ROOT_TWO), matrix[1][0] = cx_conj(matrix[0][1]);
}

static void multiply_blocks(cx a[2][2], cx b[2][2], cx out[2][2]) {
    for (int i = 0; i < 2; i++)
        for (int j = 0; j < 2; j++)
            out[i][j] = cx_add(cx_mul(a[i][0], b[0][j]), cx_mul(a[i][1], b[1][j]));
}

void cones_product(cone_shape shape, const double *a, const double *b, const double *c,
                   double *out) {
    for (int i = 0; i < shape.scalars; i++) out[i] = a[i] * b[i] * c[i];
    for (int i = shape.scalars; i < shape.scalars + 4 * shape.blocks; i += 4) {
        cx left[2][2], right[2][2], part[2][2];
        expand_block(b + i, left), expand_block(c + i, right), multiply_blocks(left, right, part);
        expand_block(a + i, left), multiply_blocks(left, part, right);
        const cx upper = cx_scale(cx_add(right[0][1], cx_conj(right[1][0])), 1 / ROOT_TWO);
        out[i] = right[0][0].re, out[i + 1] = right[1][1].re, out[i + 2] = upper.re,
        out[i + 3] = upper.im;
    }
}

double cones_reach(cone_shape shape, const double *x, const double *dx) {
    double rate = 0; /* the inverse of the step */
    for (int i = 0; i < shape.scalars; i++) rate = greater(-*dx++ / *x++, rate);
    for (int i = 0; i < shape.blocks; i++, x += 4, dx += 4) {
        /* The larger root of det(rate x + dx). */
        const double size = determinant(x),
                     mean = (x[0] * dx[1] + x[1] * dx[0] - x[2] * dx[2] - x[3] * dx[3]) / 2;
        rate =
            greater((sqrt(greater(mean * mean - size * determinant(dx), 0)) - mean) / size, rate);
    }
    return rate > 0 ? 1 / rate : INFINITY;
}
