/* What requests and replies are made of: maps with known keys, and arrays. */
#include <limits.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "wire.h"

int wire_fail(wire_fault *fault, wire_code code, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(fault->message, sizeof fault->message, format, arguments);
    va_end(arguments);
    fault->code = code;
    return 0;
}

static int unknown_key(pack_item key, const char *whose, wire_fault *fault) {
    if (key.kind != PACK_STR)
        return wire_fail(fault, WIRE_BAD_REQUEST, "%s has keys that are not text", whose);
    if (!pack_is_utf8(key))
        return wire_fail(fault, WIRE_BAD_REQUEST, "%s has a key that is not UTF-8", whose);
    char name[41] = {0};
    for (size_t i = 0; i < key.size && i < sizeof name - 1; i++)
        name[i] = key.data[i] >= ' ' && key.data[i] <= '~' ? (char)key.data[i] : '?';
    return wire_fail(fault, WIRE_BAD_REQUEST, "%s has an unknown key '%s'", whose, name);
}

int wire_read_keys(pack_span map, const char *const *keys, int count, const char *whose,
                   pack_span *values, wire_fault *fault) {
    memset(values, 0, (size_t)count * sizeof *values);
    const pack_item head = pack_next(&map);
    if (head.kind != PACK_MAP)
        return wire_fail(fault, WIRE_BAD_REQUEST, "%s must be a msgpack map", whose);
    for (uint32_t i = 0; i < head.size; i++) {
        const pack_item key = pack_next(&map);
        const int known = pack_choice(key, keys, count);
        if (known < 0) return unknown_key(key, whose, fault);
        if (values[known].size)
            return wire_fail(fault, WIRE_BAD_REQUEST, "%s has the key '%s' twice", whose,
                             keys[known]);
        values[known] = pack_take(&map);
    }
    return 1;
}

static int read_lists(pack_span *from, const int *sizes, int axes, double **numbers,
                      size_t stride) {
    const pack_item item = pack_next(from);
    if (!axes) {
        **numbers = item.number, *numbers += stride;
        return item.kind == PACK_NUMBER;
    }
    if (item.kind != PACK_ARRAY || item.size != (uint32_t)*sizes) return 0;
    for (int i = 0; i < *sizes; i++)
        if (!read_lists(from, sizes + 1, axes - 1, numbers, stride)) return 0;
    return 1;
}

int wire_read_reals(pack_span lists, const int *sizes, int axes, double *numbers, size_t stride) {
    return read_lists(&lists, sizes, axes, &numbers, stride);
}

enum { SHAPE, DTYPE, DATA, REAL, IMAG, PARTS };
static const char *const PART_NAMES[PARTS] = {"shape", "dtype", "data", "real", "imag"};
static const char *const DTYPES[] = {"complex128", "complex64"};

static int read_parts(pack_span array, const char *name, pack_span *parts, wire_fault *fault) {
    const pack_item head = pack_peek(array);
    if (head.kind == PACK_MAP && !wire_read_keys(array, PART_NAMES, PARTS, name, parts, fault))
        return 0;
    if (head.kind == PACK_MAP) {
        const int listed = parts[REAL].size || parts[IMAG].size;
        for (int part = listed ? REAL : SHAPE; part < (listed ? PARTS : REAL); part++)
            if (!parts[part].size)
                return wire_fail(fault, WIRE_BAD_REQUEST, "%s lacks %s", name, PART_NAMES[part]);
        if (!listed || head.size == 2) return 1;
    }
    return wire_fail(fault, WIRE_BAD_REQUEST,
                     "%s must be a map with shape, dtype and data, or with real and imag", name);
}

int wire_read_shape(pack_span array, const char *name, wire_shape *shape, wire_fault *fault) {
    pack_span parts[PARTS];
    if (!read_parts(array, name, parts, fault)) return 0;
    shape->axes = 0;
    if (parts[REAL].size) {
        for (pack_item list;
             shape->axes < WIRE_MAX_DEPTH && (list = pack_next(parts + REAL)).kind == PACK_ARRAY;)
            shape->sizes[shape->axes++] = list.size < INT_MAX ? (int)list.size : INT_MAX;
        return 1;
    }
    const pack_item list = pack_next(parts + SHAPE);
    int fits = list.kind == PACK_ARRAY && list.size <= WIRE_MAX_DEPTH;
    while (fits && shape->axes < (int)list.size) {
        const double size = pack_next(parts + SHAPE).number;
        fits = size >= 0 && size < INFINITY && size == floor(size);
        if (fits) shape->sizes[shape->axes++] = size < INT_MAX ? (int)size : INT_MAX;
    }
    return fits || wire_fail(fault, WIRE_BAD_REQUEST, "%s's shape must be a list of sizes", name);
}

static int read_data(const pack_span *parts, const char *name, size_t doubles, double *entries,
                     wire_fault *fault) {
    const int dtype = pack_choice(pack_peek(parts[DTYPE]), DTYPES, 2);
    const pack_item data = pack_peek(parts[DATA]);
    const size_t size = doubles * (dtype ? sizeof(float) : sizeof(double));
    if (dtype < 0)
        return wire_fail(fault, WIRE_BAD_REQUEST, "%s's dtype must be complex128 or complex64",
                         name);
    if (data.kind != PACK_BIN)
        return wire_fail(fault, WIRE_BAD_REQUEST, "%s's data must be msgpack bin", name);
    if (data.size != size)
        return wire_fail(fault, WIRE_BAD_REQUEST,
                         "%s's data has %zu bytes, but its shape takes %zu", name,
                         (size_t)data.size, size);
    if (!dtype && size) memcpy(entries, data.data, size);
    for (size_t i = 0; dtype && i < doubles; i++) {
        float single;
        memcpy(&single, data.data + i * sizeof single, sizeof single);
        entries[i] = single;
    }
    return 1;
}

/* By the exponents' bits, which the compiler can do several at a time. */
static int all_finite(const double *entries, size_t doubles) {
    uint64_t carries = 0;
    for (size_t i = 0; i < doubles; i += 2) {
        uint64_t pair[2];
        memcpy(pair, entries + i, sizeof pair);
        for (int part = 0; part < 2; part++) carries |= (pair[part] >> 52 & 0x7ff) + 1;
    }
    return !(carries & 0x800);
}

int wire_read_complex(pack_span array, const char *name, const wire_shape *shape, double *entries,
                      wire_fault *fault) {
    pack_span parts[PARTS];
    size_t doubles = 2;
    for (int axis = 0; axis < shape->axes; axis++) doubles *= (size_t)shape->sizes[axis];
    if (!read_parts(array, name, parts, fault)) return 0;
    if (!parts[REAL].size && !read_data(parts, name, doubles, entries, fault)) return 0;
    for (int part = REAL; parts[REAL].size && part <= IMAG; part++)
        if (!wire_read_reals(parts[part], shape->sizes, shape->axes, entries + (part - REAL), 2))
            return wire_fail(fault, WIRE_BAD_REQUEST,
                             "%s's %s must be a rectangular array of numbers, of one shape with %s",
                             name, PART_NAMES[part], PART_NAMES[REAL + IMAG - part]);
    return all_finite(entries, doubles) ||
           wire_fail(fault, WIRE_BAD_REQUEST, "%s must be finite", name);
}

void wire_write_complex(pack_writer *to, const int *sizes, int axes, const double *entries) {
    size_t bytes = 2 * sizeof(double);
    pack_map(to, 3);
    pack_text(to, PART_NAMES[SHAPE]), pack_array(to, (size_t)axes);
    for (int axis = 0; axis < axes; axis++) {
        pack_count(to, (uint64_t)sizes[axis]);
        bytes *= (size_t)sizes[axis];
    }
    pack_text(to, PART_NAMES[DTYPE]), pack_text(to, DTYPES[0]);
    pack_text(to, PART_NAMES[DATA]), pack_bin(to, entries, bytes);
}

void wire_write_reals(pack_writer *to, const double *numbers, int count) {
    pack_array(to, (size_t)count);
    for (int i = 0; i < count; i++) pack_double(to, numbers[i]);
}
