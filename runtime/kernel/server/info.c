/* What the server has answered, and how fast. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "binding/batch.h"
#include "state.h"

/* All of the reply but its description. */
#define INFO_BYTES 2048

const double SERVER_BUCKETS_S[SERVER_BUCKETS] = {1e-4,  2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01,
                                                 0.025, 0.05,   0.1,  0.25, 1,      10,   INFINITY};

void count_reply(counters *self, const job *answered, double seconds) {
    int designs = 0, bucket = 0;
    for (int code = 0; code < WIRE_CODES; code++)
        self->errors[code] += (uint64_t)answered->errors[code];
    for (int status = 0; status < WIRE_STATUSES; status++) {
        self->statuses[status] += (uint64_t)answered->statuses[status];
        designs += answered->statuses[status];
    }
    if (!designs) return;
    while (seconds > SERVER_BUCKETS_S[bucket]) bucket++;
    self->buckets[bucket]++, self->total_s += seconds;
    self->recent_s[self->timed++ % RECENT_REPLIES] = seconds;
}

static void put(pack_writer *to, const char *key, uint64_t count) {
    pack_text(to, key), pack_count(to, count);
}

static void write_limits(pack_writer *to, const server_options *options) {
    const struct {
        const char *key;
        size_t most;
    } limits[] = {{"antennas", (size_t)options->most_antennas},
                  {"users", (size_t)options->most_users},
                  {"batch", WIRE_MAX_BATCH},
                  {"targets", DFRC_MAX_TARGETS},
                  {"grid_points", (size_t)options->most_grid_points},
                  {"request_bytes", WIRE_MAX_REQUEST_BYTES},
                  {"frame_bytes", WIRE_MAX_FRAME_BYTES},
                  {"reply_bytes", WIRE_MAX_REPLY_BYTES},
                  {"values", WIRE_MAX_VALUES},
                  {"depth", WIRE_MAX_DEPTH},
                  {"name_bytes", WIRE_MAX_NAME_BYTES},
                  {"queue", (size_t)options->queue},
                  {"queue_bytes", options->queue_bytes},
                  {"streams", options->streams},
                  {"stream_bytes", options->stream_bytes},
                  {"scenarios", options->scenarios},
                  {"scenario_bytes", options->scenario_bytes}};
    const size_t count = sizeof limits / sizeof *limits;
    pack_map(to, count);
    for (size_t i = 0; i < count; i++) put(to, limits[i].key, limits[i].most);
}

static void write_counters(pack_writer *to, const counters *counted) {
    uint64_t errors = 0;
    pack_map(to, 4);
    put(to, "requests", counted->requests);
    pack_text(to, "by_status"), pack_map(to, WIRE_STATUSES + 1);
    for (int i = 0; i < WIRE_STATUSES; i++) put(to, WIRE_STATUS_NAMES[i], counted->statuses[i]);
    for (int i = 0; i < WIRE_CODES; i++) errors += counted->errors[i];
    put(to, "error", errors);
    pack_text(to, "by_error"), pack_map(to, WIRE_CODES);
    for (int i = 0; i < WIRE_CODES; i++) put(to, WIRE_CODE_NAMES[i], counted->errors[i]);
    put(to, "dropped", counted->dropped);
}

static int ascending(const void *a, const void *b) {
    const double first = *(const double *)a, second = *(const double *)b;
    return (first > second) - (first < second);
}

static void write_latency(pack_writer *to, const counters *counted) {
    static const char *const names[] = {"p50", "p90", "p99", "max"};
    static const size_t percents[] = {50, 90, 99, 100};
    const size_t count = counted->timed < RECENT_REPLIES ? (size_t)counted->timed : RECENT_REPLIES;
    double ordered[RECENT_REPLIES];
    memcpy(ordered, counted->recent_s, count * sizeof *ordered);
    qsort(ordered, count, sizeof *ordered, ascending);
    pack_map(to, 4);
    for (int i = 0; i < 4; i++) {
        pack_text(to, names[i]);
        if (count) pack_double(to, 1e3 * ordered[(percents[i] * count + 99) / 100 - 1]);
        else pack_nil(to);
    }
}

static void write_load(pack_writer *to, server *self) {
    size_t count, bytes;
    pack_map(to, 6);
    put(to, "running", (uint64_t)(self->backlog.running[0] + self->backlog.running[1]));
    put(to, "waiting", (uint64_t)self->backlog.waiting);
    cache_measure(&self->streams, &count, &bytes);
    put(to, "streams", count), put(to, "stream_bytes", bytes);
    cache_measure(&self->scenarios, &count, &bytes);
    put(to, "scenarios", count), put(to, "scenario_bytes", bytes);
}

uint8_t *pack_info(server *self, pack_span id, int with_histogram, size_t *size) {
    pack_span description = self->options.description;
    const size_t capacity = INFO_BYTES + description.size;
    pack_writer writer = {malloc(capacity), capacity, 0}, *to = &writer;
    if (!writer.data) return NULL;
    wire_write_head(to, id, pack_next(&description).size + 7 + (size_t)with_histogram);
    pack_text(to, "status"), pack_text(to, "ok");
    pack_raw(to, description.at, description.size);
    put(to, "workers", (uint64_t)self->options.workers);
    pack_text(to, "uptime_s"), pack_double(to, seconds_now() - self->started);
    pack_text(to, "limits"), write_limits(to, &self->options);
    pack_text(to, "counters"), write_counters(to, &self->counters);
    pack_text(to, "latency_ms"), write_latency(to, &self->counters);
    pack_text(to, "load"), write_load(to, self);
    if (with_histogram) {
        pack_text(to, "histogram"), pack_array(to, SERVER_BUCKETS + 1);
        for (int i = 0; i < SERVER_BUCKETS; i++) pack_count(to, self->counters.buckets[i]);
        pack_double(to, self->counters.total_s);
    }
    if (writer.size <= capacity) return *size = writer.size, writer.data;
    free(writer.data);
    return NULL;
}

uint8_t *server_report(server *self, size_t *size) {
    pthread_mutex_lock(&self->lock);
    uint8_t *report = pack_info(self, (pack_span){0}, 1, size);
    pthread_mutex_unlock(&self->lock);
    return report;
}
