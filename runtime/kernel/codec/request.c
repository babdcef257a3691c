/* Requests. The checks come in the order of the Python path's, so that both give the same code. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "wire.h"

static const char *const KEYS[WIRE_KEYS] = {"v",           "op",
                                            "id",          "channel",
                                            "sinr_db",     "noise_power",
                                            "method",      "on_infeasible",
                                            "deadline_ms", "channel_error_power",
                                            "outage",      "scenario",
                                            "stream"};
static const char *const OPS[] = {"design", "info"};
static const char *const METHODS[] = {"sdr", "zf", "radar"};
static const char *const ON_INFEASIBLE[] = {"report", "reduce"};

#define BAD(...) wire_fail(fault, WIRE_BAD_REQUEST, __VA_ARGS__)
#define TOO_LARGE(...) wire_fail(fault, WIRE_TOO_LARGE, __VA_ARGS__)

/* The frame is one msgpack value, within the limits. */
static int check_frame(pack_span frame, wire_fault *fault) {
    uint64_t outer[WIRE_MAX_DEPTH], left = 1, values = 1;
    if (frame.size > WIRE_MAX_REQUEST_BYTES)
        return TOO_LARGE("the request has %zu bytes; the limit is %d", frame.size,
                         WIRE_MAX_REQUEST_BYTES);
    for (int depth = 0; left || depth;) {
        if (!left--) {
            left = outer[--depth];
            continue;
        }
        const pack_item item = pack_next(&frame);
        if (item.kind == PACK_CUT)
            return BAD("the request must be one msgpack map, but it is cut short");
        if (item.kind == PACK_FOREIGN || item.kind == PACK_EXTENSION)
            return BAD("the request is not msgpack, or uses an extension type");
        if (item.kind < PACK_ARRAY) continue;
        if (depth == WIRE_MAX_DEPTH)
            return TOO_LARGE("the request is nested past the limit of %d", WIRE_MAX_DEPTH);
        outer[depth++] = left;
        values += left = (uint64_t)item.size << (item.kind == PACK_MAP);
        if (values > WIRE_MAX_VALUES)
            return TOO_LARGE("the request has more than the limit of %d msgpack values; send a "
                             "large channel in the binary form",
                             WIRE_MAX_VALUES);
    }
    return !frame.size ||
           BAD("the request must be one msgpack map, but it has bytes after its first value");
}

static int has_distinct_keys(pack_span pairs, uint32_t count) {
    for (uint32_t i = 0; i < count; i++) {
        const pack_item key = pack_next(&pairs);
        if (key.kind != PACK_STR && key.kind != PACK_BIN) return 0;
        pack_take(&pairs);
        pack_span rest = pairs;
        for (uint32_t j = i + 1; j < count; j++, pack_take(&rest)) {
            const pack_item other = pack_peek(pack_take(&rest));
            if (other.kind == key.kind && other.size == key.size &&
                !memcmp(other.data, key.data, key.size))
                return 0;
        }
    }
    return 1;
}

/* An id may be any value. It is echoed as it came, so the client must be able to unpack it. */
static int check_id(pack_span id, wire_fault *fault) {
    const pack_item whole = pack_peek(id);
    size_t size = whole.kind == PACK_STR || whole.kind == PACK_BIN ? whole.size : id.size;
    while (id.size && size <= WIRE_MAX_NAME_BYTES) {
        /* A single counts as the double that it unpacks to. */
        if (*id.at == 0xca) size += 4;
        const pack_item item = pack_next(&id);
        if (item.kind <= PACK_FOREIGN || item.kind == PACK_EXTENSION)
            return BAD("id is not plain msgpack");
        if (item.kind == PACK_STR && !pack_is_utf8(item)) return BAD("id is not UTF-8");
        if (item.kind == PACK_MAP && !has_distinct_keys(id, item.size))
            return BAD("id has a map whose keys are repeated, or not all text");
    }
    return size <= WIRE_MAX_NAME_BYTES ||
           TOO_LARGE("id is longer than the limit of %d bytes", WIRE_MAX_NAME_BYTES);
}

static int is_whole(double number) { return fabs(number) < INFINITY && number == floor(number); }

static int check_version(pack_span value, wire_fault *fault) {
    const pack_item version = pack_peek(value);
    if (version.number == WIRE_VERSION) return 1;
    if (version.kind <= PACK_NIL) return BAD("the request has no v; set it to %d", WIRE_VERSION);
    if (!is_whole(version.number) || version.number < -0x1p63)
        return BAD("v must be a number, and a whole one");
    return wire_fail(fault, WIRE_UNSUPPORTED, "this service speaks protocol version %d, not %g",
                     WIRE_VERSION, version.number);
}

static int read_sizes(pack_span channel, wire_sizes *sizes, wire_fault *fault) {
    wire_shape shape;
    if (!wire_read_shape(channel, "channel", &shape, fault)) return 0;
    const int is_batch = shape.axes == 3, *last = shape.sizes + is_batch;
    if (shape.axes != 2 + is_batch || !shape.sizes[0] || !last[0] || !last[1])
        return BAD("channel's shape must be users x antennas, or subcarriers x users x antennas");
    const int count = is_batch ? shape.sizes[0] : 1, users = last[0], antennas = last[1];
    if (antennas > DFRC_MAX_ANTENNAS)
        return TOO_LARGE("channel has %d antennas; the limit is %d", antennas, DFRC_MAX_ANTENNAS);
    if (users > antennas)
        return BAD("channel has more users (%d) than antennas (%d); it must be users x antennas",
                   users, antennas);
    if (users > DFRC_MAX_USERS)
        return TOO_LARGE("channel has %d users; the limit is %d", users, DFRC_MAX_USERS);
    if (count > WIRE_MAX_BATCH)
        return TOO_LARGE("channel has %d subcarriers; the limit is %d", count, WIRE_MAX_BATCH);
    const int most = WIRE_MAX_REPLY_BYTES / (16 * antennas * (antennas + users));
    if (count > most)
        return TOO_LARGE("the reply would pass the limit of %d bytes; send at most %d subcarriers "
                         "of this size at a time, not %d",
                         WIRE_MAX_REPLY_BYTES, most, count);
    *sizes = (wire_sizes){is_batch, count, users, antennas};
    return 1;
}

static int read_stream(wire_header *header, wire_fault *fault) {
    const pack_item name = pack_peek(header->values[WIRE_STREAM]);
    if (name.kind == PACK_STR ? name.size > WIRE_MAX_NAME_BYTES
                              : is_whole(name.number) && name.number > 0x1p53)
        return TOO_LARGE("stream must be at most %d bytes, or 2^53", WIRE_MAX_NAME_BYTES);
    if (name.kind == PACK_STR && pack_is_utf8(name)) {
        header->stream = WIRE_TEXT_STREAM, header->stream_text = (pack_span){name.data, name.size};
        return 1;
    }
    if (!is_whole(name.number) || name.number < 0)
        return BAD("stream must be text or a whole number from 0");
    header->stream = (int64_t)name.number;
    return 1;
}

/* An absent value leaves `number` as it is. */
static int read_number(const pack_span *values, wire_key key, double low, double high,
                       double *number, wire_fault *fault) {
    if (!values[key].size) return 1;
    const double found = pack_peek(values[key]).number;
    if (found >= low && found <= high) return *number = found, 1;
    return high < DBL_MAX ? BAD("%s must be a number from %g to %g", KEYS[key], low, high)
                          : BAD("%s must be a finite number, at least %g", KEYS[key], low);
}

static int read_design_header(wire_header *header, wire_fault *fault) {
    pack_span *values = header->values;
    const pack_item scenario = pack_peek(values[WIRE_SCENARIO]);
    if (values[WIRE_CHANNEL].size && !read_sizes(values[WIRE_CHANNEL], &header->sizes, fault))
        return 0;
    if (values[WIRE_STREAM].size && !read_stream(header, fault)) return 0;
    if (!read_number(values, WIRE_DEADLINE_MS, 0, DBL_MAX, &header->deadline_ms, fault)) return 0;
    if (values[WIRE_SCENARIO].size && scenario.kind != PACK_MAP)
        return BAD("scenario must be a map of its fields");
    if (!scenario.size) values[WIRE_SCENARIO].size = 0;
    return 1;
}

int wire_read_header(pack_span frame, wire_header *header, wire_fault *fault) {
    *header = (wire_header){.sizes.count = 1, .deadline_ms = INFINITY, .stream = WIRE_NO_STREAM};
    pack_span *values = header->values;
    const int is_sound = check_frame(frame, fault);
    const int is_known =
        is_sound && wire_read_keys(frame, KEYS, WIRE_KEYS, "the request", values, fault);
    pack_span id = is_known ? values[WIRE_ID] : pack_find(frame, KEYS[WIRE_ID]);
    if (pack_peek(id).kind == PACK_NIL) id.size = 0;
    wire_fault unreported;
    const int has_good_id = check_id(id, is_known ? fault : &unreported);
    values[WIRE_ID] = has_good_id ? id : (pack_span){0};
    if (!is_known) {
        /* Another version may have other keys. */
        if (is_sound && !check_version(pack_find(frame, KEYS[WIRE_V]), &unreported) &&
            unreported.code == WIRE_UNSUPPORTED)
            *fault = unreported;
        return 0;
    }
    if (!has_good_id || !check_version(values[WIRE_V], fault)) return 0;
    if (!values[WIRE_OP].size) return BAD("the request has no op; choose from design, info");
    const int op = pack_choice(pack_peek(values[WIRE_OP]), OPS, 2);
    if (op < 0) return BAD("op must be design or info");
    header->is_info = op;
    for (int key = WIRE_CHANNEL; key < WIRE_KEYS; key++) {
        if (values[key].size && header->is_info)
            return BAD("the request has an unknown key '%s'; info takes only an id", KEYS[key]);
        if (pack_peek(values[key]).kind == PACK_NIL) values[key].size = 0;
    }
    return read_design_header(header, fault);
}

size_t wire_request_doubles(wire_sizes sizes) {
    return (size_t)sizes.count * (size_t)sizes.users * (2 * (size_t)sizes.antennas + 3) + 1;
}

/* Spreads one number, one a user, or one a subcarrier and user over `numbers`, which has room for
 * one number even without users. */
static int read_per_user(const wire_header *header, wire_key key, double low, double high,
                         double *numbers, wire_fault *fault) {
    const wire_sizes sizes = header->sizes;
    pack_span value = header->values[key], inside = value;
    if (!value.size) return BAD("%s is required", KEYS[key]);
    const pack_item list = pack_next(&inside);
    int shape[] = {sizes.count, sizes.users}, axes = list.kind == PACK_ARRAY;
    if (axes && sizes.is_batch && pack_peek(inside).kind == PACK_ARRAY) axes = 2;
    else if (list.size == 1) shape[1] = 1;
    if (!wire_read_reals(value, shape + 2 - axes, axes, numbers, 1))
        return BAD("%s must be one number or one a user (%d)", KEYS[key], sizes.users);
    const int given = axes == 2 ? sizes.count * sizes.users : axes ? shape[1] : 1;
    for (int i = 0; i < given; i++)
        if (!(numbers[i] >= low && numbers[i] <= high))
            return high < DBL_MAX ? BAD("%s must be from %g to %g", KEYS[key], low, high)
                                  : BAD("%s must be %s and finite", KEYS[key],
                                        low > 0 ? "positive" : "at least 0");
    for (int i = given; i < sizes.count * sizes.users; i++) numbers[i] = numbers[i - given];
    return 1;
}

static int read_choice(const pack_span *values, wire_key key, const char *const *names, int count) {
    return values[key].size ? pack_choice(pack_peek(values[key]), names, count) : 0;
}

int wire_read_request(const wire_header *header, double *room, dfrc_request *request,
                      wire_fault *fault) {
    const pack_span *values = header->values;
    const wire_sizes sizes = header->sizes;
    const wire_shape shape = sizes.is_batch
                                 ? (wire_shape){3, {sizes.count, sizes.users, sizes.antennas}}
                                 : (wire_shape){2, {sizes.users, sizes.antennas}};
    const size_t rows = (size_t)sizes.count * (size_t)sizes.users;
    double *sinr_db = room + 2 * rows * (size_t)sizes.antennas;
    double *noise = sinr_db + rows, *error = noise + rows;
    const int method = read_choice(values, WIRE_METHOD, METHODS, 3), radar = method == DFRC_RADAR;
    *request = (dfrc_request){.users = sizes.users,
                              .channel = room,
                              .sinr_db = sinr_db,
                              .noise_power = noise,
                              .reduce = read_choice(values, WIRE_ON_INFEASIBLE, ON_INFEASIBLE, 2)};
    if (method < 0) return BAD("method must be sdr, zf or radar");
    request->method = (dfrc_method)method;
    if (request->reduce < 0) return BAD("on_infeasible must be report or reduce");
    if (!rows && !radar) return BAD("the request has no channel");
    if (rows && !wire_read_complex(values[WIRE_CHANNEL], "channel", &shape, room, fault)) return 0;
    for (size_t i = 0; radar && i < rows; i++) sinr_db[i] = 0, noise[i] = 1;
    if ((!radar || values[WIRE_SINR_DB].size) &&
        !read_per_user(header, WIRE_SINR_DB, -DFRC_MAX_SINR_DB, DFRC_MAX_SINR_DB, sinr_db, fault))
        return 0;
    if ((!radar || values[WIRE_NOISE_POWER].size) &&
        !read_per_user(header, WIRE_NOISE_POWER, DBL_TRUE_MIN, DBL_MAX, noise, fault))
        return 0;
    if (!read_number(values, WIRE_OUTAGE, DFRC_MIN_OUTAGE, DFRC_MAX_OUTAGE, &request->outage,
                     fault))
        return 0;
    if (!values[WIRE_ERROR_POWER].size) return 1;
    if (!read_per_user(header, WIRE_ERROR_POWER, 0, DBL_MAX, error, fault)) return 0;
    for (size_t i = 0; !radar && i < rows; i++)
        if (error[i] > 0) request->channel_error_power = error;
    return 1;
}

/* In the shortest of the three forms that holds the numbers. */
static void write_per_user(pack_writer *to, wire_key key, wire_sizes sizes, const double *numbers) {
    const size_t users = (size_t)sizes.users, all = (size_t)sizes.count * users * sizeof *numbers;
    pack_text(to, KEYS[key]);
    if (!memcmp(numbers, numbers + 1, all - sizeof *numbers)) {
        pack_double(to, *numbers);
        return;
    }
    const int rows =
        memcmp(numbers, numbers + users, all - users * sizeof *numbers) ? sizes.count : 1;
    if (rows > 1) pack_array(to, (size_t)rows);
    for (int row = 0; row < rows; row++, numbers += users)
        wire_write_reals(to, numbers, sizes.users);
}

void wire_write_request(pack_writer *to, uint64_t id, wire_sizes sizes, const dfrc_request *request,
                        double deadline_ms, pack_span stream, pack_span scenario) {
    const int shape[] = {sizes.count, sizes.users, sizes.antennas};
    const int has_channel = sizes.users > 0, has_deadline = deadline_ms < INFINITY;
    const int has_error = has_channel && request->channel_error_power;
    pack_map(to, (size_t)(4 + 3 * has_channel + 2 * has_error + has_deadline + !!request->reduce +
                          !!stream.size + !!scenario.size));
    pack_text(to, KEYS[WIRE_V]), pack_count(to, WIRE_VERSION);
    pack_text(to, KEYS[WIRE_OP]), pack_text(to, OPS[0]);
    pack_text(to, KEYS[WIRE_ID]), pack_count(to, id);
    pack_text(to, KEYS[WIRE_METHOD]), pack_text(to, METHODS[request->method]);
    if (has_channel) {
        pack_text(to, KEYS[WIRE_CHANNEL]);
        wire_write_complex(to, shape + !sizes.is_batch, 2 + sizes.is_batch, request->channel);
        write_per_user(to, WIRE_SINR_DB, sizes, request->sinr_db);
        write_per_user(to, WIRE_NOISE_POWER, sizes, request->noise_power);
    }
    if (has_error) {
        write_per_user(to, WIRE_ERROR_POWER, sizes, request->channel_error_power);
        pack_text(to, KEYS[WIRE_OUTAGE]);
        if (request->outage > 0) pack_double(to, request->outage);
        else pack_nil(to);
    }
    if (has_deadline) pack_text(to, KEYS[WIRE_DEADLINE_MS]), pack_double(to, deadline_ms);
    if (request->reduce) pack_text(to, KEYS[WIRE_ON_INFEASIBLE]), pack_text(to, ON_INFEASIBLE[1]);
    if (stream.size) pack_text(to, KEYS[WIRE_STREAM]), pack_raw(to, stream.at, stream.size);
    if (scenario.size) pack_text(to, KEYS[WIRE_SCENARIO]), pack_raw(to, scenario.at, scenario.size);
}
