#include "cache.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

/* Enough to tell streams apart. A scenario may take megabytes. */
#define HASHED_BYTES 256

struct cache_entry {
    cache_entry *next, *newer, *older;
    atomic_int pins; /* the cache holds one */
    int64_t number;
    pack_span key; /* it follows the value */
    size_t bytes;
    max_align_t value[];
};

/* The link to the entry with a key, or the empty one at the end of its bucket. */
static cache_entry **find(cache *self, int64_t number, pack_span key) {
    size_t hash = (size_t)number + key.size;
    for (size_t i = 0; i < key.size && i < HASHED_BYTES; i++) hash = 33 * hash + key.at[i];
    cache_entry **link = self->buckets + hash % CACHE_BUCKETS;
    while (*link && ((*link)->number != number || !pack_equal((*link)->key, key)))
        link = &(*link)->next;
    return link;
}

static void leave_order(cache *self, cache_entry *entry) {
    *(entry->newer ? &entry->newer->older : &self->newest) = entry->older;
    *(entry->older ? &entry->older->newer : &self->oldest) = entry->newer;
}

static void make_newest(cache *self, cache_entry *entry) {
    entry->newer = NULL, entry->older = self->newest;
    *(self->newest ? &self->newest->newer : &self->oldest) = entry;
    self->newest = entry;
}

/* Moves an entry to a list, to be unpinned once the lock is free. */
static void evict(cache *self, cache_entry *entry, cache_entry **evicted) {
    *find(self, entry->number, entry->key) = entry->next;
    leave_order(self, entry);
    self->count--, self->bytes -= entry->bytes;
    entry->next = *evicted, *evicted = entry;
}

static void unpin_all(cache *self, cache_entry *evicted) {
    for (cache_entry *entry; (entry = evicted); cache_unpin(self, entry)) evicted = entry->next;
}

cache_entry *cache_find(cache *self, int64_t number, pack_span key) {
    pthread_mutex_lock(&self->lock);
    cache_entry *entry = *find(self, number, key);
    if (entry) {
        entry->pins++;
        leave_order(self, entry), make_newest(self, entry);
    }
    pthread_mutex_unlock(&self->lock);
    return entry;
}

cache_entry *cache_add(cache *self, int64_t number, pack_span key, const void *value,
                       size_t value_size, size_t counted_bytes) {
    cache_entry *entry = calloc(1, sizeof *entry + value_size + key.size), *evicted = NULL;
    if (!entry) return NULL;
    uint8_t *own_key = (uint8_t *)entry->value + value_size;
    if (key.size) memcpy(own_key, key.at, key.size);
    if (value) memcpy(entry->value, value, value_size);
    entry->number = number, entry->key = (pack_span){own_key, key.size};
    entry->bytes = counted_bytes;
    const int fits = self->most && counted_bytes <= self->most_bytes;
    atomic_init(&entry->pins, 1 + fits);

    pthread_mutex_lock(&self->lock);
    cache_entry *old = *find(self, number, key);
    if (old) evict(self, old, &evicted);
    if (fits) {
        while (self->count >= self->most || counted_bytes > self->most_bytes - self->bytes)
            evict(self, self->oldest, &evicted);
        *find(self, number, key) = entry;
        make_newest(self, entry);
        self->count++, self->bytes += counted_bytes;
    }
    pthread_mutex_unlock(&self->lock);
    unpin_all(self, evicted);
    return entry;
}

void *cache_value(cache_entry *entry) { return entry->value; }

void cache_unpin(cache *self, cache_entry *entry) {
    if (!entry || --entry->pins) return;
    if (self->release) self->release(entry->value);
    free(entry);
}

void cache_measure(cache *self, size_t *count, size_t *bytes) {
    pthread_mutex_lock(&self->lock);
    *count = self->count, *bytes = self->bytes;
    pthread_mutex_unlock(&self->lock);
}

void cache_close(cache *self) {
    cache_entry *evicted = NULL;
    while (self->oldest) evict(self, self->oldest, &evicted);
    unpin_all(self, evicted);
    pthread_mutex_destroy(&self->lock);
}
