/* The service of docs/service.md, inside a host: `dfrc serve`, or the exported dfrc-server.
 *
 * It reads the socket, queues, solves and replies. The host binds and secures the socket, lends the
 * threads, knows the scenarios, and answers whatever the codec does not take.
 */
#ifndef DFRC_SERVER_SERVER_H
#define DFRC_SERVER_SERVER_H

#include "job.h"

typedef struct server server;

typedef struct {
    const dfrc_scenario *scenario; /* NULL if the host has a solver of its own */
    const dfrc_goal *goal;
    void *owner;
} server_scenario;

/* The host's functions are called with no lock held. */
typedef struct {
    void *self;
    /* For a header that the codec refused: sets the reply, or leaves it NULL to have the job
     * queued for `answer`. Without this function, the reply is the codec's fault. */
    void (*screen)(void *self, job *refused);
    /* Sets the reply. `known` is NULL if the job's scenario is not among those kept. */
    void (*answer)(void *self, job *open, const server_scenario *known);
    /* For a server_scenario that is no longer kept. */
    void (*release)(void *scenario);
} server_host;

typedef struct {
    int workers, queue;
    size_t queue_bytes;
    size_t unread_bytes; /* a client that leaves this much unread gets `busy` */
    size_t streams, stream_bytes, scenarios, scenario_bytes;
    double spin_s;
    dfrc_path path;
    /* For `info` alone. `description` is a packed map of its keys that never change. */
    int most_antennas, most_users, most_grid_points;
    pack_span description;
} server_options;

/* `socket` is a ROUTER that the host binds after this, and closes after server_close. The options'
 * description must last as long. Returns NULL on failure, with errno set. */
server *server_open(const libzmq *zmq, void *socket, const server_options *options,
                    const server_host *host);
void server_close(server *self);

/* The host calls server_work on this many threads. They return after server_stop, once the requests
 * that were accepted are answered. */
#define SERVER_THREADS(workers) (2 * (workers) + 1)
void server_work(server *self);
void server_stop(server *self);

/* The reply to `info`, from malloc, with one more key for the metrics: `histogram`, the count in
 * each bucket of latency and then the sum of the latencies. */
#define SERVER_BUCKETS 14
extern const double SERVER_BUCKETS_S[SERVER_BUCKETS];
uint8_t *server_report(server *self, size_t *size);

/* For the host's functions */

/* Sets the reply, or returns 0 with the job's fault. */
int server_design(server *self, job *open, const server_scenario *scenario);
void server_refuse(job *open);

/* Keeps a scenario for requests with this many antennas and these packed overrides. */
void server_keep(server *self, int antennas, pack_span overrides, const server_scenario *scenario,
                 size_t bytes);

/* The tracking memory of the job's stream, until its answer. A change of size starts afresh. NULL
 * if it has no stream, is past its deadline, or memory ran out. */
double *server_tracking(server *self, job *open, size_t subcarriers, size_t doubles);

#endif
