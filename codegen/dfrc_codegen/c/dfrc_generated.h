/* dfrc_solve, with a solver that CVXPYgen generated in place of the kernel's own iteration.
 *
 * The promise on power and SINR is that of dfrc.h. The generated code keeps global state, so only
 * one call may run at a time, and SCS takes its workspace from the heap.
 */
#ifndef DFRC_GENERATED_H
#define DFRC_GENERATED_H

#include "dfrc.h"

#ifdef __cplusplus
extern "C" {
#endif

#define DFRC_GENERATED_LOSS_TOLERANCE 1e-3   /* relative to the optimum */
#define DFRC_GENERATED_CAP_TOLERANCE_DB 0.01 /* over a hook's cap on the pattern */
#define DFRC_GENERATED_HOOK_TOLERANCE 1e-6   /* on a hook's other constraints */

/* The parameters that depend on the scenario alone. */
typedef struct {
    int terms;
    const double
        *loss; /* terms x M^2; the pattern's loss is |loss (Re R + Im R)|^2, R row by row */
    const double *extras; /* a hook's capped directions, and then its parameters */
} dfrc_model_values;

/* The method, the sizes and the goal's kind must be those that the code was generated for; a
 * radar-only solver takes any number of users. `reduce`, `tracking` and `channel_error_power` must
 * be zero. The workspace is dfrc_solve's. */
dfrc_status dfrc_generated_solve(const dfrc_scenario *scenario, const dfrc_model_values *values,
                                 const dfrc_request *request, dfrc_design *design,
                                 double *workspace, size_t doubles);

#ifdef __cplusplus
}
#endif
#endif
