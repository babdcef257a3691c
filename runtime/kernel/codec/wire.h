/* Version 1 of the wire protocol (docs/protocol.md), for servers and for the client.
 *
 * Readers take any bytes, and point into the frame or fill the caller's arrays. Writers fill the
 * caller's buffer. Nothing here allocates or keeps state.
 */
#ifndef DFRC_CODEC_WIRE_H
#define DFRC_CODEC_WIRE_H

#include "dfrc.h"
#include "pack.h"

#define WIRE_VERSION 1
#define WIRE_MAX_BATCH 4096
#define WIRE_MAX_REQUEST_BYTES (16 << 20)
#define WIRE_MAX_FRAME_BYTES (32 << 20) /* ZeroMQ drops a connection that announces more */
#define WIRE_MAX_REPLY_BYTES (64 << 20) /* of the precoders in one reply */
#define WIRE_MAX_VALUES (1 << 19)       /* in a request, counting keys and containers */
#define WIRE_MAX_DEPTH 8
#define WIRE_MAX_NAME_BYTES 256 /* of an id or a stream */

#define WIRE_STATUSES DFRC_BAD_INPUT
extern const char *const WIRE_STATUS_NAMES[WIRE_STATUSES];

typedef enum {
    WIRE_TOO_LARGE,
    WIRE_BAD_REQUEST,
    WIRE_UNSUPPORTED,
    WIRE_BUSY,
    WIRE_INTERNAL,
    WIRE_CODES
} wire_code;
extern const char *const WIRE_CODE_NAMES[WIRE_CODES];

typedef struct {
    wire_code code;
    char message[200];
} wire_fault;

/* Fills in the fault as printf would, and returns 0. */
#ifdef __GNUC__
__attribute__((format(printf, 3, 4)))
#endif
int wire_fail(wire_fault *fault, wire_code code, const char *format, ...);

/* Sorts a map's values by the `count` known keys. An unknown or repeated key is a fault. */
int wire_read_keys(pack_span map, const char *const *keys, int count, const char *whose,
                   pack_span *values, wire_fault *fault);

/* Arrays */

typedef struct {
    int axes;
    int sizes[WIRE_MAX_DEPTH];
} wire_shape;

/* The shape that a complex array claims, in either form. `name` is for the fault's message. */
int wire_read_shape(pack_span array, const char *name, wire_shape *shape, wire_fault *fault);

/* The finite entries of a complex array with that shape. */
int wire_read_complex(pack_span array, const char *name, const wire_shape *shape, double *entries,
                      wire_fault *fault);

/* Nested lists of exactly this shape, into every `stride`th double. With no axes, one number. */
int wire_read_reals(pack_span lists, const int *sizes, int axes, double *numbers, size_t stride);

void wire_write_complex(pack_writer *to, const int *sizes, int axes, const double *entries);
void wire_write_reals(pack_writer *to, const double *numbers, int count);

/* Requests */

/* The keys of a request. `info` takes those before WIRE_CHANNEL. */
typedef enum {
    WIRE_V,
    WIRE_OP,
    WIRE_ID,
    WIRE_CHANNEL,
    WIRE_SINR_DB,
    WIRE_NOISE_POWER,
    WIRE_METHOD,
    WIRE_ON_INFEASIBLE,
    WIRE_DEADLINE_MS,
    WIRE_ERROR_POWER,
    WIRE_OUTAGE,
    WIRE_SCENARIO,
    WIRE_STREAM,
    WIRE_KEYS
} wire_key;

/* A channel's sizes. Without a channel there are no users and no antennas. */
typedef struct {
    int is_batch, count, users, antennas;
} wire_sizes;

/* A stream is named by a number from zero, or by text. */
enum { WIRE_NO_STREAM = -2, WIRE_TEXT_STREAM = -1 };

/* What a server must know to queue a request. It points into the frame. */
typedef struct {
    pack_span values[WIRE_KEYS]; /* empty where absent or nil; an empty scenario too */
    int is_info;
    wire_sizes sizes;
    double deadline_ms; /* infinite for none */
    int64_t stream;
    pack_span stream_text;
} wire_header;

/* Returns 1, or 0 with a fault. Even then values[WIRE_ID] is empty or fit to be echoed. */
int wire_read_header(pack_span frame, wire_header *header, wire_fault *fault);

/* Checks the rest of a design request but its scenario. The arrays of `request` are laid out in
 * `room`, which holds wire_request_doubles(); a batch's have one more leading axis. */
size_t wire_request_doubles(wire_sizes sizes);
int wire_read_request(const wire_header *header, double *room, dfrc_request *request,
                      wire_fault *fault);

/* `stream` and `scenario` are packed values, or empty. */
void wire_write_request(pack_writer *to, uint64_t id, wire_sizes sizes, const dfrc_request *request,
                        double deadline_ms, pack_span stream, pack_span scenario);

/* Replies */

typedef struct {
    dfrc_status status;
    dfrc_design design;
    double *outage; /* K, or NULL */
    double solve_ms;
} wire_design;

/* Opens a reply with `v` and any `id`. The caller writes `pairs` more keys and values. */
void wire_write_head(pack_writer *to, pack_span id, size_t pairs);
void wire_write_error(pack_writer *to, pack_span id, const wire_fault *fault);

/* `sizes.antennas` is the scenario's in both. */
void wire_write_reply(pack_writer *to, pack_span id, wire_sizes sizes, const wire_design *designs);

/* Reads the designs that answer request `id` into the arrays that each of `designs` points to, and
 * computes their covariances. An `outage` becomes NULL where the reply has none. Returns 0 for
 * anything else, error replies included. */
int wire_read_reply(pack_span frame, uint64_t id, wire_sizes sizes, wire_design *designs);

#endif
