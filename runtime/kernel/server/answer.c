/* From a job to its reply, with the scenarios and streams that outlive it. No lock is held. */
#include <stdlib.h>

#include "binding/batch.h"
#include "state.h"

#define QUICK_MS 0.5

typedef struct {
    size_t subcarriers, doubles;
    double memory[];
} stream;

double *server_tracking(server *self, job *open, size_t subcarriers, size_t doubles) {
    const wire_header *header = &open->header;
    /* Only a job with a place has its stream to itself. */
    if (header->stream == WIRE_NO_STREAM || !open->has_place) return NULL;
    if (!open->stream)
        open->stream = cache_find(&self->streams, header->stream, header->stream_text);
    stream *kept = open->stream ? cache_value(open->stream) : NULL;
    if (kept && kept->subcarriers == subcarriers && kept->doubles == doubles) return kept->memory;
    cache_unpin(&self->streams, open->stream);
    const size_t bytes = subcarriers * doubles * sizeof(double);
    open->stream = cache_add(&self->streams, header->stream, header->stream_text, NULL,
                             sizeof *kept + bytes, bytes);
    if (!open->stream) return NULL;
    kept = cache_value(open->stream);
    kept->subcarriers = subcarriers, kept->doubles = doubles;
    return kept->memory;
}

void server_keep(server *self, int antennas, pack_span overrides, const server_scenario *scenario,
                 size_t bytes) {
    server_scenario own = *scenario;
    cache_entry *entry =
        cache_add(&self->scenarios, antennas, overrides, &own, sizeof own, bytes + overrides.size);
    if (!entry) self->host.release(&own);
    cache_unpin(&self->scenarios, entry);
}

/* After a pass that measured the reply, gives the writer room for it. */
static int make_room(job *open, pack_writer *to) {
    open->reply = malloc(open->reply_size = to->size);
    *to = (pack_writer){open->reply, open->reply ? open->reply_size : 0, 0};
    return open->reply != NULL;
}

void server_refuse(job *open) {
    pack_writer to = {0};
    wire_write_error(&to, open->header.values[WIRE_ID], &open->fault);
    if (make_room(open, &to)) wire_write_error(&to, open->header.values[WIRE_ID], &open->fault);
    open->errors[open->fault.code] = 1;
}

static int out_of_memory(job *open) {
    return wire_fail(&open->fault, WIRE_TOO_LARGE,
                     "the service has too little memory for this request");
}

static int reply_with(job *open, const batch *work, const outcome *outcomes, wire_design *designs) {
    wire_sizes sizes = open->header.sizes;
    sizes.antennas = work->scenario->antennas;
    double *outage = work->request.predicted_outage;
    for (int i = 0; i < sizes.count; i++) {
        if (outcomes[i].status == DFRC_BAD_INPUT)
            return wire_fail(&open->fault, WIRE_UNSUPPORTED, "the solver refused this request");
        designs[i] =
            (wire_design){outcomes[i].status, outcomes[i].design,
                          outage ? outage + i * sizes.users : NULL, outcomes[i].milliseconds};
    }
    pack_writer to = {0};
    wire_write_reply(&to, open->header.values[WIRE_ID], sizes, designs);
    if (!make_room(open, &to)) return out_of_memory(open);
    wire_write_reply(&to, open->header.values[WIRE_ID], sizes, designs);
    for (int i = 0; i < sizes.count; i++) open->statuses[designs[i].status]++;
    return 1;
}

/* Past its deadline, nothing is started. */
static int solve(server *self, job *open, batch *work, outcome *outcomes) {
    dfrc_request *request = &work->request;
    if (seconds_now() >= work->deadline) {
        for (size_t i = 0; i < work->count; i++) outcomes[i] = (outcome){.status = DFRC_TIMEOUT};
        return 1;
    }
    if (open->header.stream != WIRE_NO_STREAM) {
        work->tracking_doubles = dfrc_goal_tracking_doubles(work->scenario, request->goal,
                                                            request->users, request->path);
        request->tracking = server_tracking(self, open, work->count, work->tracking_doubles);
    }
    return solve_batch(work, (size_t)self->options.workers, outcomes) || out_of_memory(open);
}

int server_design(server *self, job *open, const server_scenario *scenario) {
    const wire_sizes sizes = open->header.sizes;
    const size_t count = (size_t)sizes.count, m = (size_t)scenario->scenario->antennas;
    const size_t rows = count * (size_t)sizes.users, square = 2 * count * m * m;
    const size_t inputs = wire_request_doubles(sizes), outputs = 2 * (rows * m + square + rows);
    double *room = malloc((inputs + outputs) * sizeof *room);
    outcome *outcomes = malloc(count * sizeof *outcomes);
    wire_design *designs = malloc(count * sizeof *designs);
    batch work = {.scenario = scenario->scenario, .count = count, .deadline = open->deadline};
    int done = room && outcomes && designs
                   ? wire_read_request(&open->header, room, &work.request, &open->fault)
                   : out_of_memory(open);
    if (done) {
        dfrc_design *design = &work.design;
        design->w_comm = room + inputs;
        design->w_radar = design->w_comm + 2 * rows * m;
        design->covariance = design->w_radar + square;
        design->sinr_db = design->covariance + square;
        if (work.request.channel_error_power)
            work.request.predicted_outage = design->sinr_db + rows;
        work.request.goal = scenario->goal, work.request.path = self->options.path;
        done = solve(self, open, &work, outcomes) && reply_with(open, &work, outcomes, designs);
    }
    open->is_quick = done && count == 1 && outcomes->milliseconds < QUICK_MS;
    free(room), free(outcomes), free(designs);
    return done;
}

void answer_job(server *self, job *open) {
    const wire_header *header = &open->header;
    cache_entry *entry = open->has_header ? cache_find(&self->scenarios, header->sizes.antennas,
                                                       header->values[WIRE_SCENARIO])
                                          : NULL;
    const server_scenario *known = entry ? cache_value(entry) : NULL;
    if (!known || !known->scenario || !server_design(self, open, known))
        self->host.answer(self->host.self, open, known);
    cache_unpin(&self->scenarios, entry);
    cache_unpin(&self->streams, open->stream);
}
