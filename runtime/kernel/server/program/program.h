/* dfrc-server: the server of server.h for one exported scenario, on the system's libzmq. */
#ifndef DFRC_SERVER_PROGRAM_H
#define DFRC_SERVER_PROGRAM_H

#include "server/server.h"

/* description.c, which dfrc codegen writes. The first is a map of info's versions, solver and
 * scenario. The second has every field of a scenario at its default, the basic ones first. */
extern const pack_span EXPORTED_DESCRIPTION, DEFAULT_SCENARIO;
extern const char *const SCENARIO_FIELDS[];
extern const int SCENARIO_FIELD_COUNT, BASIC_FIELD_COUNT, MOST_GRID_POINTS;

/* scenario.c: whether a request is for the exported scenario, and fits it. */
int is_exported(const wire_header *header, wire_fault *fault);

/* main.c: prints the message, and exits with 2. */
#ifdef __GNUC__
__attribute__((format(printf, 1, 2)))
#endif
_Noreturn void quit(const char *format, ...);

/* endpoint.c: gives the endpoint that was bound, or quits. */
const char *bind_endpoint(void *socket, const char *endpoint, int may_be_remote);

/* keys.c: each quits on a file that is wrong. `allow` takes a .key file, or a folder of them.
 * `secure` turns CURVE on, and checks clients until the context ends. */
void allow(const char *path);
void secure(void *context, void *socket, const char *secret_file);

#endif
