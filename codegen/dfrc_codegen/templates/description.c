/* What dfrc-server knows of its scenario's fields, as msgpack. Written by dfrc codegen. */
#include "server/program/program.h"

@{description}
@{defaults}
const pack_span EXPORTED_DESCRIPTION = {description, sizeof description};
const pack_span DEFAULT_SCENARIO = {defaults, sizeof defaults};

const char *const SCENARIO_FIELDS[] = {
    @{fields}};
const int SCENARIO_FIELD_COUNT = sizeof SCENARIO_FIELDS / sizeof *SCENARIO_FIELDS;
const int BASIC_FIELD_COUNT = @{basic_fields}, MOST_GRID_POINTS = @{grid_points};
