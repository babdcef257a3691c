/* Which requests may wait, and which runs next. The caller holds one lock around all of it.
 *
 * Clients take turns, and each one's jobs start in the order that they came. Small and large jobs
 * each have `workers` places to run in, so a small one never waits for another client's large one.
 * A client runs at most `workers` jobs, and a stream one.
 */
#ifndef DFRC_SERVER_BACKLOG_H
#define DFRC_SERVER_BACKLOG_H

#include "job.h"

/* Set the first three, `next_deadline` to infinity, and the rest to zero. */
typedef struct {
    int workers, capacity;
    size_t capacity_bytes;
    double next_deadline; /* no waiting job expires before this */
    int waiting, running[2];
    size_t bytes;
    struct line *lines; /* one a client that has a job, the next to be served first */
    job *started;
} backlog;

/* Queues a job, unless its client already holds as much of the queue as is still free. So one
 * client can fill half of it and two a third each, which leaves room for newcomers. */
int backlog_add(backlog *self, job *arrival);

/* The next job to run, or NULL. Once started, it keeps its place until backlog_finish. */
job *backlog_start(backlog *self);
const job *backlog_peek(backlog *self);
void backlog_finish(backlog *self, job *done);

/* Each takes one waiting job out, or gives NULL: one whose deadline has passed, or a client's. */
job *backlog_take_late(backlog *self, double now);
job *backlog_take_of(backlog *self, pack_span client);

#endif
