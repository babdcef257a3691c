"""The library's front door: channel estimate in, checked precoder out."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any

from numpy.typing import ArrayLike

from dfrc.core import checks
from dfrc.core.arrays import Real
from dfrc.core.design import Design, DesignBatch
from dfrc.core.errors import InputError, brief
from dfrc.core.request import Request, check_request
from dfrc.core.scenario import Scenario
from dfrc.solving import external, native, robust
from dfrc.solving.solvers import NATIVE, Solver, TrackingState, load_solver


def available_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Precoder:
    """Designs precoders. One instance can serve several threads.

    Args:
        scenario: None means the paper's set-up, with as many antennas as the channel has.
        solver: "native", "cvxpygen", or a `Solver` instance.
        tracking: Start each native solve from the last solution. Without it, the same input
            always gives the same output.
        threads: For batches. Default: every core.
    """

    def __init__(
        self,
        scenario: Scenario | None = None,
        solver: str | Solver = NATIVE,
        tracking: bool = False,
        *,
        threads: int | None = None,
    ) -> None:
        self.scenario = _check_scenario(scenario)
        self._external: Solver | None = None
        if isinstance(solver, Solver):
            self._external = solver
        elif solver != NATIVE:
            self._external = load_solver(solver)
        self.solver = NATIVE if self._external is None else self._external.name
        if tracking not in (True, False):
            raise InputError(f"tracking must be True or False, not {brief(tracking)}")
        self.tracking = tracking
        self.threads = None if threads is None else checks.count("threads", threads, 1, 1024)
        self._state = TrackingState() if tracking else None

    def design(
        self,
        H: ArrayLike | None = None,
        sinr_db: ArrayLike | None = None,
        noise_power: ArrayLike | None = None,
        method: str = "sdr",
        *,
        on_infeasible: str = "report",
        deadline_ms: float | None = None,
        channel_error_power: ArrayLike | None = None,
        outage: float | None = None,
        scenario: Scenario | None = None,
    ) -> Any:
        """A `Design` for a K x M channel, or a `DesignBatch` for subcarriers x K x M.

        Args:
            H: Users receive H @ x plus noise.
            sinr_db: The target: one number, one a user, or one a subcarrier and user.
            noise_power: Likewise, in the unit of the scenario's `total_power`.
            method: "sdr" (optimal), "zf" (no interference) or "radar" (no users; needs no H).
            on_infeasible: "reduce" lowers all targets by the least common amount, to 0.1 dB.
            deadline_ms: Counts from this call; the status is then "timeout".
            channel_error_power: The variance of the complex Gaussian error in each entry of H.
            outage: With that error, the chance that a user may miss its target. Default 0.05.
            scenario: Replaces the precoder's own for this call, and keeps what it is tracking.
        """
        request = check_request(
            H, sinr_db, noise_power, method, on_infeasible, deadline_ms, channel_error_power, outage
        )
        return self.solve(request, _check_scenario(scenario))

    def solve(
        self,
        request: Request,
        scenario: Scenario | None = None,
        state: TrackingState | None = None,
    ) -> Design | DesignBatch:
        """`design` for a checked request. `state` replaces the precoder's own tracking state."""
        antennas = request.channel.shape[-1]
        scenario = scenario or self.scenario or _paper_scenario(antennas or Scenario.antennas)
        if antennas not in (0, scenario.antennas):
            raise InputError(
                f"channel H has {antennas} antennas (columns), "
                f"but the scenario has {scenario.antennas}"
            )
        solve = self._solve_one if request.channel.ndim == 2 else self._solve_batch
        state = state or self._state
        if state is None or self._external:
            return solve(scenario, request, None)
        with state.lock:
            return solve(scenario, request, native.tracking_memory(state, scenario, request))

    def _solve_one(self, scenario: Scenario, request: Request, memory: Real | None) -> Design:
        solver = self._external
        if solver is None:
            return native.solve(scenario, request, memory)
        if request.channel_error_power is None:
            return external.solve(solver, scenario, request)
        return robust.solve(lambda exact: external.solve(solver, scenario, exact), request)

    def _solve_batch(
        self, scenario: Scenario, request: Request, memory: Real | None
    ) -> DesignBatch:
        count, users, antennas = request.channel.shape
        threads = min(count, self.threads or available_cores())
        if self._external is None:
            designs = native.solve_batch(scenario, request, memory, threads)
            return DesignBatch(designs, (users, antennas))

        def solve_item(index: int) -> Design:
            return self._solve_one(scenario, request.item(index), None)

        with ThreadPoolExecutor(threads) as pool:
            return DesignBatch(pool.map(solve_item, range(count)), (users, antennas))


def _check_scenario(scenario: object) -> Scenario | None:
    if scenario is None or isinstance(scenario, Scenario):
        return scenario
    raise InputError(f"scenario must be a dfrc.Scenario, not {brief(scenario)}")


@lru_cache(maxsize=8)
def _paper_scenario(antennas: int) -> Scenario:
    return Scenario(antennas=antennas)
