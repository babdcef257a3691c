/* The part of libzmq's interface that is used, as a table. The Python package fills it from the
 * libzmq inside pyzmq, so that it needs no other; dfrc-server fills it from the one it links to. */
#ifndef DFRC_SERVER_LIBZMQ_H
#define DFRC_SERVER_LIBZMQ_H

#include <stddef.h>

/* Room for a zmq_msg_t, whose size is part of libzmq's binary interface. */
typedef union {
    unsigned char bytes[64];
    max_align_t alignment;
} libzmq_message;

struct zmq_msg_t;
#define AS_MSG(message) ((struct zmq_msg_t *)(void *)(message))

enum { LIBZMQ_DONTWAIT = 1, LIBZMQ_SNDMORE = 2, LIBZMQ_FD = 14, LIBZMQ_RCVTIMEO = 27 };

/* The result, the name after "zmq_", and the arguments of each function. */
#define LIBZMQ_FUNCTIONS(EACH)                                                                     \
    EACH(int, msg_init, (struct zmq_msg_t *))                                                      \
    EACH(int, msg_init_data,                                                                       \
         (struct zmq_msg_t *, void *, size_t, void (*)(void *, void *), void *))                   \
    EACH(int, msg_close, (struct zmq_msg_t *))                                                     \
    EACH(int, msg_recv, (struct zmq_msg_t *, void *, int))                                         \
    EACH(int, msg_send, (struct zmq_msg_t *, void *, int))                                         \
    EACH(int, msg_more, (const struct zmq_msg_t *))                                                \
    EACH(void *, msg_data, (struct zmq_msg_t *))                                                   \
    EACH(size_t, msg_size, (const struct zmq_msg_t *))                                             \
    EACH(int, send, (void *, const void *, size_t, int))                                           \
    EACH(int, getsockopt, (void *, int, void *, size_t *))                                         \
    EACH(int, setsockopt, (void *, int, const void *, size_t))

#define LIBZMQ_MEMBER(result, name, arguments) result(*name) arguments;
typedef struct {
    LIBZMQ_FUNCTIONS(LIBZMQ_MEMBER)
} libzmq;

#endif
