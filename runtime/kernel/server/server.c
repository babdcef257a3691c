/* The server's threads.
 *
 * They are all alike: the one that reads a request also solves it and sends the reply, since each
 * hand-over between threads would add tens of microseconds. There is one more thread than may solve
 * at once, so one is always free to read, refuse, expire and answer `info`.
 */
#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "binding/batch.h"
#include "state.h"

/* Requests that one thread reads before it starts one, or the others get a turn with the lock. */
#define READ_AT_ONCE 32
/* Replies that may leave together, while at least LONG_QUEUE requests wait. */
#define SENT_TOGETHER 4
#define LONG_QUEUE 16
/* A solve's time grows about as antennas cubed. This much takes a few milliseconds. */
#define LARGE_WORK 20000

server *server_open(const libzmq *zmq, void *socket, const server_options *options,
                    const server_host *host) {
    server *self = calloc(1, sizeof *self);
    if (!self) return NULL;
    self->options = *options, self->host = *host, self->started = seconds_now();
    self->backlog = (backlog){.workers = options->workers,
                              .capacity = options->queue,
                              .capacity_bytes = options->queue_bytes,
                              .next_deadline = INFINITY};
    self->streams.most = options->streams, self->streams.most_bytes = options->stream_bytes;
    self->scenarios.most = options->scenarios, self->scenarios.most_bytes = options->scenario_bytes;
    self->scenarios.release = host->release;
    pthread_mutex_init(&self->lock, NULL);
    pthread_mutex_init(&self->streams.lock, NULL), pthread_mutex_init(&self->scenarios.lock, NULL);
    if (port_open(&self->port, zmq, socket)) return self;
    const int cause = errno;
    server_close(self);
    errno = cause;
    return NULL;
}

void server_close(server *self) {
    port_close(&self->port);
    cache_close(&self->streams), cache_close(&self->scenarios);
    clear_shelf(&self->workspaces);
    pthread_mutex_destroy(&self->lock);
    free(self);
}

void server_stop(server *self) {
    pthread_mutex_lock(&self->lock);
    self->is_stopping = 1;
    pthread_mutex_unlock(&self->lock);
    port_wake(&self->port);
}

/* Sends the reply, and ends the job. */
static void deliver(server *self, job *answered) {
    if (!port_send(&self->port, answered)) {
        self->counters.dropped++;
        for (job *other; (other = backlog_take_of(&self->backlog, answered->client));) {
            self->counters.dropped++;
            port_discard(&self->port, other);
        }
    }
    count_reply(&self->counters, answered, seconds_now() - answered->arrived);
    port_discard(&self->port, answered);
}

static void refuse(server *self, job *open, wire_code code, const char *message) {
    wire_fail(&open->fault, code, "%s", message);
    server_refuse(open);
    deliver(self, open);
}

static int is_large(const wire_header *header) {
    /* A change to any of these may call for a slow factorisation. */
    static const char *const geometry[] = {"positions_wavelengths", "elements_wavelengths", "panel",
                                           "grid_deg", "grid_vectors"};
    const int64_t size = header->sizes.antennas > 8 ? header->sizes.antennas : 8;
    /* Without a channel, the size is the scenario's, which may not be built yet. */
    if (!header->sizes.users || header->sizes.count * size * size * size > LARGE_WORK) return 1;
    pack_span fields = header->values[WIRE_SCENARIO];
    for (uint32_t left = pack_next(&fields).size; left; left--) {
        const int is_geometry = pack_choice(pack_peek(pack_take(&fields)), geometry,
                                            sizeof geometry / sizeof *geometry);
        if (pack_peek(pack_take(&fields)).kind != PACK_NIL && is_geometry >= 0) return 1;
    }
    return 0;
}

static void enqueue(server *self, job *arrival) {
    if (self->is_stopping) refuse(self, arrival, WIRE_BUSY, "the service is stopping");
    else if (!backlog_add(&self->backlog, arrival))
        refuse(self, arrival, WIRE_BUSY,
               "the service's queue is full; try again, or send less at once");
}

/* Answers or queues a request, unless the host must screen it first. Returns whether it did. */
static int admit(server *self, job *arrival) {
    wire_header *header = &arrival->header;
    self->counters.requests++;
    arrival->has_header = wire_read_header(arrival->frame, header, &arrival->fault);
    if (!arrival->is_one_frame) {
        refuse(self, arrival, WIRE_BAD_REQUEST, "a request must be one frame");
    } else if (!arrival->has_header && self->host.screen) {
        arrival->is_large = 1, arrival->deadline = INFINITY, header->stream = WIRE_NO_STREAM;
        return 0;
    } else if (!arrival->has_header) {
        server_refuse(arrival);
        deliver(self, arrival);
    } else if (header->is_info) {
        arrival->reply = pack_info(self, header->values[WIRE_ID], 0, &arrival->reply_size);
        deliver(self, arrival);
    } else {
        arrival->is_large = is_large(header);
        arrival->deadline = arrival->arrived + header->deadline_ms / 1e3;
        enqueue(self, arrival);
    }
    return 1;
}

/* Reads what has arrived, and gives a job to work on if there is one. A job that has expired, or
 * is to be screened, needs no place. */
static job *next_job(server *self) {
    backlog *queue = &self->backlog;
    job *next = NULL;
    int is_drained = 0;
    for (int reads = 0; !next && !is_drained && reads < READ_AT_ONCE; reads++) {
        if (queue->next_deadline < INFINITY && (next = backlog_take_late(queue, seconds_now())))
            break;
        job *arrival = port_receive(&self->port);
        is_drained = !arrival;
        if (arrival && !admit(self, arrival)) next = arrival;
    }
    while (!next && (next = backlog_start(queue)) &&
           port_unread_bytes(&self->port, next->client) >= self->options.unread_bytes) {
        backlog_finish(queue, next);
        refuse(self, next, WIRE_BUSY, "this client has too many replies unread; read them");
        next = NULL, is_drained = 0;
    }
    /* Leave another thread to read on, to start the next job, or to watch its deadline. */
    if (!is_drained || (next && (queue->next_deadline < INFINITY || backlog_peek(queue))))
        port_wake(&self->port);
    return next;
}

/* One thread's replies that wait to leave together, and the job that they wait for. */
typedef struct {
    job *answered[SENT_TOGETHER];
    int count;
    const job *awaited;
} outbox;

static void send_all(server *self, outbox *replies) {
    for (int i = 0; i < replies->count; i++) deliver(self, replies->answered[i]);
    replies->count = 0;
}

/* Waking ZeroMQ's threads for each reply costs a good part of a quick solve. So behind a long
 * queue, a reply without a deadline waits for the next job, if that is its client's and much the
 * same. */
static const job *worth_awaiting(server *self, const job *done) {
    if (self->backlog.waiting < LONG_QUEUE || !done->is_quick || done->deadline < INFINITY)
        return NULL;
    const job *next = backlog_peek(&self->backlog);
    const int is_alike =
        next && next->has_header && pack_equal(next->client, done->client) &&
        !memcmp(&next->header.sizes, &done->header.sizes, sizeof done->header.sizes) &&
        pack_equal(next->header.values[WIRE_SCENARIO], done->header.values[WIRE_SCENARIO]);
    return is_alike ? next : NULL;
}

/* Entered and left with the lock. */
static void work_on(server *self, job *open, outbox *replies) {
    const int is_screened = !open->has_header && !open->has_place;
    self->busy++;
    borrow_workspace(&self->workspaces);
    pthread_mutex_unlock(&self->lock);
    if (is_screened) self->host.screen(self->host.self, open);
    else answer_job(self, open);
    pthread_mutex_lock(&self->lock);
    return_workspace(&self->workspaces, self->options.workers);
    self->busy--;
    if (open->has_place) backlog_finish(&self->backlog, open);
    if (is_screened && !open->reply) {
        enqueue(self, open);
        return;
    }
    replies->answered[replies->count++] = open;
    replies->awaited = replies->count < SENT_TOGETHER ? worth_awaiting(self, open) : NULL;
    if (!replies->awaited) send_all(self, replies);
}

void server_work(server *self) {
    outbox replies = {0};
    double spin_until = 0;
    pthread_mutex_lock(&self->lock);
    for (;;) {
        job *open = next_job(self);
        if (replies.count && (open != replies.awaited || !open->has_place)) {
            send_all(self, &replies);
            port_wake(&self->port);
        }
        if (open) {
            work_on(self, open, &replies);
            self->spinner = &spin_until;
            if (self->options.spin_s > 0) spin_until = seconds_now() + self->options.spin_s;
            continue;
        }
        const int is_idle = !self->backlog.waiting && !self->busy;
        if (is_idle && self->is_stopping) break;
        const int spins = is_idle && self->spinner == &spin_until && seconds_now() < spin_until;
        const double deadline = self->backlog.next_deadline;
        if (spins) port_mute(&self->port);
        pthread_mutex_unlock(&self->lock);
        if (spins) port_spin(&self->port, spin_until);
        else port_wait(&self->port, deadline);
        pthread_mutex_lock(&self->lock);
    }
    self->spinner = NULL;
    pthread_mutex_unlock(&self->lock);
    port_wake(&self->port);
}
