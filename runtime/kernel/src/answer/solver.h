/* One call, from a request to a checked design: the parts that it needs, and the searches that use
 * them all. */
#ifndef DFRC_SOLVER_H
#define DFRC_SOLVER_H

#include "../ipm/ipm.h"
#include "check.h"
#include "outage.h"
#include "recover.h"

typedef struct {
    const dfrc_request *request;
    dfrc_design *design;
    double *memory; /* for tracking, or NULL */
    task task;
    user_set users;
    program program;
    ipm ipm;
    recovery recovery;
    check check;
    spreads spreads;
    /* With margins. */
    double outage, aim;  /* as asked, and the normal score that a margin aims for */
    double *chances;     /* each user's, for the last precoder checked */
    cx *kept;            /* a precoder set aside: w_comm, then w_radar */
    int follows_margins; /* they change with the iterate */
    int missed_outage;   /* a precoder has failed its check since they began to */
    int is_proven;       /* the last `infeasible` holds without any margin too */
} solver;

/* Shares of the outage asked for. */
#define LEAST_OUTAGE 0.72
#define AIMED_OUTAGE 0.84
#define SAFE_OUTAGE 0.89 /* by the approximation, whose error has measured up to a tenth */
#define EDGE_OUTAGE 0.95 /* aimed for at the edge of feasibility */
#define MOST_OUTAGE 0.99 /* by exact inversion */

static inline int out_of_time(const solver *s) {
    return s->request->expired && s->request->expired(s->request->clock);
}

/* optimum.c */

/* Make the design's precoder from the present point, and measure it. Returns the most by which a
 * user misses its target less `backoff_db`; infinity if any other promise is broken. */
INTERNAL double try_precoder(solver *s, double backoff_db, double tolerance_db);
/* Solve with the targets `backoff_db` lower. */
INTERNAL dfrc_status find_optimum(solver *s, double backoff_db);

/* backoff.c */

/* Solve with the present margins, and with reduced targets if it must and may. */
INTERNAL dfrc_status solve_or_reduce(solver *s, int reduce);

/* margins.c */

/* Set each margin from the present point. Returns 0 if one has no value. */
INTERNAL int follow_margins(solver *s);
/* Predict each user's outage for the precoder measured last. Returns the largest, as a share of the
 * one asked for. */
INTERNAL double outage_share(solver *s);
INTERNAL dfrc_status solve_with_margins(solver *s);

#endif
