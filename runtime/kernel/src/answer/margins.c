/* Meet the targets with a given probability, on a channel that is only an estimate.
 *
 * Each user's noise is raised by a margin: the fall from its surplus on the estimate to the
 * surplus's quantile at the outage asked for. The margins depend on the precoder. As a rule they
 * follow the iterate, and one solve is enough. Near the edge of feasibility, whole solves alternate
 * with new margins. And since SDR's margins can run away where those of ZF's beams do not, ZF has
 * the last word.
 */
#include "solver.h"

#define MAX_SOLVES 40
/* After this many solves, margins only grow, which ends any oscillation. */
#define FREE_SOLVES 8
/* Nearly parallel users' margins creep up. After this many solves, each step overshoots further. */
#define PATIENT_SOLVES 16
#define MAX_RETREATS 6

/* A user whose row does not bind can lend its slack to a larger margin. */
static int all_have_slack(const solver *s) {
    const user_set *u = &s->users;
    int slack = 1;
    for (int k = 0; k < u->count; k++)
        slack &= !u->error[k] || (u->margin[k] > 0 && s->ipm.at.primal.cone[k] > u->margin[k]);
    return slack;
}

int follow_margins(solver *s) {
    program *p = &s->program;
    user_set *u = &s->users;
    primal *x = &s->ipm.at.primal;
    if (!s->missed_outage && all_have_slack(s)) return 1;
    const cx *channel = p->channel;
    if (p->forced) {
        copy(s->recovery.wide, u->channel, 2 * u->count * u->ld);
        rows_to_frame(&p->rows.frame, u->count, s->recovery.wide);
        channel = s->recovery.wide;
    }
    set_spreads(&s->spreads, u, s->ipm.residuals.r, x->u, x->p, channel, p->gamma);
    /* The change in the score that changes the outage by a factor of e, roughly. */
    const double efold = 2 / (sqrt(s->aim * s->aim + 2.55) - s->aim);
    for (int k = 0; k < u->count; k++) {
        if (!u->error[k]) continue;
        const quantile at = quantile_at_score(&s->spreads, u, k, s->aim);
        if (isnan(at.fall)) return 0;
        /* Hold a margin while its outage is in range: the iteration needs rows that stay put. A
         * sliver of the noise makes up for what the solver's tolerance leaves short. */
        const double wanted = greater(at.fall, 0) + 2e-5 * u->noise[k],
                     spare = (u->margin[k] - wanted) / (efold * at.slope);
        if (spare < -0.05 || spare > 0.14) {
            const double rise = wanted + 0.03 * efold * at.slope - u->margin[k];
            u->margin[k] += rise;
            if (fabs(rise) < 0.5 * x->cone[k]) absorb(p, &s->ipm.at, &s->ipm.residuals, k, rise);
        }
    }
    set_noise(p, u);
    return 1;
}

/* On the estimate, for the precoder measured last. */
static double surplus(const solver *s, int k, double gamma) {
    return s->check.signal[k] / gamma - s->check.interference[k];
}

double outage_share(solver *s) {
    const user_set *u = &s->users;
    const double *gamma = s->program.gamma;
    double worst = 0;
    set_spreads(&s->spreads, u, s->check.covariance, s->check.adjoint, NULL, u->channel, gamma);
    for (int k = 0; k < u->count; k++) {
        const double fall = surplus(s, k, gamma[k]) - u->noise[k];
        s->chances[k] = u->error[k] ? chance_of_fall(&s->spreads, u, k, fall) : 0;
        const double share = s->chances[k] / s->outage;
        if (!s->follows_margins && share > SAFE_OUTAGE && share < 1)
            s->chances[k] = exact_chance_of_fall(&s->spreads, u, k, fall);
        worst = isnan(s->chances[k]) ? INFINITY : greater(s->chances[k] / s->outage, worst);
    }
    s->missed_outage |= worst > SAFE_OUTAGE;
    return worst;
}

/* The best answer so far. Its precoder is in `kept`. */
typedef struct {
    dfrc_status status;
    int has_precoder;
    double backoff_db, chances[DFRC_MAX_USERS];
} answer;

static void set_aside(solver *s, dfrc_status status, answer *best) {
    const int m = s->users.antennas, k = s->users.count;
    best->status = status, best->has_precoder = 1, best->backoff_db = s->design->backoff_db;
    copy(best->chances, s->chances, k);
    copy(s->kept, s->design->w_comm, 2 * m * k),
        copy(s->kept + m * k, s->design->w_radar, 2 * m * m);
}

static void take_back(solver *s, const answer *best) {
    const int m = s->users.antennas, k = s->users.count;
    copy(s->design->w_comm, s->kept, 2 * m * k),
        copy(s->design->w_radar, s->kept + m * k, 2 * m * m);
    copy(s->chances, best->chances, k);
    s->design->backoff_db = best->backoff_db;
    s->design->has_precoder = measure_precoder(&s->check, &s->users, s->design, PROMISE_DB);
}

/* The margins that the precoder assessed last calls for. Returns whether one that constrains it is
 * needlessly large. */
static int find_needs(solver *s, double aim, double *needed) {
    const user_set *u = &s->users;
    int loose = 0;
    for (int k = 0; k < u->count; k++) {
        const double own = surplus(s, k, s->program.gamma[k]), raised = u->noise[k] + u->margin[k];
        needed[k] = 0;
        if (!u->error[k]) continue;
        /* Counting from the raised noise also makes up for what the solver's tolerance leaves
         * short. */
        needed[k] =
            greater(quantile_at_score(&s->spreads, u, k, aim).fall + greater(raised - own, 0), 0);
        const int binding = u->margin[k] > 1e-3 * u->noise[k] &&
                            own - raised < 0.0046 * (s->check.interference[k] + raised);
        loose |=
            binding && s->chances[k] < LEAST_OUTAGE * s->outage && needed[k] < 0.99 * u->margin[k];
    }
    return loose;
}

/* Solve and measure in turn, from no margins up. Sets aside what is no worse than `best` was.
 * Returns the last solve's status. */
static dfrc_status alternate(solver *s, int reduce, answer *best) {
    const int users = s->users.count;
    const double to_beat = best->has_precoder ? best->backoff_db : INFINITY;
    double *margin = s->users.margin, solved_at[DFRC_MAX_USERS] = {0}, needed[DFRC_MAX_USERS];
    dfrc_status status = DFRC_FAILED;
    clear(margin, users);
    for (int count = 0, retreats = 0, found = 0; count < MAX_SOLVES && status != DFRC_TIMEOUT;
         count++) {
        status = solve_or_reduce(s, reduce);
        if (!s->design->has_precoder) {
            s->is_proven = count == 0;
            if (found || count == 0 || ++retreats > MAX_RETREATS) break;
            combine(users, margin, 0.5, margin, 0.5, solved_at);
            continue;
        }
        const double share = outage_share(s);
        const int kept = share <= MOST_OUTAGE,
                  loose = find_needs(s, retreats ? normal_score(EDGE_OUTAGE * s->outage) : s->aim,
                                     needed);
        if (!found && s->design->backoff_db >= to_beat) break;
        if (kept && s->design->backoff_db < to_beat) set_aside(s, status, best);
        if (share <= SAFE_OUTAGE && (count >= FREE_SOLVES || !loose)) break;
        found |= kept;
        const int late = max_int(count - PATIENT_SOLVES, 0);
        const double overshoot = 1.02 + 0.01 * late + 0.25 * max_int(late - 12, 0);
        copy(solved_at, margin, users);
        for (int k = 0; k < users; k++)
            margin[k] = count < FREE_SOLVES ? needed[k] : greater(overshoot * needed[k], margin[k]);
    }
    return status;
}

/* At the full targets, with the present method. While the margins still follow, the answer is in
 * the design. */
static dfrc_status solve_in_full(solver *s, answer *best) {
    clear(s->users.margin, s->users.count);
    s->follows_margins = 1, s->missed_outage = 0;
    const dfrc_status status = solve_or_reduce(s, 0);
    if (status == DFRC_OPTIMAL || status == DFRC_TIMEOUT) return status;
    s->follows_margins = 0;
    return s->is_proven ? status : alternate(s, 0, best);
}

static dfrc_status solve_reduced(solver *s, answer *best) { return alternate(s, 1, best); }

/* Try the method asked for, and ZF after SDR. Returns the first's status, unless the second ends
 * the search. */
static dfrc_status with_fallback(solver *s, dfrc_status search(solver *, answer *), answer *best) {
    s->task.method = s->request->method;
    const dfrc_status status = search(s, best);
    const int is_final = s->follows_margins || best->status == DFRC_OPTIMAL ||
                         status == DFRC_TIMEOUT || (status == DFRC_INFEASIBLE && s->is_proven);
    if (is_final || s->task.method == DFRC_ZF) return status;
    s->task.method = DFRC_ZF;
    const dfrc_status forced = search(s, best);
    return s->follows_margins || forced == DFRC_TIMEOUT ? forced : status;
}

dfrc_status solve_with_margins(solver *s) {
    answer best = {.status = DFRC_FAILED};
    s->outage = s->request->outage ? s->request->outage : DFRC_DEFAULT_OUTAGE;
    s->aim = normal_score(AIMED_OUTAGE * s->outage);
    dfrc_status status = with_fallback(s, solve_in_full, &best);
    if (s->follows_margins) return status;
    if (s->request->reduce && !best.has_precoder && status != DFRC_TIMEOUT)
        status = with_fallback(s, solve_reduced, &best);
    s->design->has_precoder = 0;
    if (best.has_precoder) take_back(s, &best);
    if (status == DFRC_TIMEOUT) return status;
    return best.has_precoder ? best.status : status == DFRC_INFEASIBLE ? status : DFRC_FAILED;
}
