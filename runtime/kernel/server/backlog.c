#include "backlog.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* One client's waiting jobs, and how many of its jobs are running. */
typedef struct line {
    struct line *next;
    job *first, **end;
    int waiting, running;
    size_t bytes, client_size;
    uint8_t client[];
} line;

/* The link to a client's line, or the empty one after the last line. */
static line **find(backlog *self, pack_span client) {
    line **link = &self->lines;
    while (*link && !pack_equal(client, (pack_span){(*link)->client, (*link)->client_size}))
        link = &(*link)->next;
    return link;
}

static void drop_if_idle(line **link) {
    line *own = *link;
    if (own->waiting || own->running) return;
    *link = own->next;
    free(own);
}

int backlog_add(backlog *self, job *arrival) {
    line **link = find(self, arrival->client), *own = *link;
    const size_t size = arrival->frame.size;
    if ((own ? own->waiting : 0) + self->waiting >= self->capacity ||
        (own ? own->bytes : 0) + self->bytes + size > self->capacity_bytes)
        return 0;
    if (!own) {
        if (!(own = *link = calloc(1, sizeof *own + arrival->client.size))) return 0;
        own->end = &own->first, own->client_size = arrival->client.size;
        memcpy(own->client, arrival->client.at, own->client_size);
    }
    arrival->next = NULL, *own->end = arrival, own->end = &arrival->next;
    own->waiting++, self->waiting++;
    own->bytes += size, self->bytes += size;
    if (arrival->deadline < self->next_deadline) self->next_deadline = arrival->deadline;
    return 1;
}

static job *take(backlog *self, line *own, job **link) {
    job *taken = *link;
    if (!(*link = taken->next)) own->end = link;
    own->waiting--, self->waiting--;
    own->bytes -= taken->frame.size, self->bytes -= taken->frame.size;
    if (!self->waiting) self->next_deadline = INFINITY;
    return taken;
}

static int stream_is_running(const backlog *self, const wire_header *header) {
    if (header->stream == WIRE_NO_STREAM) return 0;
    for (const job *other = self->started; other; other = other->next)
        if (other->header.stream == header->stream &&
            pack_equal(other->header.stream_text, header->stream_text))
            return 1;
    return 0;
}

/* The link to the first line whose first job can start now. */
static line **ready(backlog *self) {
    for (line **link = &self->lines; self->waiting && *link; link = &(*link)->next) {
        const job *first = (*link)->first;
        if (first && (*link)->running < self->workers &&
            self->running[first->is_large] < self->workers &&
            !stream_is_running(self, &first->header))
            return link;
    }
    return NULL;
}

const job *backlog_peek(backlog *self) {
    line **link = ready(self);
    return link ? (*link)->first : NULL;
}

job *backlog_start(backlog *self) {
    line **link = ready(self);
    if (!link) return NULL;
    line *own = *link;
    for (*link = own->next; *link;) link = &(*link)->next;
    *link = own, own->next = NULL;
    job *started = take(self, own, &own->first);
    started->next = self->started, self->started = started;
    started->has_place = 1;
    own->running++, self->running[started->is_large]++;
    return started;
}

void backlog_finish(backlog *self, job *done) {
    job **place = &self->started;
    while (*place != done) place = &(*place)->next;
    *place = done->next;
    line **link = find(self, done->client);
    (*link)->running--, self->running[done->is_large]--;
    drop_if_idle(link);
}

job *backlog_take_late(backlog *self, double now) {
    if (now < self->next_deadline) return NULL;
    double next = INFINITY;
    for (line **link = &self->lines; *link; link = &(*link)->next)
        for (job **place = &(*link)->first; *place; place = &(*place)->next) {
            next = fmin(next, (*place)->deadline);
            if (next > now) continue;
            job *late = take(self, *link, place);
            drop_if_idle(link);
            return late;
        }
    self->next_deadline = next;
    return NULL;
}

job *backlog_take_of(backlog *self, pack_span client) {
    line **link = find(self, client);
    if (!*link || !(*link)->first) return NULL;
    job *taken = take(self, *link, &(*link)->first);
    drop_if_idle(link);
    return taken;
}
