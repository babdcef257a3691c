"""The C kernel, for checked requests."""

import math
from itertools import repeat
from pathlib import Path

import numpy as np

from dfrc import _kernel
from dfrc.core import checks
from dfrc.core.arrays import COMPLEX, Complex, Real
from dfrc.core.design import STATUSES, Design
from dfrc.core.errors import UnsupportedError
from dfrc.core.request import METHODS, Request
from dfrc.core.scenario import Scenario
from dfrc.solving.solvers import TrackingState

#: In the order of the kernel's `dfrc_path`.
PATHS = ("auto", "portable", "avx2", "avx512", "neon")

#: A solve's work grows about as M^3. This much takes a thread about half a second.
_WORK_AT_ONCE = 4_000_000

_path = 0


def available_paths() -> list[str]:
    """The instruction sets that this build can use on this processor."""
    return [name for code, name in enumerate(PATHS) if code and _kernel.path_available(code)]


def use_path(name: str) -> None:
    """Choose the instruction set for the whole process. The default is "auto"."""
    global _path
    code = PATHS.index(checks.choice("the kernel's path", name, PATHS))
    if not _kernel.path_available(code):
        raise UnsupportedError(f"this processor cannot run {name}; it has {available_paths()}")
    _path = code


def source_folder() -> Path:
    """The kernel's C sources: `include` and `src`. A build compiles `api.c` and `path.c`."""
    package = Path(__file__).parents[1]
    return package / "kernel" if (package / "kernel").is_dir() else package.parent / "kernel"


def tracking_memory(state: TrackingState, scenario: Scenario, request: Request) -> Real:
    shape = request.channel.shape
    doubles = scenario.loss.native.tracking_doubles(shape[-2], _path)
    return state.memory(shape[0] if len(shape) == 3 else 1, doubles)


def _room(
    batch: tuple[int, ...], antennas: int, users: int
) -> tuple[Complex, Complex, Complex, Real]:
    """Arrays for w_comm, w_radar, covariance and sinr_db."""
    tall, square, row = (antennas, users), (antennas, antennas), (users,)
    return (
        np.empty(batch + tall, COMPLEX),
        np.empty(batch + square, COMPLEX),
        np.empty(batch + square, COMPLEX),
        np.empty(batch + row),
    )


def _run(
    scenario: Scenario,
    request: Request,
    room: tuple[Complex, Complex, Complex, Real],
    outage: Real | None,
    memory: Real | None,
    threads: int,
) -> list[tuple[int, bool, float, float, int, float]]:
    return _kernel.solve(
        scenario.loss.native,
        request.channel,
        request.sinr_db,
        request.noise_power,
        METHODS.index(request.method),
        room,
        request.on_infeasible == "reduce",
        request.deadline,
        request.channel_error_power,
        request.outage,
        outage,
        memory,
        threads,
        _path,
    )


def _design(
    outcome: tuple[int, bool, float, float, int, float],
    w_comm: Complex,
    w_radar: Complex,
    covariance: Complex,
    sinr_db: Real,
    outage: Real | None,
) -> Design:
    status, has_precoder, loss, backoff_db, iterations, solve_ms = outcome
    if not has_precoder:
        return Design(STATUSES[status], iterations=iterations, solve_ms=solve_ms)
    return Design(
        STATUSES[status],
        w_comm,
        w_radar,
        covariance,
        sinr_db,
        loss,
        backoff_db,
        iterations,
        solve_ms,
        outage,
    )


def solve(scenario: Scenario, request: Request, memory: Real | None) -> Design:
    """One channel. `memory` is a row of `tracking_memory`."""
    room = _room((), scenario.antennas, len(request.channel))
    outage = None if request.channel_error_power is None else np.empty(len(request.channel))
    return _design(_run(scenario, request, room, outage, memory, 1)[0], *room, outage)


def solve_batch(
    scenario: Scenario, request: Request, memory: Real | None, threads: int
) -> list[Design]:
    """A long batch goes to the kernel in parts, since Ctrl-C is seen only between calls."""
    count, users, antennas = request.channel.shape
    # Where subcarriers start from neighbours (batch.c), the parts must not follow the threads.
    step = (threads if antennas > 32 else 2) * max(_WORK_AT_ONCE // antennas**3, 1)
    designs: list[Design] = []
    for start in range(0, count, step):
        part = slice(start, start + step)
        room = _room((min(step, count - start),), antennas, users)
        kept = None if memory is None else memory[part]
        outage = None if request.channel_error_power is None else np.empty(room[3].shape)
        outcomes = _run(scenario, request.item(part), room, outage, kept, threads)
        designs += map(_design, outcomes, *room, repeat(None) if outage is None else outage)
    return designs


# The steps around the iteration, for other solvers. dfrc.h states their scaling.


def split_channel(scenario: Scenario, request: Request) -> tuple[Complex, Complex, Real]:
    """Q, C and the noise, where C Q is H with rows of unit norm, and R has trace M."""
    users, antennas = request.channel.shape
    basis = np.empty((users, antennas), np.complex128)
    factor = np.empty((users, users), np.complex128)
    noise = np.empty(users)
    _kernel.split_channel(
        scenario.loss.native,
        request.channel,
        request.sinr_db,
        request.noise_power,
        basis,
        factor,
        noise,
    )
    return basis, factor, noise


def recover(
    scenario: Scenario, request: Request, covariance: Complex, blocks: Complex | None = None
) -> Design | None:
    """A checked design from the scaled R and SDR's K blocks, or None if it breaks the promise."""
    room = _room((), scenario.antennas, len(request.channel))
    return _finish(scenario, request, room, covariance, blocks)


def check(scenario: Scenario, request: Request, w_comm: Complex, w_radar: Complex) -> Design | None:
    """A design measured from the precoder's entries, or None if it breaks the promise."""
    room = _room((), scenario.antennas, len(request.channel))
    if (np.shape(w_comm), np.shape(w_radar)) != (room[0].shape, room[1].shape):
        return None
    room[0][...], room[1][...] = w_comm, w_radar
    return _finish(scenario, request, room, None, None)


def _finish(
    scenario: Scenario,
    request: Request,
    room: tuple[Complex, Complex, Complex, Real],
    covariance: Complex | None,
    blocks: Complex | None,
) -> Design | None:
    loss = _kernel.finish(
        scenario.loss.native,
        request.channel,
        request.sinr_db,
        request.noise_power,
        METHODS.index(request.method),
        room,
        None if covariance is None else np.ascontiguousarray(covariance, np.complex128),
        None if blocks is None else np.ascontiguousarray(blocks, np.complex128),
    )
    return None if math.isnan(loss) else Design("optimal", *room, loss)
