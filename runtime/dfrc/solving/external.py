"""Hold a solver other than the kernel to the same promise, and give it reduced targets."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from dfrc.core import limits
from dfrc.core.design import Design
from dfrc.core.request import Request
from dfrc.core.scenario import Scenario
from dfrc.solving import native
from dfrc.solving.solvers import Solver

_BACKOFF_STEP_DB = 0.1


def solve(solver: Solver, scenario: Scenario, request: Request) -> Design:
    """One exact channel."""
    start = time.perf_counter()
    iterations = 0

    def attempt(backoff_db: float) -> Design:
        nonlocal iterations
        if time.monotonic() >= request.deadline:
            return Design("timeout")
        lowered = replace(request, sinr_db=request.sinr_db - backoff_db, on_infeasible="report")
        answer = solver.solve(scenario, lowered)
        iterations += answer.iterations
        checked = None
        if answer.w_comm is not None and answer.w_radar is not None:
            checked = native.check(scenario, lowered, answer.w_comm, answer.w_radar)
        if checked is None or answer.status not in ("optimal", "timeout"):
            return Design(answer.status if answer.status in ("infeasible", "timeout") else "failed")
        reduced = backoff_db > 0 and answer.status == "optimal"
        return replace(
            checked, status="reduced" if reduced else answer.status, backoff_db=backoff_db
        )

    design = attempt(0.0)
    if design.status == "infeasible" and request.on_infeasible == "reduce":
        design = _reduce(attempt, scenario, request)
    return replace(design, iterations=iterations, solve_ms=1e3 * (time.perf_counter() - start))


def _reduce(attempt: Callable[[float], Design], scenario: Scenario, request: Request) -> Design:
    """Start at the kernel's backoff, which a model's constraints can only raise; then bisect."""
    guide = native.solve(scenario, request, None)
    if guide.w_comm is None:
        return Design(guide.status)
    most = float(request.sinr_db.min()) + limits.MAX_SINR_DB
    backoff = guide.backoff_db or _BACKOFF_STEP_DB
    low, high = backoff - _BACKOFF_STEP_DB, math.inf
    best = Design("failed")
    while backoff <= most and high - low > _BACKOFF_STEP_DB + 1e-9:
        design = attempt(backoff)
        if design.status == "timeout":
            return design if best.w_comm is None else replace(best, status="timeout")
        if design.w_comm is None:
            low = backoff
            best = design if best.w_comm is None else best
        else:
            high, best = backoff, design
        backoff = (low + high) / 2 if high < math.inf else low + max(0.4, low - guide.backoff_db)
    return best
