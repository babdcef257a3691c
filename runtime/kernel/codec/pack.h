/* msgpack, read in place and written into the caller's buffer. Nothing here allocates. */
#ifndef DFRC_CODEC_PACK_H
#define DFRC_CODEC_PACK_H

#include <stddef.h>
#include <stdint.h>

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "the wire's arrays are little-endian, and are copied as they are"
#endif

/* Bytes still to be read. */
typedef struct {
    const uint8_t *at;
    size_t size;
} pack_span;

typedef enum {
    PACK_CUT,     /* the bytes ran out */
    PACK_FOREIGN, /* not msgpack */
    PACK_NIL,
    PACK_BOOL,
    PACK_NUMBER,
    PACK_EXTENSION,
    PACK_STR,
    PACK_BIN,
    PACK_ARRAY,
    PACK_MAP
} pack_kind;

/* One value, or the header of a container. */
typedef struct {
    pack_kind kind;
    uint32_t size;       /* bytes of a str or bin, entries of an array, pairs of a map */
    const uint8_t *data; /* of a str or bin */
    double number;       /* NaN for any other kind, so that it fails every test of range */
} pack_item;

pack_item pack_next(pack_span *from);
pack_item pack_peek(pack_span from);

/* The next value whole, with all that it contains. Empty if it is cut short or foreign. */
pack_span pack_take(pack_span *from);

int pack_equal(pack_span a, pack_span b); /* byte for byte */
int pack_is_text(pack_item item, const char *text);
int pack_is_utf8(pack_item item);

/* Which of `count` names an item is, or -1. */
int pack_choice(pack_item item, const char *const *names, int count);

/* The value under a key. Empty if there is none, or `map` is not a map. */
pack_span pack_find(pack_span map, const char *key);

/* `size` counts on past `capacity`, where nothing is written. So a writer with no buffer measures,
 * and the result is whole if size <= capacity. */
typedef struct {
    uint8_t *data;
    size_t capacity, size;
} pack_writer;

void pack_raw(pack_writer *to, const void *bytes, size_t size);
void pack_nil(pack_writer *to);
void pack_bool(pack_writer *to, int value);
void pack_count(pack_writer *to, uint64_t value);
void pack_double(pack_writer *to, double value);
void pack_text(pack_writer *to, const char *text);
void pack_bin(pack_writer *to, const void *bytes, size_t size);
void pack_array(pack_writer *to, size_t entries);
void pack_map(pack_writer *to, size_t pairs);

#endif
