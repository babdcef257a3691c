/* Entry (a, b) is Re tr(A_a (X + 2 sum of p u u^H) A_b Z), plus terms of low rank for the beams and
 * the cones, plus 1 on the diagonal in the loss rows. Each A_a has rank one or two in the atoms, so
 * the first part comes from single entries of two Gram matrices. Only the upper triangle is built.
 */
#include "schur.h"

void reserve_schur(schur *n, arena *from, const program *p) {
    const row_map *a = &p->rows;
    n->pivots = take(from, a->lds);
    n->shifts = take(from, 3 * p->beams * a->lds), n->weighted = take(from, 3 * p->beams * a->lds);
    n->responses = take(from, 2 * p->beams * a->lda);
}

static void singles_with_all(const row_map *a, const cx *x, const cx *z, double *out) {
    for (int i = 0; i < a->singles; i++, x += a->lda, z += a->lda, out += a->lds) {
        overlaps(a->singles - i, x + i, z + i, out + i, NULL);
        clear(out + a->singles, LANES);
        for (int j = 0; j < a->pair_count; j++) {
            const int p = a->pairs[j].p, q = a->pairs[j].q;
            const cx forth = cx_mul_conj(x[q], z[p]), back = cx_mul_conj(x[p], z[q]);
            out[a->pair_row + 2 * j] = (forth.re + back.re) / 2;
            out[a->pair_row + 2 * j + 1] = (forth.im - back.im) / 2;
        }
    }
}

static void pairs_with_pairs(const row_map *a, const cx *x, const cx *z, double *out) {
    for (int i = 0; i < a->pair_count; i++) {
        const int p = a->pairs[i].p * a->lda, q = a->pairs[i].q * a->lda;
        double *re = out + (a->pair_row + 2 * i) * a->lds + a->pair_row, *im = re + a->lds;
        for (int j = i; j < a->pair_count; j++) {
            const int r = a->pairs[j].p, s = a->pairs[j].q;
            const cx same =
                cx_add(cx_mul_conj(x[p + s], z[q + r]), cx_mul_conj(z[p + s], x[q + r]));
            const cx crossed =
                cx_add(cx_mul_conj(x[p + r], z[q + s]), cx_mul_conj(z[p + r], x[q + s]));
            re[2 * j] = (same.re + crossed.re) / 4, re[2 * j + 1] = (same.im - crossed.im) / 4;
            im[2 * j] = (same.im + crossed.im) / 4, im[2 * j + 1] = (crossed.re - same.re) / 4;
        }
    }
}

/* p moves at the rate p / g. And SDR's beams keep h u = 1, which takes u* u*^H / (u*^H S u*) from
 * Z. */
static void add_beams(schur *n, const program *p, const point *at, const dual_inverse *inv,
                      const residuals *res) {
    const row_map *a = &p->rows;
    const int users = p->beams, lds = a->lds, count = p->forced ? users : 3 * users;
    double *terms = n->shifts + (3 * users - count) * lds, *own = n->shifts + 2 * users * lds;
    respond_to_atoms(a, users, inv->best, n->responses);
    copy(own, res->beams, users * lds);
    for (int k = 0; k < users; k++) {
        double *re = n->shifts + k * lds, *im = re + users * lds;
        const double power = at->primal.p[k],
                     least = inv->g[k] + p->own[k] * at->dual.y[p->user_row + k];
        read_beams(a, n->responses + k * a->lda, res->responses + k * a->lda, re,
                   p->forced ? NULL : im);
        own[k * lds + p->user_row + k] += p->own[k];
        for (int i = k; i < count; i += users) {
            const double weight = i < count - users ? -2 * power / least : power / inv->g[k];
            combine(a->order, n->weighted + i * lds, weight, terms + i * lds, 0, terms + i * lds);
        }
    }
    real_product(ADD, TRANSPOSE | UPPER, a->count, a->count, count, terms, lds, n->weighted, lds,
                 n->matrix, lds);
}

/* B D B^T, where D takes ds to the Hermitian part of x ds s^-1 in each cone. */
static void add_cones(double *matrix, const program *p, const double *x, const double *z) {
    for (const coefficient *first = p->entries, *end = first, *last = first + p->entry_count;
         first < last; first = end) {
        const int at = first->variable, is_block = at >= p->scalars;
        while (end < last && end->variable < at + (is_block ? 4 : 1)) end++;
        for (const coefficient *a = first; a < end; a++) {
            double move[4] = {0}, image[4];
            move[a->variable - at] = a->value;
            cones_product((cone_shape){!is_block, is_block}, x + at, move, z + at, image);
            for (const coefficient *b = first; b < end; b++)
                if (b->row >= a->row)
                    matrix[a->row * p->rows.lds + b->row] += b->value * image[b->variable - at];
        }
    }
}

/* Turn the first rows and columns from readings into their mixtures. */
static void mix_matrix(const row_map *a, double *matrix, double *panel) {
    const int n = a->mixed, lds = a->lds;
    for (int i = 0; i < n; i++)
        for (int j = 0; j < i; j++) matrix[i * lds + j] = matrix[j * lds + i];
    real_product(SET, a->is_triangular ? A_IS_UPPER : PLAIN, n, a->count, n, a->mix, a->ldx, matrix,
                 lds, panel, lds);
    real_product(SET, UPPER | (a->is_triangular ? B_IS_LOWER : 0), n, n, n, panel, lds,
                 a->mix_transposed, a->ldx, matrix, lds);
    for (int i = 0; i < n; i++) copy(matrix + i * lds + n, panel + i * lds + n, pad(a->count) - n);
}

void factor_schur(schur *n, const program *p, const point *at, const dual_inverse *inv,
                  const residuals *res) {
    const row_map *a = &p->rows;
    close_gram(a, res->gram);
    open_gram(a, p->free, inv->z, n->gram);
    close_gram(a, n->gram);
    clear(n->matrix, a->order * a->lds);
    singles_with_all(a, res->gram, n->gram, n->matrix);
    pairs_with_pairs(a, res->gram, n->gram, n->matrix);
    if (p->beams) add_beams(n, p, at, inv, res);
    mix_matrix(a, n->matrix, n->panel);
    add_cones(n->matrix, p, at->primal.cone, inv->cone);
    for (int i = 0; i < a->order; i++)
        n->matrix[i * (a->lds + 1)] += i < a->count ? p->is_loss[i] : 1;
    real_cholesky(a->order, n->matrix, a->lds, n->pivots);
}
