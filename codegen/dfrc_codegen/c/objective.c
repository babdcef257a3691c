/* The model's objective, from the rows of shape.py's loss_rows. Part of solve.c.
 *
 * The pattern minimises the sum of the rows' squares. The others maximise the variable `least`,
 * which stays under each row (a gain) or under the information that each four rows give (the
 * bound).
 */

/* Given steering vectors may have any size; the pattern's rows are divided by this. */
static double row_scale;

static void set_row_scale(const dfrc_scenario *scenario) {
    const int count = MODEL_LEAST_SIZE ? 0 : scenario->probes * M;
    double squares = 0;
    for (int i = 0; i < count; i++) squares += power(((const cx *)scenario->probe_vectors)[i]);
    row_scale = squares > 0 ? squares / count : 1;
}

/* Row i reads trace(F_i R), which is trace(T^H F_i T X). Spare rows of the pattern are zero, and
 * those of the others repeat a target. */
static void set_loss(const dfrc_model_values *values) {
    static cx adjoint[M * M], term[M * M];
    for (int at = 0; at < M * M; at++) adjoint[at] = conj(frame[at % M * M + at / M]);
    for (int i = 0; i < MODEL_TERMS; i++) {
        const int used = MODEL_LEAST_SIZE || i < values->terms;
        if (used) {
            from_coordinates(M, values->loss + i % values->terms * M * M, term);
            transform(M, adjoint, term);
        }
        for (int at = 0; at < M * M; at++)
            SET_loss(at * MODEL_TERMS + i,
                     used ? (creal(term[at]) + cimag(term[at])) / row_scale : 0);
    }
}

/* No R of trace M has a higher objective. */
static double highest_objective(const dfrc_model_values *values) {
    double squares = 0;
    for (int i = 0; i < values->terms * M * M; i++) squares += values->loss[i] * values->loss[i];
    return MODEL_LEAST_SIZE ? 0 : 1 + M * M * squares / row_scale / row_scale;
}

/* The objective of a covariance, in which `unit` is one antenna's power. */
static double objective_of(const dfrc_model_values *values, const double *covariance, double unit) {
    double rows[MODEL_TERMS] = {0}, squares = 0, least = INFINITY;
    for (int i = 0; i < values->terms; i++) {
        for (int at = 0; at < M * M; at++)
            rows[i] += values->loss[i * M * M + at] * (covariance[2 * at] + covariance[2 * at + 1]);
        rows[i] /= unit * row_scale;
        squares += rows[i] * rows[i];
        if (MODEL_OBJECTIVE != DFRC_CRB) {
            least = fmin(least, rows[i]);
        } else if (i % 4 == 3) {
            const double *r = rows + (i - 3);
            least = fmin(least, r[1] > 0 ? r[0] - (r[2] * r[2] + r[3] * r[3]) / r[1] : 0);
        }
    }
    return MODEL_LEAST_SIZE ? -least : squares;
}
