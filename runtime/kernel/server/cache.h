/* A cache bounded by count and by bytes, which drops the least recently used. It has its own lock.
 *
 * A key is a number and some bytes. An entry that a thread has pinned outlives its place in the
 * cache.
 */
#ifndef DFRC_SERVER_CACHE_H
#define DFRC_SERVER_CACHE_H

#include <pthread.h>

#include "codec/pack.h"

#define CACHE_BUCKETS 1024

typedef struct cache_entry cache_entry;

/* Set the first four, and the rest to zero. */
typedef struct {
    pthread_mutex_t lock;
    size_t most, most_bytes;
    void (*release)(void *value); /* called without the lock, before a value is freed; or NULL */
    size_t count, bytes;
    cache_entry *newest, *oldest, *buckets[CACHE_BUCKETS];
} cache;

/* Both give a pinned entry, or NULL. A new one has a zeroed value, and replaces any with its key.
 * If it would not fit alone, it displaces no other, and lasts only until it is unpinned. `value`,
 * unless NULL, is copied in before any other thread can see it. */
cache_entry *cache_find(cache *self, int64_t number, pack_span key);
cache_entry *cache_add(cache *self, int64_t number, pack_span key, const void *value,
                       size_t value_size, size_t counted_bytes);

void *cache_value(cache_entry *entry);
void cache_unpin(cache *self, cache_entry *entry);
void cache_measure(cache *self, size_t *count, size_t *bytes);
void cache_close(cache *self);

#endif
