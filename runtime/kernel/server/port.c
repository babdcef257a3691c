#define _POSIX_C_SOURCE 200809L
#include "port.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "binding/batch.h"

/* An edge-triggered epoll wakes one waiting thread. With poll they all wake, and one wins. */
#if defined(__linux__) && !defined(DFRC_NO_EPOLL)
#define HAS_EPOLL
#include <sys/epoll.h>
#endif

#define MAX_HOP_BYTES 255
/* Longer replies are sent without a copy, and watched until ZeroMQ has passed them on. */
#define WATCHED_BYTES (1 << 15)
#define LONGEST_WAIT_MS 3600e3

/* Of the port and ZeroMQ, whichever lets go last frees it. */
typedef struct unread {
    struct unread *next;
    atomic_int holders;
    size_t bytes, client_size;
    uint8_t client[];
} unread;

static void let_go(unread *reply) {
    if (--reply->holders == 0) free(reply);
}

static int set_options(const port *self) {
    static const int options[][2] = {
        {24, 16},   /* ZMQ_RCVHWM */
        {23, 4096}, /* ZMQ_SNDHWM: past this many unread replies, further ones are dropped */
        {33, 1},    /* ZMQ_ROUTER_MANDATORY: tell when the client has gone */
        {56, 1},    /* ZMQ_ROUTER_HANDOVER: a fixed identity that reconnects replaces itself */
        {34, 1},    /* ZMQ_TCP_KEEPALIVE: notice a vanished machine within about a minute */
        {35, 3},    /* ZMQ_TCP_KEEPALIVE_CNT */
        {36, 30},   /* ZMQ_TCP_KEEPALIVE_IDLE */
        {37, 10},   /* ZMQ_TCP_KEEPALIVE_INTVL */
        {17, 2000}, /* ZMQ_LINGER: milliseconds to deliver the last replies */
    };
    for (size_t i = 0; i < sizeof options / sizeof *options; i++)
        if (self->zmq->setsockopt(self->socket, options[i][0], options[i] + 1, sizeof(int)))
            return 0;
    const int64_t most = WIRE_MAX_FRAME_BYTES;
    return !self->zmq->setsockopt(self->socket, 22 /* ZMQ_MAXMSGSIZE */, &most, sizeof most);
}

#ifdef HAS_EPOLL
static int watch(const port *self, int change, int descriptor, int on) {
    struct epoll_event event = {.events = on ? EPOLLIN | EPOLLET : 0, .data.fd = descriptor};
    return !epoll_ctl(self->epoll, change, descriptor, &event);
}

static int open_waiting(port *self) {
    self->epoll = epoll_create1(EPOLL_CLOEXEC);
    return self->epoll >= 0 && watch(self, EPOLL_CTL_ADD, self->descriptor, 1) &&
           watch(self, EPOLL_CTL_ADD, self->wake_pipe[0], 1);
}

static void set_muted(port *self, int muted) {
    if (self->is_muted != muted) watch(self, EPOLL_CTL_MOD, self->descriptor, !muted);
    self->is_muted = muted;
}

static int is_woken(const port *self, int milliseconds) {
    struct epoll_event event;
    return epoll_wait(self->epoll, &event, 1, milliseconds) > 0 &&
           event.data.fd == self->wake_pipe[0];
}
#else
static int open_waiting(port *self) { return self->epoll < 0; }

static void set_muted(port *self, int muted) { self->is_muted = muted; }

static int is_woken(const port *self, int milliseconds) {
    struct pollfd both[] = {{self->descriptor, POLLIN, 0}, {self->wake_pipe[0], POLLIN, 0}};
    return poll(both, 2, milliseconds) > 0 && both[1].revents;
}
#endif

int port_open(port *self, const libzmq *zmq, void *socket) {
    *self = (port){.zmq = zmq, .socket = socket, .epoll = -1, .wake_pipe = {-1, -1}};
    size_t size = sizeof self->descriptor;
    if (!set_options(self) || zmq->getsockopt(socket, LIBZMQ_FD, &self->descriptor, &size) ||
        pipe(self->wake_pipe))
        return 0;
    for (int end = 0; end < 2; end++)
        if (fcntl(self->wake_pipe[end], F_SETFL, O_NONBLOCK) ||
            fcntl(self->wake_pipe[end], F_SETFD, FD_CLOEXEC))
            return 0;
    return open_waiting(self);
}

void port_close(port *self) {
    const int own[] = {self->epoll, self->wake_pipe[0], self->wake_pipe[1]};
    for (int i = 0; i < 3; i++)
        if (own[i] >= 0) close(own[i]);
    for (unread *reply; (reply = self->unread); let_go(reply)) self->unread = reply->next;
    free(self->spare);
}

void port_wait(port *self, double until) {
    const int milliseconds =
        until < INFINITY ? (int)ceil(fmin(fmax(1e3 * (until - seconds_now()), 0), LONGEST_WAIT_MS))
                         : -1;
    char wakes[256];
    if (!is_woken(self, milliseconds)) return;
    while (read(self->wake_pipe[0], wakes, sizeof wakes) == sizeof wakes) continue;
}

void port_spin(port *self, double until) {
    struct pollfd socket = {self->descriptor, POLLIN, 0};
    /* ZeroMQ's own thread may be waiting for this core. */
    while (poll(&socket, 1, 0) <= 0 && seconds_now() < until) sched_yield();
}

void port_wake(port *self) {
    /* A full pipe will wake a thread as it is. */
    while (write(self->wake_pipe[1], "", 1) < 0 && errno == EINTR) continue;
}

void port_mute(port *self) { set_muted(self, 1); }

static int receive_frame(const port *self, libzmq_message *frame) {
    self->zmq->msg_init(AS_MSG(frame));
    while (self->zmq->msg_recv(AS_MSG(frame), self->socket, LIBZMQ_DONTWAIT) < 0)
        if (errno != EINTR) return 0;
    return 1;
}

static pack_span bytes_of(const port *self, libzmq_message *frame) {
    return (pack_span){self->zmq->msg_data(AS_MSG(frame)), self->zmq->msg_size(AS_MSG(frame))};
}

job *port_receive(port *self) {
    if (!self->spare) self->spare = calloc(1, sizeof(job));
    job *got = self->spare;
    const int has_message = got && receive_frame(self, got->frames);
    set_muted(self, 0);
    if (!has_message) return NULL;
    self->spare = NULL, got->arrived = seconds_now();
    /* ZeroMQ puts the connection's name before every message, and delivers its frames together. */
    int count = 1;
    for (int more = 1; more; count++) {
        libzmq_message extra, *frame = count < JOB_MAX_FRAMES ? got->frames + count : &extra;
        more = receive_frame(self, frame) && self->zmq->msg_more(AS_MSG(frame));
        if (frame == &extra) self->zmq->msg_close(AS_MSG(frame));
    }
    got->frame_count = count < JOB_MAX_FRAMES ? count : JOB_MAX_FRAMES;
    /* REQ sockets and proxies end their route with an empty frame; a DEALER need not. */
    got->hops = 1;
    for (int i = 1; i < got->frame_count - 1 && got->hops == 1; i++) {
        const size_t size = bytes_of(self, got->frames + i).size;
        if (size > MAX_HOP_BYTES) break;
        if (!size) got->hops = i + 1;
    }
    got->is_one_frame = count == got->hops + 1;
    got->client = bytes_of(self, got->frames), got->frame = bytes_of(self, got->frames + got->hops);
    return got;
}

void port_discard(port *self, job *done) {
    for (int i = 0; i < done->frame_count; i++) self->zmq->msg_close(AS_MSG(done->frames + i));
    free(done->reply);
    free(done);
}

static int send_copy(const port *self, pack_span frame, int more) {
    while (self->zmq->send(self->socket, frame.at, frame.size, LIBZMQ_DONTWAIT | more) < 0)
        if (errno != EINTR) return 0;
    return 1;
}

static void passed_on(void *data, void *reply) {
    free(data);
    let_go(reply);
}

int port_send(port *self, job *answered) {
    const pack_span client = answered->client, reply = {answered->reply, answered->reply_size};
    if (!reply.at) return 0;
    for (int hop = 0; hop < answered->hops; hop++)
        if (!send_copy(self, bytes_of(self, answered->frames + hop), LIBZMQ_SNDMORE)) return 0;
    unread *watched = reply.size < WATCHED_BYTES ? NULL : malloc(sizeof *watched + client.size);
    libzmq_message frame;
    if (!watched ||
        self->zmq->msg_init_data(AS_MSG(&frame), answered->reply, reply.size, passed_on, watched)) {
        free(watched);
        return send_copy(self, reply, 0);
    }
    answered->reply = NULL;
    atomic_init(&watched->holders, 2);
    watched->bytes = reply.size, watched->client_size = client.size;
    memcpy(watched->client, client.at, client.size);
    watched->next = self->unread, self->unread = watched;
    int sent;
    do sent = self->zmq->msg_send(AS_MSG(&frame), self->socket, LIBZMQ_DONTWAIT) >= 0;
    while (!sent && errno == EINTR);
    if (!sent) self->zmq->msg_close(AS_MSG(&frame));
    return sent;
}

/* Also forgets the replies that have been passed on, whoever's they were. */
size_t port_unread_bytes(port *self, pack_span client) {
    size_t bytes = 0;
    for (unread **link = &self->unread, *reply; (reply = *link);) {
        if (reply->holders == 1) {
            *link = reply->next;
            let_go(reply);
            continue;
        }
        if (reply->client_size == client.size && !memcmp(reply->client, client.at, client.size))
            bytes += reply->bytes;
        link = &reply->next;
    }
    return bytes;
}
