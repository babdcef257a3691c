/* What each path offers to api.c. */
#ifndef DFRC_ROUTINES_H
#define DFRC_ROUTINES_H

#include "dfrc.h"

/* Valid arguments. The goal is the request's, or the default. */
typedef struct {
    const dfrc_scenario *scenario;
    const dfrc_goal *goal;
    const dfrc_request *request;
    dfrc_design *design;
    double *workspace;
} call;

typedef struct {
    size_t (*workspace_doubles)(const dfrc_scenario *, const dfrc_goal *, int users);
    size_t (*tracking_doubles)(const dfrc_scenario *, const dfrc_goal *, int users);
    dfrc_status (*solve)(const call *);
    void (*split)(const call *, double *basis, double *factor, double *noise);
    int (*finish)(const call *, const double *covariance, const double *blocks);
} dfrc_routines;

extern const dfrc_routines dfrc_portable_routines, dfrc_avx2_routines, dfrc_avx512_routines;

#endif
