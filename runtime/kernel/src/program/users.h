/* The users, with every physical scale removed: rows of H have unit norm, and R has trace M. */
#ifndef DFRC_USERS_H
#define DFRC_USERS_H

#include "../linalg/linalg.h"
#include "dfrc.h"

typedef struct {
    int count, antennas;
    int ld, ldk; /* row lengths for M and for K entries */
    int full_rank;
    cx *channel, *basis, *factor; /* H = C Q: H, Q and the lower triangular C */
    cx *inverse;                  /* (H^+)^H at full rank: row k is user k's zero-forcing beam */
    const double *target_db;
    double *noise;
    double *error;  /* the power of the error in each entry of H */
    double *margin; /* added to the noise, against that error */
} user_set;

INTERNAL void reserve_users(user_set *u, arena *from, int antennas, int count);
/* Into memory that is zero. */
INTERNAL void set_users(user_set *u, const dfrc_scenario *scenario, const dfrc_request *request);

/* The share of the total power that zero forcing needs, with the targets `backoff_db` lower. */
INTERNAL double zero_forcing_load(const user_set *u, double backoff_db);

/* A backoff below which the targets are out of reach, by closed forms: no user gets more than the
 * whole array steered at it alone, and zero-forcing beams cannot hold more than all the power. */
INTERNAL double hopeless_below_db(const user_set *u, dfrc_method method, int per_antenna);

#endif
