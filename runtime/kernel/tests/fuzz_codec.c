/* Fuzz all that reads the network: the codec, and dfrc-server's comparison of scenarios.
 *
 *     fuzz_codec SEEDS INPUTS
 *
 * SEEDS is a file of messages, back to back. benchmarks/fuzz.py builds this under the sanitizers,
 * with the code under test reporting its branches; an input that takes a new one is kept and
 * mutated further. The same arguments give the same run.
 */
#include <assert.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "server/program/program.h"

#define MOST_BYTES 2048
#define MOST_KEPT 8192
#define MOST_DOUBLES 20000 /* of a channel that a frame may claim to be followed further */
#define EDGES (1 << 16)

static uint8_t seen[EDGES];
static size_t edges, previous;

void __sanitizer_cov_trace_pc(void) {
    const size_t here = (uintptr_t)__builtin_return_address(0) - (uintptr_t)pack_next;
    uint8_t *edge = seen + (here ^ previous) % EDGES;
    edges += !*edge, *edge = 1, previous = here * 31;
}

static size_t below(size_t limit) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (size_t)(state >> 33) % limit;
}

typedef struct {
    uint8_t bytes[MOST_BYTES];
    size_t size;
} input;

static input kept[MOST_KEPT];
static size_t kept_count, requests, replies;

static void splice(input *self, size_t at, size_t removed, const uint8_t *bytes, size_t size) {
    if (self->size - removed + size > MOST_BYTES) return;
    memmove(self->bytes + at + size, self->bytes + at + removed, self->size - at - removed);
    if (size) memcpy(self->bytes + at, bytes, size);
    self->size += size - removed;
}

/* A whole value somewhere in an input, or an empty span. */
static pack_span any_value(const input *self) {
    pack_span rest = {self->bytes, self->size};
    for (size_t skipped = below(8 << below(5)); skipped; skipped--) pack_next(&rest);
    return pack_take(&rest);
}

static void mutate(input *self) {
    static const double numbers[] = {0,   1,    -1,    4,      0.5,    33,       129, 4097,
                                     1e9, 1e19, 1e308, 5e-324, -100.5, INFINITY, NAN};
    const size_t at = below(self->size + 1), some = below(self->size - at + 1) % 9;
    uint8_t fresh[9] = {(uint8_t)below(256), (uint8_t)below(256), (uint8_t)below(256)};
    pack_writer to = {fresh, sizeof fresh, 0};
    const size_t kind = below(8);
    if (kind < 4) {
        if (kind == 0) splice(self, at, at < self->size, fresh, 1);
        if (kind == 1 && at < self->size) self->bytes[at] ^= (uint8_t)(1 << below(8));
        if (kind == 2) splice(self, at, some, fresh, below(4));
        if (kind == 3) splice(self, at, below(8) ? some : self->size - at, NULL, 0);
        return;
    }
    /* The rest leave the frame well formed. */
    const pack_span old = any_value(self);
    pack_span value = any_value(kept + below(kept_count));
    if (kind == 4) pack_double(&to, numbers[below(sizeof numbers / sizeof *numbers)]);
    if (kind == 5) pack_count(&to, below(2) ? below(6) : (uint64_t)1 << below(64));
    if (to.size) value = (pack_span){fresh, to.size};
    if (old.size && value.size)
        splice(self, (size_t)(old.at - self->bytes), old.size, value.at, value.size);
}

static void check_error_reply(pack_span id, const wire_fault *fault) {
    uint8_t frame[600];
    pack_writer to = {frame, sizeof frame, 0};
    wire_write_error(&to, id, fault);
    assert(to.size <= to.capacity);
    pack_span rest = {frame, to.size};
    const pack_item message = pack_peek(pack_find(pack_find(rest, "error"), "message"));
    assert(message.size && pack_is_utf8(message) && pack_take(&rest).size == to.size);
}

/* What was read is in range, and is the same when written and read again. */
static void check_request(const wire_header *header, const dfrc_request *request) {
    const wire_sizes sizes = header->sizes;
    const size_t rows = (size_t)(sizes.count * sizes.users),
                 entries = rows * (size_t)sizes.antennas;
    for (size_t i = 0; i < 2 * entries; i++) assert(isfinite(request->channel[i]));
    for (size_t i = 0; i < rows; i++)
        assert(fabs(request->sinr_db[i]) <= DFRC_MAX_SINR_DB && request->noise_power[i] > 0);
    const pack_span stream = header->values[WIRE_STREAM], fields = header->values[WIRE_SCENARIO];
    pack_writer to = {0};
    wire_write_request(&to, 7, sizes, request, header->deadline_ms, stream, fields);
    to = (pack_writer){malloc(to.size), to.size, 0};
    wire_write_request(&to, 7, sizes, request, header->deadline_ms, stream, fields);
    wire_header again;
    wire_fault fault;
    dfrc_request copy;
    double *room = malloc(wire_request_doubles(sizes) * sizeof *room);
    assert(wire_read_header((pack_span){to.data, to.size}, &again, &fault));
    assert(!memcmp(&again.sizes, &sizes, sizeof sizes) && again.stream == header->stream);
    assert(wire_read_request(&again, room, &copy, &fault));
    assert(copy.method == request->method && copy.reduce == request->reduce);
    assert(!copy.channel_error_power == !request->channel_error_power);
    const size_t doubles = 2 * entries + (copy.channel_error_power ? 3 : 2) * rows;
    assert(!memcmp(room, request->channel, doubles * sizeof *room));
    free(room), free(to.data), requests++;
}

static void try_as_request(pack_span frame) {
    wire_header header;
    wire_fault fault;
    dfrc_request request;
    int is_good = wire_read_header(frame, &header, &fault);
    const size_t doubles = wire_request_doubles(header.sizes);
    if (is_good && !header.is_info && doubles <= MOST_DOUBLES) {
        double *room = malloc(doubles * sizeof *room);
        is_good = wire_read_request(&header, room, &request, &fault);
        if (is_good) check_request(&header, &request);
        is_good = is_good && is_exported(&header, &fault);
        free(room);
    }
    if (!is_good) check_error_reply(header.values[WIRE_ID], &fault);
}

/* As the seeds' replies are: id 7, two users, four antennas, and two subcarriers in a batch. */
static void try_as_reply(pack_span frame) {
    static double w_comm[2][16], w_radar[2][32], covariance[2][32], sinr_db[2][2], outage[2][2];
    for (int count = 1; count <= 2; count++) {
        wire_design designs[2];
        /* The last item ends where its arrays do, so that the sanitizer sees any overrun. */
        for (int i = 0, row = 2 - count; i < count; i++, row++)
            designs[i] = (wire_design){
                .design = {w_comm[row], w_radar[row], covariance[row], sinr_db[row], 0, 0, 0, 0},
                .outage = outage[row]};
        replies += (size_t)wire_read_reply(frame, 7, (wire_sizes){count - 1, count, 2, 4}, designs);
    }
}

static void try_input(const input *self) {
    uint8_t *exact = malloc(self->size);
    if (self->size) memcpy(exact, self->bytes, self->size);
    try_as_request((pack_span){exact, self->size});
    try_as_reply((pack_span){exact, self->size});
    free(exact);
}

int main(int argc, char **argv) {
    static uint8_t seeds[1 << 18];
    FILE *file = argc == 3 ? fopen(argv[1], "rb") : NULL;
    if (!file) return fputs("usage: fuzz_codec SEEDS INPUTS\n", stderr), 2;
    pack_span rest = {seeds, fread(seeds, 1, sizeof seeds, file)};
    fclose(file);
    for (pack_span seed; (seed = pack_take(&rest)).size; try_input(kept + kept_count++)) {
        assert(seed.size <= MOST_BYTES);
        splice(kept + kept_count, 0, 0, seed.at, seed.size);
    }
    const size_t inputs = strtoul(argv[2], NULL, 10), seed_count = kept_count;
    for (size_t done = 0; done < inputs; done++) {
        input next = kept[below(below(2) ? seed_count : kept_count)];
        for (size_t left = 1 + below(3); left; left--) mutate(&next);
        const size_t before = edges;
        try_input(&next);
        if (edges > before && kept_count < MOST_KEPT) kept[kept_count++] = next;
    }
    printf("{\"inputs\": %zu, \"good_requests\": %zu, \"good_replies\": %zu, \"edges\": %zu}\n",
           inputs, requests, replies, edges);
    return 0;
}
