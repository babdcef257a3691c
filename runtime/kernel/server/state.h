/* What the files of this folder share of a server. */
#ifndef DFRC_SERVER_STATE_H
#define DFRC_SERVER_STATE_H

#include "backlog.h"
#include "binding/batch.h"
#include "cache.h"
#include "port.h"
#include "server.h"

/* Quantiles are of this many recent replies. */
#define RECENT_REPLIES 4096

typedef struct {
    uint64_t requests;
    uint64_t dropped; /* requests whose client had gone, or had stopped reading */
    uint64_t statuses[WIRE_STATUSES], errors[WIRE_CODES];
    uint64_t timed, buckets[SERVER_BUCKETS];
    double total_s, recent_s[RECENT_REPLIES];
} counters;

struct server {
    server_options options;
    server_host host;
    double started;
    cache streams, scenarios;

    pthread_mutex_t lock; /* around all that follows */
    port port;
    backlog backlog;
    counters counters;
    shelf workspaces;
    int busy; /* threads that hold a job, with a place or without */
    int is_stopping;
    const void *spinner; /* the thread that last solved */
};

/* answer.c: sets the reply, with no lock held. */
void answer_job(server *self, job *open);

/* info.c: both need the lock. Only designs count towards the latency. */
void count_reply(counters *self, const job *answered, double seconds);
uint8_t *pack_info(server *self, pack_span id, int with_histogram, size_t *size);

#endif
