"""Meet the targets with a given probability, on a channel that is only an estimate.

Each user's noise is raised by a margin: the distance from its surplus on the estimate down to the
surplus's quantile at the outage asked for. The margins depend on the precoder, so solving and
measuring alternate until they agree. This is for solvers other than the kernel, whose own search is
in margins.c.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dfrc import metrics
from dfrc.core.arrays import Real
from dfrc.core.design import Design
from dfrc.core.request import Request
from dfrc.solving.outage import surplus

# Shares of the outage asked for. The top one leaves room for the approximation's own error.
_LEAST, _AIM, _MOST = 0.72, 0.84, 0.9
_MAX_SOLVES = 40
# After this many solves, margins only grow, which ends any oscillation.
_FREE_SOLVES = 8
# Nearly parallel users' margins creep up. After this many solves, each step overshoots further.
_PATIENT_SOLVES = 16
_MAX_RETREATS = 3
# An error this far under the channel's own power is lost in rounding.
_NEGLIGIBLE = 1e-24
# Beside a channel near 1, less noise counts for nothing, and more is hopeless at any total power.
_NOISE_RANGE = (1e-200, 1e200)


def solve(solve_exact: Callable[[Request], Design], request: Request) -> Design:
    """A design whose `outage` is at most the request's, for each user."""
    start = time.perf_counter()
    request = _normalised(request)
    design, iterations = Design("failed"), 0
    for on_infeasible in dict.fromkeys(("report", request.on_infeasible)):
        # SDR's margins can run away where ZF's do not, and a ZF precoder is an SDR one.
        for method in dict.fromkeys((request.method, "zf")):
            asked = replace(request, method=method, on_infeasible=on_infeasible)
            found, is_proven = _alternate(solve_exact, asked)
            iterations += found.iterations
            if method == request.method or _backoff_db(found) < _backoff_db(design):
                design = found
            if found.status == "timeout":
                design = replace(design, status="timeout")
            if is_proven or design.status in ("optimal", "timeout"):
                break
        if design.status in ("optimal", "timeout"):
            break
    return replace(design, iterations=iterations, solve_ms=1e3 * (time.perf_counter() - start))


def _backoff_db(design: Design) -> float:
    return math.inf if design.w_comm is None else design.backoff_db


def _alternate(solve_exact: Callable[[Request], Design], request: Request) -> tuple[Design, bool]:
    """The design, and whether the targets are infeasible even without a margin."""
    margin = solved_at = np.zeros_like(request.noise_power)
    best: Design | None = None
    iterations = retreats = 0
    for count in range(_MAX_SOLVES):
        raised = request.noise_power + margin
        design = solve_exact(replace(request, noise_power=raised, channel_error_power=None))
        iterations += design.iterations
        if design.w_comm is None:
            retreats += 1
            if best or count == 0 or design.status == "timeout" or retreats > _MAX_RETREATS:
                break
            margin = (margin + solved_at) / 2
            continue
        design, needed, binding = _assess(design, request, margin)
        assert design.outage is not None
        if (design.outage <= _MOST * request.outage).all():
            best = design
            loose = binding & (design.outage < _LEAST * request.outage) & (needed < 0.99 * margin)
            if count >= _FREE_SOLVES or not loose.any():
                break
        if design.status == "timeout":
            break
        solved_at = margin
        overshoot = 1.02 + 0.01 * max(count - _PATIENT_SOLVES, 0)
        margin = needed if count < _FREE_SOLVES else np.maximum(margin, overshoot * needed)
    if design.status == "timeout":
        best = replace(best or Design("timeout"), status="timeout")
    elif best is None:
        best = Design("infeasible" if design.status == "infeasible" else "failed")
    return replace(best, iterations=iterations), best.status == "infeasible" and count == 0


def _normalised(request: Request) -> Request:
    """The same problem with each user's channel and error near 1, so that no square overflows."""
    error = request.channel_error_power
    assert error is not None
    parts = request.channel.view(np.float64)
    size = np.maximum(np.abs(parts).max(axis=1), np.sqrt(error))
    size[size == 0] = 1
    with np.errstate(over="ignore"):
        noise = np.clip(request.noise_power / size / size, *_NOISE_RANGE)
    return replace(
        request,
        channel=(parts / size[:, None]).view(np.complex128),
        noise_power=noise,
        channel_error_power=error / size / size,
    )


def _assess(
    design: Design, request: Request, margin: Real
) -> tuple[Design, Real, np.typing.NDArray[np.bool_]]:
    """The design at the true noise, the margins that it calls for, and those that constrain it."""
    channel, noise, error = request.channel, request.noise_power, request.channel_error_power
    assert design.w_comm is not None and design.w_radar is not None
    assert design.covariance is not None and design.sinr_db is not None and error is not None
    targets = request.sinr_db - design.backoff_db
    unsure = error > _NEGLIGIBLE * np.abs(channel).max(axis=1) ** 2
    spread = surplus(
        channel[unsure], error[unsure], design.w_comm[:, unsure], design.covariance, targets[unsure]
    )
    outage, needed = np.zeros_like(noise), np.zeros_like(noise)
    outage[unsure] = spread.chance_below(noise[unsure])
    # Counting from the raised noise also makes up for what the solver's tolerance leaves short.
    delivered = np.maximum(spread.nominal, (noise + margin)[unsure])
    needed[unsure] = np.maximum(delivered - spread.quantile(_AIM * request.outage), 0)
    binding = (margin > 1e-3 * noise) & (design.sinr_db < targets + 0.02)
    sinr_db = metrics.sinr_db(channel, design.w_comm, design.w_radar, noise)
    return replace(design, sinr_db=sinr_db, outage=outage), needed, binding
