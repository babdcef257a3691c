/* How a user's link varies with the error in its channel estimate.
 *
 * User k meets its target when its surplus, h A h^H with A = (1 + 1 / Gamma) w_k w_k^H - R, is at
 * least its noise. With h complex Gaussian around the estimate, that is an indefinite quadratic
 * form. The saddlepoint approximation (Barndorff-Nielsen's r*) gives the chance that it falls by
 * some amount as a normal score, to within a tenth of that chance, far into the tail.
 */
#ifndef DFRC_OUTAGE_H
#define DFRC_OUTAGE_H

#include "../program/users.h"

typedef struct {
    double *diagonals, *squares; /* each user's A, as tridiagonalise leaves it */
    double *tilts;               /* the last saddlepoints, in inverse standard deviations */
    double *scratch;
} spreads;

/* A point of one user's distribution. */
typedef struct {
    double fall;  /* under the surplus on the estimate */
    double score; /* the chance of a greater fall is that of a standard normal under this */
    double slope; /* of the surplus against the score */
    double saddle, saddle_rate; /* the saddlepoint, and its slope against the score */
} quantile;

INTERNAL void reserve_spreads(spreads *s, arena *from, const user_set *u);

/* For the covariance r, and the rows w_k^H / sqrt(powers[k]) and h_k, in any one basis. */
INTERNAL void set_spreads(spreads *s, const user_set *u, const cx *r, const cx *beams,
                          const double *powers, const cx *channel, const double *gamma);

/* For a user whose error is above zero. */
INTERNAL quantile quantile_at_score(spreads *s, const user_set *u, int k, double score);
INTERNAL double chance_of_fall(spreads *s, const user_set *u, int k, double fall);
/* The same without the approximation, at a hundred times the cost. For a chance up to one half. */
INTERNAL double exact_chance_of_fall(spreads *s, const user_set *u, int k, double fall);

/* The inverse of the normal distribution function, for a chance of at most one half. */
INTERNAL double normal_score(double chance);

#endif
