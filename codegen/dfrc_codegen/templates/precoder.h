/* Precoders for one scenario. Written by dfrc codegen; README.md has the scenario. */
#ifndef DFRC_PRECODER_H
#define DFRC_PRECODER_H

#include "dfrc.h"

#ifdef __cplusplus
extern "C" {
#endif

#define DFRC_PRECODER_METHOD @{method_constant}
#define DFRC_PRECODER_ANTENNAS @{antennas}
#define DFRC_PRECODER_USERS @{users}
@{tracking}
/* For calls of dfrc.h's own functions, such as dfrc_solve with a workspace for each thread. */
extern const dfrc_scenario *const dfrc_precoder_scenario;
extern const dfrc_goal *const dfrc_precoder_goal;

/* dfrc_solve (see dfrc.h), with the scenario, its goal and a static workspace filled in. Only one
 * call may run at a time. Transmit only if design->has_precoder is set. */
dfrc_status dfrc_precoder_solve(const dfrc_request *request, dfrc_design *design);

#ifdef __cplusplus
}
#endif
#endif
