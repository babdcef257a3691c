/* A request on its way through a server. */
#ifndef DFRC_SERVER_JOB_H
#define DFRC_SERVER_JOB_H

#include "codec/wire.h"
#include "libzmq.h"

/* Frames of one message that are kept. The rest are read and thrown away. */
#define JOB_MAX_FRAMES 16

typedef struct job {
    /* The first `hops` frames lead a reply back. The very first names the client's connection. */
    libzmq_message frames[JOB_MAX_FRAMES];
    int frame_count, hops, is_one_frame;
    pack_span client, frame;
    double arrived, deadline; /* by seconds_now() */

    wire_header header;
    int has_header; /* whether the codec took it */
    wire_fault fault;

    struct job *next;
    int is_large; /* it may take long; such jobs have places of their own */
    int has_place;
    struct cache_entry *stream; /* pinned while it is solved */

    uint8_t *reply; /* from malloc */
    size_t reply_size;
    int is_quick; /* the kernel solved it, in a fraction of a millisecond */
    int statuses[WIRE_STATUSES], errors[WIRE_CODES]; /* what the reply holds */
} job;

#endif
