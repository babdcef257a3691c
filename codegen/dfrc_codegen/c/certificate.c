/* What an iterate proves. Part of solve.c.
 *
 * The generated problem is: minimise x'Px / 2, or minus the variable `least`, subject to
 * Ax + s = b, with s in a cone. P is diagonal, and acts only on the pattern's terms.
 * SCS keeps y in the dual cone, so every feasible x has
 *
 *     0 >= y'(Ax - b) = g'x - b'y,   where g = A'y.
 *
 * g is never quite what an exact certificate has, but x is bounded, so any y gives a true bound.
 * The norm of a semidefinite matrix is at most its trace, and parameters.c bounds the traces.
 */

#define COLUMNS ((int)(sizeof scs_x / sizeof *scs_x))
#define ROWS ((int)(sizeof scs_y / sizeof *scs_y))
/* Of the sums here, relative to the sizes of their terms. */
#define ROUNDING 1e-10

/* A without its zeros, most of which pad the loss; and b for the targets as asked. */
static scs_float entries[MODEL_NONZEROS], exact_b[ROWS];
static scs_int entry_rows[MODEL_NONZEROS], starts[COLUMNS + 1];

/* The largest coefficient of R in each of a hook's rows, or 0; and the largest of those, or 1. */
static double row_unit[ROWS], hook_scale;

static void measure_hook(void) {
    memset(row_unit, 0, sizeof row_unit);
    for (int at = starts[MODEL_R_AT]; at < starts[MODEL_R_AT + MODEL_R_SIZE]; at++)
        row_unit[entry_rows[at]] = fmax(row_unit[entry_rows[at]], M * fabs(entries[at]));
    /* The rows that define R from X are not the hook's. */
    for (int at = starts[MODEL_X_AT]; at < starts[MODEL_X_AT + MODEL_X_SIZE]; at++)
        row_unit[entry_rows[at]] = 0;
    hook_scale = 1;
    for (int i = 0; i < ROWS; i++) hook_scale = fmax(hook_scale, row_unit[i]);
}

ScsWork *dfrc_restart_scs(ScsWork *old, const ScsData *data, const ScsCone *cones,
                          const ScsSettings *settings) {
    ScsMatrix matrix = {entries, entry_rows, starts, ROWS, COLUMNS};
    ScsData pruned = *data;
    int count = 0;
    for (int j = 0; j < COLUMNS; starts[++j] = count)
        for (int at = data->A->p[j]; at < data->A->p[j + 1]; at++)
            if (data->A->x[at] != 0)
                entries[count] = data->A->x[at], entry_rows[count++] = data->A->i[at];
    pruned.A = &matrix;
    measure_hook();
    scs_finish(old);
    return scs_init(&pruned, cones, settings);
}

/* P's entry for column j. */
static double curvature(int j) {
    const ScsMatrix *p = Scs_D.P;
    return p && p->p[j] < p->p[j + 1] ? p->x[p->p[j]] : 0;
}

/* For any t >= 0, the dual point t y puts the pattern's optimum at or above t slope - t^2 curve.
 * For the other objectives, every feasible point has slope + price * least <= 0. */
typedef struct {
    double slope, curve, price;
} dual_line;

static dual_line follow_dual(const double *y) {
    double by = 0, size = 0, in_x = 0, in_z = 0, in_r = 0, elsewhere = 0, curve = 0, price = 0;
    for (int i = 0; i < ROWS; i++) by += exact_b[i] * y[i], size += fabs(y[i]);
    for (int j = 0; j < COLUMNS; j++) {
        double g = 0;
        for (int at = starts[j]; at < starts[j + 1]; at++) g += entries[at] * y[entry_rows[at]];
        if (j >= MODEL_X_AT && j < MODEL_X_AT + MODEL_X_SIZE) in_x += g * g;
        else if (j >= MODEL_Z_AT && j < MODEL_Z_AT + MODEL_Z_SIZE) in_z += g * g;
        else if (j >= MODEL_R_AT && j < MODEL_R_AT + MODEL_R_SIZE) in_r += g * g;
        else if (MODEL_LEAST_SIZE && j == MODEL_LEAST_AT) price = g;
        else if (curvature(j) > 0) curve += g * g / (2 * curvature(j));
        else elsewhere += fabs(g);
    }
    const double slack = X_TRACE * sqrt(in_x) + Z_TRACE * sqrt(in_z) + M * sqrt(in_r) +
                         MODEL_AUXILIARY_BOUND * hook_scale * elsewhere;
    return (dual_line){-by - slack - ROUNDING * M * size, curve, price};
}

/* Without the equations that define the loss's terms, a positive slope is a ray: nothing is
 * feasible. It is one too where there is a `least`, since that may always be zero. */
static int is_ray(const double *y) {
    static double rest[ROWS];
    memcpy(rest, y, sizeof rest);
    for (int j = 0; j < COLUMNS; j++)
        for (int at = starts[j]; curvature(j) > 0 && at < starts[j + 1]; at++)
            rest[entry_rows[at]] = 0;
    return follow_dual(rest).slope > 0;
}

static double lower_bound(dual_line line) {
    if (MODEL_LEAST_SIZE) return line.price > 0 ? line.slope / line.price : -INFINITY;
    return line.slope > 0 ? line.slope * line.slope / (4 * line.curve) : 0;
}

typedef struct {
    double objective;
    double violation; /* the largest of Ax + s - b, with a hook's small rows scaled up */
    double slip;      /* to first order, the most that the objective gains from those violations */
} primal_point;

static primal_point measure_primal(const double *x, const double *y, const double *s) {
    static double residual[ROWS];
    primal_point point = {MODEL_LEAST_SIZE ? -x[MODEL_LEAST_AT] : 0, 0, 0};
    for (int i = 0; i < ROWS; i++) residual[i] = s[i] - Scs_D.b[i];
    for (int j = 0; j < COLUMNS; j++) {
        for (int at = starts[j]; at < starts[j + 1]; at++)
            residual[entry_rows[at]] += entries[at] * x[j];
        point.objective += curvature(j) * x[j] * x[j] / 2;
    }
    for (int i = 0; i < ROWS; i++) {
        const double unit = row_unit[i] > 0 ? fmin(row_unit[i], 1) : 1;
        point.violation = fmax(point.violation, fabs(residual[i]) / unit);
        point.slip += fabs(residual[i] * y[i]);
    }
    return point;
}
