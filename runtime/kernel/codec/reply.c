/* Replies. */
#include <limits.h>
#include <string.h>

#include "wire.h"

const char *const WIRE_STATUS_NAMES[WIRE_STATUSES] = {"optimal", "infeasible", "reduced", "timeout",
                                                      "failed"};
const char *const WIRE_CODE_NAMES[WIRE_CODES] = {"too_large", "bad_request", "unsupported", "busy",
                                                 "internal"};

enum {
    STATUS,
    W_COMM,
    W_RADAR,
    SINR_DB,
    RADAR_LOSS,
    BACKOFF_DB,
    OUTAGE,
    ITERATIONS,
    SOLVE_MS,
    DESIGN_KEYS,
    V = DESIGN_KEYS,
    ID,
    DESIGNS,
    REPLY_KEYS
};
static const char *const KEYS[REPLY_KEYS] = {"status",     "w_comm",     "w_radar", "sinr_db",
                                             "radar_loss", "backoff_db", "outage",  "iterations",
                                             "solve_ms",   "v",          "id",      "designs"};

void wire_write_head(pack_writer *to, pack_span id, size_t pairs) {
    pack_map(to, pairs + 1 + !!id.size);
    pack_text(to, KEYS[V]), pack_count(to, WIRE_VERSION);
    if (id.size) pack_text(to, KEYS[ID]), pack_raw(to, id.at, id.size);
}

void wire_write_error(pack_writer *to, pack_span id, const wire_fault *fault) {
    wire_write_head(to, id, 2);
    pack_text(to, KEYS[STATUS]), pack_text(to, "error");
    pack_text(to, "error"), pack_map(to, 2);
    pack_text(to, "code"), pack_text(to, WIRE_CODE_NAMES[fault->code]);
    pack_text(to, "message"), pack_text(to, fault->message);
}

static void write_design(pack_writer *to, int m, int k, const wire_design *one) {
    const dfrc_design *design = &one->design;
    pack_text(to, KEYS[STATUS]), pack_text(to, WIRE_STATUS_NAMES[one->status]);
    if (design->has_precoder) {
        pack_text(to, KEYS[W_COMM]), wire_write_complex(to, (int[]){m, k}, 2, design->w_comm);
        pack_text(to, KEYS[W_RADAR]), wire_write_complex(to, (int[]){m, m}, 2, design->w_radar);
        pack_text(to, KEYS[SINR_DB]), wire_write_reals(to, design->sinr_db, k);
        pack_text(to, KEYS[RADAR_LOSS]), pack_double(to, design->radar_loss);
    } else {
        for (int key = W_COMM; key <= RADAR_LOSS; key++) pack_text(to, KEYS[key]), pack_nil(to);
    }
    pack_text(to, KEYS[BACKOFF_DB]), pack_double(to, design->has_precoder ? design->backoff_db : 0);
    pack_text(to, KEYS[OUTAGE]);
    if (design->has_precoder && one->outage) wire_write_reals(to, one->outage, k);
    else pack_nil(to);
    pack_text(to, KEYS[ITERATIONS]), pack_count(to, (uint64_t)design->iterations);
    pack_text(to, KEYS[SOLVE_MS]), pack_double(to, one->solve_ms);
}

void wire_write_reply(pack_writer *to, pack_span id, wire_sizes sizes, const wire_design *designs) {
    wire_write_head(to, id, sizes.is_batch ? 2 : DESIGN_KEYS);
    if (sizes.is_batch) {
        pack_text(to, KEYS[STATUS]), pack_text(to, "batch");
        pack_text(to, KEYS[DESIGNS]), pack_array(to, (size_t)sizes.count);
    }
    for (int i = 0; i < sizes.count; i++) {
        if (sizes.is_batch) pack_map(to, DESIGN_KEYS);
        write_design(to, sizes.antennas, sizes.users, designs + i);
    }
}

/* Unknown keys are passed over, since version 1 may gain keys. */
static int read_map(pack_span *from, pack_span *values) {
    const pack_item head = pack_next(from);
    memset(values, 0, REPLY_KEYS * sizeof *values);
    for (uint32_t i = 0; head.kind == PACK_MAP && i < head.size; i++) {
        const pack_item key = pack_next(from);
        const pack_span value = pack_take(from);
        const int known = pack_choice(key, KEYS, REPLY_KEYS);
        if (key.kind != PACK_STR || !value.size) return 0;
        if (known >= 0) values[known] = value;
    }
    return head.kind == PACK_MAP;
}

static int read_matrix(pack_span array, int rows, int columns, double *entries) {
    wire_shape shape;
    wire_fault unreported;
    return wire_read_shape(array, "", &shape, &unreported) && shape.axes == 2 &&
           shape.sizes[0] == rows && shape.sizes[1] == columns &&
           wire_read_complex(array, "", &shape, entries, &unreported);
}

/* sums += the four real products of two complex rows, kept apart so that they run side by side. */
static inline void add_products(const double *a, const double *b, int entries, double *sums) {
    for (int i = 0; i < 2 * entries; i += 2) {
        sums[0] += a[i] * b[i], sums[1] += a[i + 1] * b[i + 1];
        sums[2] += a[i] * b[i + 1], sums[3] += a[i + 1] * b[i];
    }
}

/* R = w_comm w_comm^H + w_radar w_radar^H, which the wire leaves out. */
static void fill_covariance(dfrc_design *design, int m, int k) {
    for (int i = 0; i < m; i++)
        for (int j = 0; j <= i; j++) {
            double sums[4] = {0};
            add_products(design->w_comm + 2 * i * k, design->w_comm + 2 * j * k, k, sums);
            add_products(design->w_radar + 2 * i * m, design->w_radar + 2 * j * m, m, sums);
            double *lower = design->covariance + 2 * (i * m + j);
            double *upper = design->covariance + 2 * (j * m + i);
            upper[0] = lower[0] = sums[0] + sums[1];
            upper[1] = sums[2] - sums[3];
            lower[1] = i == j ? 0 : -upper[1];
        }
}

static int read_design(const pack_span *values, int m, int k, wire_design *one) {
    dfrc_design *design = &one->design;
    const int status = pack_choice(pack_peek(values[STATUS]), WIRE_STATUS_NAMES, WIRE_STATUSES);
    const double iterations = pack_peek(values[ITERATIONS]).number;
    if (status < 0 || !(iterations >= 0 && iterations <= INT_MAX) ||
        !wire_read_reals(values[BACKOFF_DB], NULL, 0, &design->backoff_db, 1) ||
        !wire_read_reals(values[SOLVE_MS], NULL, 0, &one->solve_ms, 1))
        return 0;
    one->status = (dfrc_status)status, design->iterations = (int)iterations;
    design->has_precoder = pack_peek(values[W_COMM]).kind > PACK_NIL;
    if (pack_peek(values[OUTAGE]).kind <= PACK_NIL) one->outage = NULL;
    else if (!one->outage || !wire_read_reals(values[OUTAGE], &k, 1, one->outage, 1)) return 0;
    if (!design->has_precoder) return status != DFRC_OPTIMAL && status != DFRC_REDUCED;
    if (!read_matrix(values[W_COMM], m, k, design->w_comm) ||
        !read_matrix(values[W_RADAR], m, m, design->w_radar) ||
        !wire_read_reals(values[SINR_DB], &k, 1, design->sinr_db, 1) ||
        !wire_read_reals(values[RADAR_LOSS], NULL, 0, &design->radar_loss, 1))
        return 0;
    fill_covariance(design, m, k);
    return 1;
}

int wire_read_reply(pack_span frame, uint64_t id, wire_sizes sizes, wire_design *designs) {
    pack_span values[REPLY_KEYS];
    if (!read_map(&frame, values) || frame.size || pack_peek(values[V]).number != WIRE_VERSION ||
        pack_peek(values[ID]).number != (double)id)
        return 0;
    if (!sizes.is_batch) return read_design(values, sizes.antennas, sizes.users, designs);
    pack_span items = values[DESIGNS];
    const pack_item list = pack_next(&items);
    if (!pack_is_text(pack_peek(values[STATUS]), "batch") || list.kind != PACK_ARRAY ||
        list.size != (uint32_t)sizes.count)
        return 0;
    for (int i = 0; i < sizes.count; i++)
        if (!read_map(&items, values) ||
            !read_design(values, sizes.antennas, sizes.users, designs + i))
            return 0;
    return 1;
}
