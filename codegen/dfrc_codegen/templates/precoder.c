/* The scenario's constants, and the memory of a solve. Written by dfrc codegen. */
#include "precoder.h"

@{arrays}
static const dfrc_scenario scenario = {
@{scenario}
};

static const dfrc_goal goal = {
@{goal}
};

const dfrc_scenario *const dfrc_precoder_scenario = &scenario;
const dfrc_goal *const dfrc_precoder_goal = &goal;

#define DOUBLES @{doubles}
static double workspace[DOUBLES];

@{solve}
