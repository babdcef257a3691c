#define _POSIX_C_SOURCE 200809L
#include "batch.h"

#include <math.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* Larger batches reach this file in parts whose size follows the threads; see native.py. */
#define MAX_RUN_ANTENNAS 32

double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static int expired(void *deadline) { return seconds_now() >= *(const double *)deadline; }

typedef struct workspace {
    struct workspace *below; /* on a shelf */
    size_t doubles;
    double room[];
} workspace;

static pthread_key_t workspace_key;
static void make_key(void) { pthread_key_create(&workspace_key, free); }

static workspace *own_workspace(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_key);
    return pthread_getspecific(workspace_key);
}

void borrow_workspace(shelf *from) {
    if (own_workspace() || !from->top || pthread_setspecific(workspace_key, from->top)) return;
    from->top = from->top->below, from->count--;
}

void return_workspace(shelf *to, int most) {
    workspace *own = own_workspace();
    if (!own) return;
    pthread_setspecific(workspace_key, NULL);
    if (to->count >= most) free(own);
    else own->below = to->top, to->top = own, to->count++;
}

void clear_shelf(shelf *self) {
    for (workspace *top; (top = self->top); self->count--) self->top = top->below, free(top);
}

double *thread_workspace(const dfrc_scenario *scenario, const dfrc_request *request,
                         size_t *doubles) {
    workspace *own = own_workspace();
    const size_t need =
        dfrc_goal_workspace_doubles(scenario, request->goal, request->users, request->path);
    if (!own || own->doubles < need) {
        free(own);
        own = malloc(sizeof *own + need * sizeof(double));
        pthread_setspecific(workspace_key, own);
        if (!own) return NULL;
        own->doubles = need;
    }
    *doubles = own->doubles;
    return own->room;
}

static void solve_item(const batch *work, size_t i, double *last, double *room, size_t doubles,
                       outcome *out) {
    const size_t k = (size_t)work->request.users, m = (size_t)work->scenario->antennas;
    const double start = seconds_now();
    double deadline = work->deadline;
    dfrc_request request = work->request;
    dfrc_design design = work->design;
    request.expired = deadline < INFINITY ? expired : NULL, request.clock = &deadline;
    if (k) {
        request.channel += i * 2 * k * m, request.sinr_db += i * k, request.noise_power += i * k;
        design.w_comm += i * 2 * m * k, design.sinr_db += i * k;
    }
    if (request.channel_error_power) request.channel_error_power += i * k;
    if (request.predicted_outage) request.predicted_outage += i * k;
    request.tracking = request.tracking ? request.tracking + i * work->tracking_doubles : last;
    design.w_radar += i * 2 * m * m, design.covariance += i * 2 * m * m;
    out->status = dfrc_solve(work->scenario, &request, &design, room, doubles);
    out->design = design;
    out->milliseconds = 1e3 * (seconds_now() - start);
}

/* Neighbouring subcarriers are alike, so without tracking each starts from the one before it, in
 * runs. Their length depends on the batch alone, so no answer depends on the number of threads. */
static size_t run_length(const batch *work) {
    const size_t length = work->count / 16;
    if (work->request.tracking || work->scenario->antennas > MAX_RUN_ANTENNAS || !length) return 1;
    return length < 12 ? length : 12;
}

typedef struct {
    const batch *work;
    outcome *outcomes;
    atomic_size_t next;
} queue;

/* A thread that gets no memory leaves the items to the others. */
static void *drain(void *shared) {
    queue *items = shared;
    const batch *work = items->work;
    const dfrc_request *request = &work->request;
    const size_t run = run_length(work);
    const size_t bytes =
        run == 1 ? 0
                 : sizeof(double) * dfrc_goal_tracking_doubles(work->scenario, request->goal,
                                                               request->users, request->path);
    size_t doubles;
    double *room = thread_workspace(work->scenario, request, &doubles);
    double *last = bytes ? malloc(bytes) : NULL;
    for (size_t i;
         room && (last || !bytes) && (i = atomic_fetch_add(&items->next, run)) < work->count;) {
        if (last) memset(last, 0, bytes);
        for (const size_t end = i + run; i < end && i < work->count; i++)
            solve_item(work, i, last, room, doubles, items->outcomes + i);
    }
    free(last);
    return NULL;
}

int solve_batch(const batch *work, size_t threads, outcome *outcomes) {
    queue items = {work, outcomes, 0};
    if (threads > work->count) threads = work->count;
    pthread_t *others = threads > 1 ? malloc((threads - 1) * sizeof *others) : NULL;
    size_t started = 0;
    while (others && started + 1 < threads &&
           !pthread_create(others + started, NULL, drain, &items))
        started++;
    drain(&items);
    while (started) pthread_join(others[--started], NULL);
    free(others);
    return items.next >= work->count;
}
