/* _kernel.Scenario: a dfrc_scenario and its dfrc_goal, which keeps their arrays alive. */
#ifndef DFRC_BINDING_SCENARIO_H
#define DFRC_BINDING_SCENARIO_H

#include "arrays.h"
#include "dfrc.h"

typedef struct {
    PyObject ob_base;
    dfrc_scenario scenario;
    dfrc_goal goal;
    int groups[DFRC_MAX_ANTENNAS];
    borrowed arrays;
} scenario_object;

/* NULL, with an exception set, for an object of another type. */
const scenario_object *as_scenario(PyObject *object);

/* Returns 0, or -1 with an exception set. */
int dfrc_add_scenario(PyObject *module);

#endif
