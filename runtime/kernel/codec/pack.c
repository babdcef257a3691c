#include "pack.h"

#include <math.h>
#include <string.h>

/* What follows the first bytes 0xc0 to 0xdf: a big-endian field of `width` bytes. */
static const struct {
    uint8_t kind, width;
} FORMATS[32] = {{PACK_NIL, 0},       {PACK_FOREIGN, 0},   {PACK_BOOL, 0},      {PACK_BOOL, 0},
                 {PACK_BIN, 1},       {PACK_BIN, 2},       {PACK_BIN, 4},       {PACK_EXTENSION, 1},
                 {PACK_EXTENSION, 2}, {PACK_EXTENSION, 4}, {PACK_NUMBER, 4},    {PACK_NUMBER, 8},
                 {PACK_NUMBER, 1},    {PACK_NUMBER, 2},    {PACK_NUMBER, 4},    {PACK_NUMBER, 8},
                 {PACK_NUMBER, 1},    {PACK_NUMBER, 2},    {PACK_NUMBER, 4},    {PACK_NUMBER, 8},
                 {PACK_EXTENSION, 0}, {PACK_EXTENSION, 0}, {PACK_EXTENSION, 0}, {PACK_EXTENSION, 0},
                 {PACK_EXTENSION, 0}, {PACK_STR, 1},       {PACK_STR, 2},       {PACK_STR, 4},
                 {PACK_ARRAY, 2},     {PACK_ARRAY, 4},     {PACK_MAP, 2},       {PACK_MAP, 4}};

static double number_in(unsigned first, unsigned width, uint64_t field) {
    if (first == 0xca) {
        const uint32_t bits = (uint32_t)field;
        float single;
        memcpy(&single, &bits, sizeof single);
        return single;
    }
    if (first == 0xcb) {
        double number;
        memcpy(&number, &field, sizeof number);
        return number;
    }
    const uint64_t sign = (uint64_t)1 << (8 * width - 1);
    return first >= 0xd0 && field & sign ? -(double)(sign - (field ^ sign)) : (double)field;
}

pack_item pack_next(pack_span *from) {
    const pack_item cut = {.kind = PACK_CUT, .number = NAN};
    if (!from->size) return cut;
    const unsigned first = *from->at;
    pack_item item = cut;
    size_t length = 1;
    if (first < 0x80 || first >= 0xe0) {
        item.kind = PACK_NUMBER, item.number = first < 0x80 ? first : first - 256.0;
    } else if (first < 0xc0) {
        item.kind = first < 0x90 ? PACK_MAP : first < 0xa0 ? PACK_ARRAY : PACK_STR;
        item.size = first & (item.kind == PACK_STR ? 31 : 15);
    } else {
        const unsigned width = FORMATS[first - 0xc0].width;
        if (width >= from->size) return cut;
        uint64_t field = 0;
        for (; length <= width; length++) field = field << 8 | from->at[length];
        item.kind = (pack_kind)FORMATS[first - 0xc0].kind;
        if (item.kind == PACK_NUMBER) item.number = number_in(first, width, field);
        else item.size = (uint32_t)field;
        /* An extension's type byte follows its size, which the short forms imply. */
        if (item.kind == PACK_EXTENSION && !width) item.size = 1u << (first - 0xd4);
        if (item.kind == PACK_EXTENSION && ++length > from->size) return cut;
    }
    if (item.kind >= PACK_EXTENSION && item.kind <= PACK_BIN) {
        if (item.size > from->size - length) return cut;
        item.data = from->at + length, length += item.size;
    }
    from->at += length, from->size -= length;
    return item;
}

pack_item pack_peek(pack_span from) { return pack_next(&from); }

pack_span pack_take(pack_span *from) {
    const pack_span start = *from;
    for (uint64_t left = 1; left; left--) {
        const pack_item item = pack_next(from);
        if (item.kind >= PACK_ARRAY) left += (uint64_t)item.size << (item.kind == PACK_MAP);
        if (item.kind <= PACK_FOREIGN || left - 1 > from->size) return *from = (pack_span){0};
    }
    return (pack_span){start.at, start.size - from->size};
}

int pack_equal(pack_span a, pack_span b) {
    return a.size == b.size && (!a.size || !memcmp(a.at, b.at, a.size));
}

int pack_is_text(pack_item item, const char *text) {
    return item.kind == PACK_STR && item.size == strlen(text) &&
           !memcmp(item.data, text, item.size);
}

/* RFC 3629: no overlong form, no surrogate, and nothing past U+10FFFF. */
int pack_is_utf8(pack_item item) {
    static const uint32_t least[] = {0, 0x80, 0x800, 0x10000};
    for (uint32_t at = 0; at < item.size;) {
        const unsigned first = item.data[at++];
        if (first < 0x80) continue;
        const unsigned more = first >= 0xf0 ? 3 : first >= 0xe0 ? 2 : 1;
        if (first < 0xc0 || first >= 0xf8 || more > item.size - at) return 0;
        uint32_t point = first & (0x3fu >> more);
        for (unsigned i = 0; i < more; i++, at++) {
            if (item.data[at] >> 6 != 2) return 0;
            point = point << 6 | (item.data[at] & 0x3f);
        }
        if (point < least[more] || point > 0x10ffff || point >> 11 == 0xd800 >> 11) return 0;
    }
    return 1;
}

int pack_choice(pack_item item, const char *const *names, int count) {
    if (item.kind != PACK_STR || !item.size) return -1;
    for (int i = 0; i < count; i++)
        if (names[i][0] == item.data[0] && pack_is_text(item, names[i])) return i;
    return -1;
}

pack_span pack_find(pack_span map, const char *key) {
    const pack_item head = pack_next(&map);
    for (uint32_t i = 0; head.kind == PACK_MAP && i < head.size && map.size; i++) {
        const pack_item name = pack_peek(pack_take(&map));
        const pack_span value = pack_take(&map);
        if (pack_is_text(name, key)) return value;
    }
    return (pack_span){0};
}

void pack_raw(pack_writer *to, const void *bytes, size_t size) {
    if (size && to->size <= to->capacity && size <= to->capacity - to->size)
        memcpy(to->data + to->size, bytes, size);
    to->size += size;
}

static void put(pack_writer *to, unsigned first, unsigned width, uint64_t field) {
    uint8_t bytes[9] = {(uint8_t)first};
    for (unsigned i = width; i; i--, field >>= 8) bytes[i] = (uint8_t)field;
    pack_raw(to, bytes, 1 + width);
}

/* In the shortest of the forms that start at `first`, each twice as wide as the one before. */
static void put_shortest(pack_writer *to, unsigned first, unsigned width, uint64_t field) {
    for (; width < 8 && field >> 8 * width; width *= 2) first++;
    put(to, first, width, field);
}

void pack_nil(pack_writer *to) { put(to, 0xc0, 0, 0); }

void pack_bool(pack_writer *to, int value) { put(to, value ? 0xc3 : 0xc2, 0, 0); }

void pack_count(pack_writer *to, uint64_t value) {
    if (value < 0x80) put(to, (unsigned)value, 0, 0);
    else put_shortest(to, 0xcc, 1, value);
}

void pack_double(pack_writer *to, double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    put(to, 0xcb, 8, bits);
}

void pack_text(pack_writer *to, const char *text) {
    const size_t size = strlen(text);
    if (size < 32) put(to, 0xa0 | (unsigned)size, 0, 0);
    else put_shortest(to, 0xd9, 1, size);
    pack_raw(to, text, size);
}

void pack_bin(pack_writer *to, const void *bytes, size_t size) {
    put_shortest(to, 0xc4, 1, size);
    pack_raw(to, bytes, size);
}

void pack_array(pack_writer *to, size_t entries) {
    if (entries < 16) put(to, 0x90 | (unsigned)entries, 0, 0);
    else put_shortest(to, 0xdc, 2, entries);
}

void pack_map(pack_writer *to, size_t pairs) {
    if (pairs < 16) put(to, 0x80 | (unsigned)pairs, 0, 0);
    else put_shortest(to, 0xde, 2, pairs);
}
