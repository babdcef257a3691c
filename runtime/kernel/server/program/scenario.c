/* A request may state the server's own scenario, in whole or in part, and no other. */
#include <stdlib.h>
#include <string.h>

#include "precoder.h"
#include "program.h"

#define MOST_FIELDS 64

static size_t doubles_in(const wire_shape *shape) {
    size_t doubles = 2;
    for (int axis = 0; axis < shape->axes; axis++) doubles *= (size_t)shape->sizes[axis];
    return doubles;
}

/* Of steering vectors, in either form. One vector is one row. */
static int same_vectors(pack_span given, pack_span own) {
    wire_shape a, b;
    wire_fault unreported;
    if (!wire_read_shape(given, "", &a, &unreported) || a.axes < 1 || a.axes > 2 ||
        !wire_read_shape(own, "", &b, &unreported) || a.sizes[a.axes - 1] != b.sizes[b.axes - 1] ||
        (a.axes == 2 ? a.sizes[0] : 1) != (b.axes == 2 ? b.sizes[0] : 1))
        return 0;
    const size_t doubles = doubles_in(&b);
    double *both = malloc(2 * doubles * sizeof *both);
    int same = both && wire_read_complex(given, "", &a, both, &unreported) &&
               wire_read_complex(own, "", &b, both + doubles, &unreported);
    for (size_t i = 0; same && i < doubles; i++) same = both[i] == both[doubles + i];
    free(both);
    return same;
}

static int same_value(pack_span given, pack_span own);

/* Of a cap or a floor. */
static int same_limit(pack_span given, pack_span own) {
    static const char *const keys[] = {"angle_deg", "vector", "power"};
    pack_span values[3];
    wire_fault unreported;
    int same = wire_read_keys(given, keys, 3, "", values, &unreported);
    for (int i = 0; same && i < 3; i++) same = same_value(values[i], pack_find(own, keys[i]));
    return same;
}

/* As `Scenario` reads them: 1 is 1.0, nil is absent, and one value is a list of one. */
static int same_value(pack_span given, pack_span own) {
    if (pack_equal(given, own)) return 1;
    pack_span in_given = given, in_own = own;
    const pack_item a = pack_next(&in_given), b = pack_next(&in_own);
    if (a.kind == PACK_ARRAY && b.kind == PACK_ARRAY) {
        int same = a.size == b.size;
        for (uint32_t i = 0; same && i < a.size; i++)
            same = same_value(pack_take(&in_given), pack_take(&in_own));
        return same;
    }
    if (a.kind == PACK_ARRAY) return a.size == 1 && b.kind > PACK_NIL && same_value(in_given, own);
    if (b.kind == PACK_ARRAY) return b.size == 1 && same_value(given, in_own);
    if (b.kind == PACK_MAP)
        return pack_find(own, "data").size ? same_vectors(given, own) : same_limit(given, own);
    if (b.kind == PACK_STR)
        return a.kind == PACK_STR && a.size == b.size && !memcmp(a.data, b.data, b.size);
    return b.kind <= PACK_NIL ? a.kind <= PACK_NIL : a.number == b.number;
}

static int is_own_scenario(const wire_header *header, wire_fault *fault) {
    const pack_span overrides = header->values[WIRE_SCENARIO];
    pack_span given[MOST_FIELDS], own[MOST_FIELDS];
    if (!overrides.size) return 1;
    if (!wire_read_keys(overrides, SCENARIO_FIELDS, SCENARIO_FIELD_COUNT, "the scenario", given,
                        fault) ||
        !wire_read_keys(pack_find(EXPORTED_DESCRIPTION, "scenario"), SCENARIO_FIELDS,
                        SCENARIO_FIELD_COUNT, "the export", own, fault))
        return 0;
    int is_whole = 1;
    for (int i = 0; i < BASIC_FIELD_COUNT; i++) is_whole &= given[i].size > 0;
    for (int i = 0; i < SCENARIO_FIELD_COUNT; i++) {
        const char *name = SCENARIO_FIELDS[i];
        const int is_unset = pack_peek(given[i]).kind <= PACK_NIL;
        int same = (!given[i].size && !is_whole) || same_value(given[i], own[i]);
        if (!same && !own[i].size) same = same_value(given[i], pack_find(DEFAULT_SCENARIO, name));
        /* Unset, the number of antennas follows the channel. */
        if (!same && is_unset && !strcmp(name, "antennas"))
            same = header->sizes.antennas == DFRC_PRECODER_ANTENNAS;
        if (!same)
            return wire_fail(fault, WIRE_UNSUPPORTED,
                             "this server has only the scenario that it was exported with, which "
                             "info gives; the request's differs in %s",
                             name);
    }
    return 1;
}

int is_exported(const wire_header *header, wire_fault *fault) {
    const wire_sizes sizes = header->sizes;
    if (!is_own_scenario(header, fault)) return 0;
    if (sizes.users && sizes.antennas != DFRC_PRECODER_ANTENNAS)
        return wire_fail(fault, WIRE_BAD_REQUEST,
                         "the channel has %d antennas (columns), but the scenario has %d",
                         sizes.antennas, DFRC_PRECODER_ANTENNAS);
    return sizes.users <= DFRC_PRECODER_USERS ||
           wire_fail(fault, WIRE_UNSUPPORTED,
                     "this server was exported for up to %d users, not %d; export it with more "
                     "--users",
                     DFRC_PRECODER_USERS, sizes.users);
}
