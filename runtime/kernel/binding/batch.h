/* Solve one channel or many, on threads, with workspaces that each thread keeps. Needs no GIL. */
#ifndef DFRC_BINDING_BATCH_H
#define DFRC_BINDING_BATCH_H

#include "dfrc.h"

/* Every array of `request` and `design` has `count` items along a first axis. */
typedef struct {
    const dfrc_scenario *scenario;
    dfrc_request request; /* its `expired` and `clock` come from `deadline` */
    dfrc_design design;
    size_t count;
    size_t tracking_doubles; /* of one item */
    double deadline;         /* by seconds_now(); infinite for none */
} batch;

typedef struct {
    dfrc_status status;
    dfrc_design design;
    double milliseconds;
} outcome;

/* CLOCK_MONOTONIC, as Python's time.monotonic. */
double seconds_now(void);

/* This thread's workspace, grown to fit, and its size. NULL if memory ran out. */
double *thread_workspace(const dfrc_scenario *scenario, const dfrc_request *request,
                         size_t *doubles);

/* Threads that take turns can share their workspaces, under a lock of their own. One borrows from
 * the `shelf` before it solves, and returns what it has after. More than `most` are not kept. */
typedef struct {
    struct workspace *top;
    int count;
} shelf;

void borrow_workspace(shelf *from);
void return_workspace(shelf *to, int most);
void clear_shelf(shelf *self);

/* On this thread and up to `threads` - 1 others. Returns 0 if memory ran out. */
int solve_batch(const batch *work, size_t threads, outcome *outcomes);

#endif
