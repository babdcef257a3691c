/* In the beam form, w_k = sqrt(p_k) u_k and w_radar is a factor of X. The rest of this file is for
 * a solution that is only a covariance; ZF takes that way too, since it keeps the nulls exact when
 * the antennas' powers are trimmed.
 *
 * With L L^H = R, every precoder of covariance R is L times a matrix with orthonormal rows. Write
 * Q L = B U, with U orthonormal and B lower triangular. Then
 *
 *     w_comm = L U^H T,   w_radar = L (I - U^H (I - N) U),   for any T T^H + N N^H = I,
 *
 * and the users receive C B T and C B N U. SDR wants B T = F, whose column k is
 * G_k c_k^H / sqrt(c_k G_k c_k^H): equations (33) and (34). T comes from the blocks' own sum in
 * place of B, so that it is a contraction even where they do not quite sum to Q R Q^H. ZF has H in
 * place of Q, T = I and N = 0.
 */
#include "recover.h"

void reserve_recovery(recovery *c, arena *from, const dfrc_scenario *scenario,
                      const dfrc_goal *goal, const user_set *u) {
    cx **squares[] = {&c->root, &c->radar, &c->comm, &c->beams};
    c->scenario = scenario, c->goal = goal;
    for (int i = 0; i < 4; i++) *squares[i] = take(from, 2 * u->antennas * u->ld);
    for (int i = 0; i < 3; i++) c->small[i] = take(from, 2 * u->count * u->ldk);
    c->wide = take(from, 2 * u->count * u->ld);
}

/* Scale the rows of `comm` and `radar` to the power constraint, with `unit` for each antenna. */
static void meet_power(recovery *c, const user_set *u, int beams, double unit) {
    const int m = u->antennas, ld = u->ld;
    double power[DFRC_MAX_ANTENNAS], size[DFRC_MAX_ANTENNAS];
    clear(power, m), clear(size, m);
    for (int i = 0; i < m; i++) {
        const int group = group_of(c->scenario, c->goal, i);
        power[group] += dot(2 * m, c->radar + i * ld, c->radar + i * ld) +
                        dot(2 * beams, c->comm + i * ld, c->comm + i * ld);
        size[group]++;
    }
    for (int i = 0; i < m; i++) {
        const int group = group_of(c->scenario, c->goal, i);
        const double scale = sqrt(unit * size[group] / power[group]);
        scale_row(beams, c->comm + i * ld, scale, c->comm + i * ld);
        scale_row(m, c->radar + i * ld, scale, c->radar + i * ld);
    }
}

/* At the exact power, with each user's own gain real and positive. */
static int write_precoder(recovery *c, const user_set *u, int beams, dfrc_design *design) {
    const int m = u->antennas, ld = u->ld;
    cx *out = (cx *)design->w_comm;
    meet_power(c, u, beams, c->scenario->total_power / m);
    for (int k = 0; k < u->count; k++) {
        cx gain = {0, 0};
        for (int i = 0; beams && i < m; i++)
            gain = cx_add(gain, cx_mul(u->channel[k * ld + i], c->comm[i * ld + k]));
        const cx turn = cx_phase(gain);
        for (int i = 0; i < m; i++)
            out[i * u->count + k] = beams ? cx_mul_conj(c->comm[i * ld + k], turn) : (cx){0, 0};
    }
    for (int i = 0; i < m; i++) copy(design->w_radar + 2 * i * m, c->radar + i * ld, 2 * m);
    return 1;
}

/* small[0] = T and small[1] = N^H. Blocks that are slightly indefinite are shifted. */
static int split_among_users(recovery *c, const user_set *u, const cx *blocks) {
    const int k = u->count, ld = u->ldk;
    cx *t = c->small[0], *root = c->small[1], *sum = c->small[2], *block = c->root;
    clear(t, 2 * k * ld), clear(sum, 2 * k * ld), clear(block, 2 * k * ld);
    for (int j = 0; j < k; j++) {
        const cx *row = u->factor + j * ld;
        for (int p = 0; p < k; p++) copy(block + p * ld, blocks + (j * k + p) * k, 2 * k);
        make_hermitian(k, block, ld);
        const double shift = repaired_cholesky(k, block, root, ld);
        double signal = 0;
        for (int p = 0; p < k; p++) {
            block[p * ld + p].re += shift;
            t[p * ld + j] = inner(k, block + p * ld, row);
            signal += cx_mul(row[p], t[p * ld + j]).re;
        }
        if (shift < 0 || !(signal > 0)) return 0;
        combine(2 * k * ld, sum, 1, sum, 1, block);
        for (int p = 0; p < k; p++) t[p * ld + j] = cx_scale(t[p * ld + j], 1 / sqrt(signal));
    }
    if (repaired_cholesky(k, sum, root, ld) < 0) return 0;
    for (int p = 0; p < k; p++) {
        for (int q = 0; q < p; q++)
            add_row(k, t + p * ld, cx_scale(cx_conj(root[q * ld + p]), -1), t + q * ld);
        scale_row(k, t + p * ld, 1 / root[p * ld + p].re, t + p * ld);
    }
    for (int p = 0; p < k; p++)
        for (int q = 0; q < k; q++)
            sum[p * ld + q] = cx_sub((cx){p == q, 0}, inner(k, t + p * ld, t + q * ld));
    return repaired_cholesky(k, sum, root, ld) >= 0;
}

/* `radar` holds L. Without blocks, it is split for ZF. */
static int split_factor(recovery *c, const user_set *u, int k, const cx *blocks,
                        dfrc_design *design) {
    const int m = u->antennas, ld = u->ld;
    cx *rows = c->wide, *beams = blocks ? c->beams : c->comm; /* U, and L U^H */
    meet_power(c, u, 0, 1);
    complex_product(SET, PLAIN, k, m, m, blocks ? u->basis : u->channel, ld, c->radar, ld, rows,
                    ld);
    for (int j = 0; j < k; j++) {
        const double norm = orthogonalise(j, m, rows, ld, NULL);
        if (!(norm > 0)) return 0;
        scale_row(m, rows + j * ld, 1 / norm, rows + j * ld);
    }
    clear(c->root, 2 * m * ld);
    adjoint_of(k, m, rows, ld, c->root, ld);
    complex_product(SET, PLAIN, m, k, m, c->radar, ld, c->root, ld, beams, ld);
    if (blocks) {
        if (!split_among_users(c, u, blocks)) return 0;
        complex_product(SET, PLAIN, m, k, k, beams, ld, c->small[0], u->ldk, c->comm, ld);
        complex_product(SET, ADJOINT, k, m, k, c->small[1], u->ldk, rows, ld, c->root, ld);
        complex_product(ADD, PLAIN, m, m, k, beams, ld, c->root, ld, c->radar, ld);
    }
    complex_product(SUBTRACT, PLAIN, m, m, k, beams, ld, rows, ld, c->radar, ld);
    return write_precoder(c, u, k, design);
}

/* `radar` = a factor of the matrix, which is in the frame if there is one. */
static int take_root(recovery *c, const user_set *u, const cx *matrix, const frame *f) {
    const int m = u->antennas, ld = u->ld;
    if (repaired_cholesky(m, matrix, c->root, ld) < 0) return 0;
    if (f) rows_to_antennas(f, m, c->root);
    clear(c->radar, 2 * m * ld);
    adjoint_of(m, m, c->root, ld, c->radar, ld);
    return 1;
}

int recover_beams(recovery *c, const program *p, const primal *at, const cx *r, const user_set *u,
                  dfrc_design *design) {
    const int m = u->antennas, ld = u->ld;
    if (!take_root(c, u, p->forced ? r : at->x, &p->rows.frame)) return 0;
    if (p->forced) return split_factor(c, u, p->beams, NULL, design);
    for (int k = 0; k < p->beams; k++)
        scale_row(m, c->wide + k * ld, sqrt(at->p[k]), at->u + k * ld);
    rows_to_antennas(&p->rows.frame, p->beams, c->wide);
    clear(c->comm, 2 * m * ld);
    adjoint_of(p->beams, m, c->wide, ld, c->comm, ld);
    return write_precoder(c, u, p->beams, design);
}

int recover_blocks(recovery *c, dfrc_method method, const cx *covariance, const cx *blocks,
                   const user_set *u, dfrc_design *design) {
    const int m = u->antennas, ld = u->ld;
    clear(c->comm, 2 * m * ld);
    for (int i = 0; i < m; i++) copy(c->comm + i * ld, covariance + i * m, 2 * m);
    make_hermitian(m, c->comm, ld);
    return take_root(c, u, c->comm, NULL) &&
           split_factor(c, u, method == DFRC_RADAR ? 0 : u->count,
                        method == DFRC_SDR ? blocks : NULL, design);
}
