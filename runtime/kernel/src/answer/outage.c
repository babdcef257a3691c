#include "outage.h"

#define MAX_SADDLE_STEPS 100
/* A tilt of zero is a removable singularity, which is stepped over. */
#define LEAST_TILT 0.01
/* Chances are not resolved beyond these scores. */
#define LOWEST_SCORE -7.0
#define HIGHEST_SCORE 3.0

void reserve_spreads(spreads *s, arena *from, const user_set *u) {
    s->diagonals = take(from, u->count * u->antennas),
    s->squares = take(from, u->count * u->antennas);
    s->tilts = take(from, u->count);
}

void set_spreads(spreads *s, const user_set *u, const cx *r, const cx *beams, const double *powers,
                 const cx *channel, const double *gamma) {
    double scales[DFRC_MAX_USERS];
    for (int k = 0; k < u->count; k++) scales[k] = (1 + 1 / gamma[k]) * (powers ? powers[k] : 1);
    tridiagonalise(u->antennas, u->count, r, beams, scales, channel, u->ld, s->diagonals,
                   s->squares, s->scratch);
}

static double normal_chance(double score) { return erfc(-score * 0.70710678118654752) / 2; }

/* Newton's method on the logarithm, which is concave, from the far side. */
double normal_score(double chance) {
    double score = -sqrt(-2 * log(2 * chance)) * 0.9, change = 1;
    for (int i = 0; i < 20 && fabs(change) > 1e-3; i++) {
        const double now = normal_chance(score);
        score -= change = log(now / chance) * now * 2.5066282746310002 * exp(score * score / 2);
    }
    return score;
}

/* A function's value, and its first two derivatives. */
typedef struct {
    double f, d, dd;
} jet;

/* With T tridiagonal and the error power e, the cumulant generating function of the change in the
 * surplus is K(x / e) = (((I - x T)^-1)_00 - 1 - x T_00) / e - log det(I - x T). Both come from the
 * pivots 1 - (x T_ii + carried), eliminated from the bottom up. Returns 0 past a pole. */
static int saddlepoint(int n, const double *diagonal, const double *square, double e, double x,
                       quantile *out) {
    jet carried = {0, 0, 0}, taken = carried, inverse = {1, 0, 0}, cgf = carried;
    double determinant = 1;
    for (int i = n - 1; i >= 0; i--) {
        carried =
            (jet){square[i] * x * x * inverse.f, square[i] * x * (2 * inverse.f + x * inverse.d),
                  square[i] * (2 * inverse.f + x * (4 * inverse.d + x * inverse.dd))};
        taken = (jet){x * diagonal[i] + carried.f, diagonal[i] + carried.d, carried.dd};
        if (!(taken.f < 1)) return 0;
        const double v = 1 / (1 - taken.f), rate = taken.d * v;
        inverse = (jet){v, rate * v, (taken.dd * v + 2 * rate * rate) * v};
        determinant *= 1 - taken.f;
        cgf.d += rate, cgf.dd += taken.dd * v + rate * rate;
    }
    /* The first term is carried + taken^2 / (1 - taken), which has no cancellation for a small x.
     */
    const double t = taken.f, v = inverse.f, growth = t * (2 - t) * v * v;
    cgf.f = (carried.f + t * t * v) / e - log(determinant);
    cgf.d += (carried.d + growth * taken.d) / e;
    cgf.dd += (carried.dd + growth * taken.dd + 2 * v * v * v * taken.d * taken.d) / e;
    const double root = sqrt(2 * (x * cgf.d - cgf.f)), deviation = sqrt(cgf.dd),
                 ratio = fabs(x) * deviation / root;
    *out = (quantile){-e * cgf.d, (x < 0 ? -1 : 1) * (root + log(ratio) / root),
                      e * deviation / ratio, x, 1 / (deviation * ratio)};
    return isfinite(out->score + out->slope);
}

/* Newton's method on the tilt, within a bracket, until the score (or else the fall) is met. */
static quantile find_quantile(spreads *s, const user_set *u, int k, int by_score, double wanted) {
    const int n = u->antennas;
    const double *diagonal = s->diagonals + k * n, *square = s->squares + k * n, e = u->error[k];
    double variance = 2 * (diagonal[0] * diagonal[0] + square[0]) / e;
    for (int i = 0; i < n; i++) variance += diagonal[i] * diagonal[i] + 2 * square[i];
    const double unit = 1 / sqrt(variance);
    double low = -INFINITY, high = INFINITY, tilt = s->tilts[k] < 0 ? s->tilts[k] : -1;
    quantile at = {NAN, NAN, NAN, NAN, NAN};
    for (int i = 0; i < MAX_SADDLE_STEPS; i++) {
        double miss = -tilt, next = NAN;
        if (saddlepoint(n, diagonal, square, e, tilt * unit, &at)) {
            miss = by_score ? wanted - at.score : (at.fall - wanted) / at.slope;
            const int beyond = miss < 0 ? at.score < LOWEST_SCORE : at.score > HIGHEST_SCORE;
            if (beyond) return at;
            if (fabs(miss) < (by_score ? 0.03 : 0.01) ||
                (fabs(tilt) <= LEAST_TILT && fabs(miss) < 3 * LEAST_TILT)) {
                if (by_score) s->tilts[k] = tilt + miss * at.saddle_rate / unit;
                return (quantile){at.fall - miss * at.slope, at.score + miss, at.slope, at.saddle,
                                  at.saddle_rate};
            }
            /* Just short of a pole, Newton's steps back would crawl. */
            if (miss * tilt > 0 || fabs(miss) < 6)
                next = tilt + greater(lesser(miss, 6), -6) * at.saddle_rate / unit;
        }
        *(miss < 0 ? &high : &low) = tilt;
        if (!(next > low && next < high))
            next = isfinite(high - low)          ? (low + high) / 2
                   : fabs(tilt) > 4 * LEAST_TILT ? tilt / 2
                                                 : (miss < 0 ? -1 : 1);
        tilt = fabs(next) < LEAST_TILT ? (next < 0 ? -LEAST_TILT : LEAST_TILT) : next;
    }
    return (quantile){NAN, NAN, NAN, NAN, NAN};
}

quantile quantile_at_score(spreads *s, const user_set *u, int k, double score) {
    return find_quantile(s, u, k, 1, score);
}

double chance_of_fall(spreads *s, const user_set *u, int k, double fall) {
    return normal_chance(find_quantile(s, u, k, 0, fall).score);
}

/* exp(K(z / e) + z fall / e) / -z, by the same pivots as in saddlepoint. */
static cx transform(int n, const double *diagonal, const double *square, double e, double fall,
                    cx z) {
    cx carried = {0, 0}, taken = carried, inverse = {1, 0},
       scale = cx_scale(cx_conj(z), -1 / cx_power(z));
    for (int i = n - 1; i >= 0; i--) {
        carried = cx_scale(cx_mul(cx_mul(z, z), inverse), square[i]);
        taken = cx_add(cx_scale(z, diagonal[i]), carried);
        const cx pivot = {1 - taken.re, -taken.im};
        inverse = cx_scale(cx_conj(pivot), 1 / cx_power(pivot));
        scale = cx_mul(scale, inverse);
    }
    const cx power = cx_scale(
        cx_add(cx_add(carried, cx_scale(z, fall)), cx_mul(cx_mul(taken, taken), inverse)), 1 / e);
    return cx_mul(scale, cx_scale((cx){cos(power.im), sin(power.im)}, exp(power.re)));
}

/* Invert the Laplace transform along the line through the saddlepoint, in steps that widen as sinh.
 * Any line left of zero serves, and no pole is nearer than one inverse standard deviation. */
double exact_chance_of_fall(spreads *s, const user_set *u, int k, double fall) {
    const int n = u->antennas;
    const quantile at = find_quantile(s, u, k, 0, fall);
    const double x = lesser(at.saddle, -0.3 * at.saddle_rate), width = lesser(-x, at.saddle_rate),
                 step = 0.02;
    double sum = 0;
    for (int i = 0; i < 500; i++) {
        const double grown = exp(i * step), weight = width * (grown + 1 / grown) / (i ? 2 : 4);
        const cx z = {x, width * (grown - 1 / grown) / 2};
        const cx term = cx_scale(
            transform(n, s->diagonals + k * n, s->squares + k * n, u->error[k], fall, z), weight);
        sum += term.re;
        if (cx_power(term) < 1e-14 * sum * sum) break;
    }
    return sum > 0 ? sum * step / 3.141592653589793 : NAN;
}
