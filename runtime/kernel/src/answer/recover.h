/* From a solution of the relaxation to a precoder of exact power. */
#ifndef DFRC_RECOVER_H
#define DFRC_RECOVER_H

#include "../ipm/point.h"

typedef struct {
    const dfrc_scenario *scenario;
    const dfrc_goal *goal;
    cx *root, *radar, *comm, *beams; /* M x M */
    cx *wide;                        /* K x M */
    cx *small[3];                    /* K x K */
} recovery;

INTERNAL void reserve_recovery(recovery *c, arena *from, const dfrc_scenario *scenario,
                               const dfrc_goal *goal, const user_set *u);

/* Each sets the design's w_comm and w_radar, or returns 0. */

/* From a point of the beam form, whose covariance is r. */
INTERNAL int recover_beams(recovery *c, const program *p, const primal *at, const cx *r,
                           const user_set *u, dfrc_design *design);

/* From dfrc_recover's arguments. */
INTERNAL int recover_blocks(recovery *c, dfrc_method method, const cx *covariance, const cx *blocks,
                            const user_set *u, dfrc_design *design);

#endif
