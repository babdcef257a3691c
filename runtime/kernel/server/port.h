/* The ROUTER socket, shared by threads that take turns under a lock and wait without it.
 *
 * ZeroMQ signals its descriptor once, and any use of the socket may swallow that signal. So a
 * thread that has used it must see port_receive give NULL, or call port_wake, before it turns away.
 */
#ifndef DFRC_SERVER_PORT_H
#define DFRC_SERVER_PORT_H

#include "job.h"

typedef struct {
    const libzmq *zmq;
    void *socket;
    int descriptor, epoll, wake_pipe[2], is_muted;
    job *spare;
    struct unread *unread; /* long replies that ZeroMQ may still hold */
} port;

/* Bounds the buffers of a ROUTER that is not bound yet. Returns 0 on failure, with errno set. */
int port_open(port *self, const libzmq *zmq, void *socket);
void port_close(port *self);

/* These need no lock. A wait ends when there may be a request, or at port_wake; a spin does not
 * sleep, and is deaf to port_wake. */
void port_wait(port *self, double until);
void port_spin(port *self, double until);
void port_wake(port *self);
void port_discard(port *self, job *done);

/* Lets waiting threads sleep through requests, until the next port_receive. */
void port_mute(port *self);
job *port_receive(port *self);

/* Without waiting. Returns 0 if the client has gone, or has stopped reading. */
int port_send(port *self, job *answered);
size_t port_unread_bytes(port *self, pack_span client);

#endif
