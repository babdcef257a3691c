"""A built solver, called through ctypes. The structures are those of dfrc.h."""

import ctypes
import shutil
import tempfile
import threading
import time
from ctypes import c_double, c_int, c_size_t, c_void_p
from pathlib import Path
from typing import Any

import numpy as np

from dfrc.core.arrays import Real
from dfrc.core.design import STATUSES, Design
from dfrc.core.errors import UnsupportedError
from dfrc.core.request import METHODS, Request
from dfrc.core.scenario import Scenario
from dfrc.core.specification import OBJECTIVES
from dfrc.solving.precoder import available_cores

_PORTABLE_PATH = 1


def _structure(**fields: Any) -> Any:
    return type("Structure", (ctypes.Structure,), {"_fields_": list(fields.items())})


_Scenario = _structure(
    **dict.fromkeys(("antennas", "probes", "terms", "targets"), c_int),
    **dict.fromkeys(("probe_vectors", "weights", "target_vectors"), c_void_p),
    pair_weight=c_double,
    total_power=c_double,
    per_antenna=c_int,
)
_Values = _structure(terms=c_int, loss=c_void_p, extras=c_void_p)
_Request = _structure(
    method=c_int,
    users=c_int,
    **dict.fromkeys(("channel", "sinr_db", "noise_power"), c_void_p),
    reduce=c_int,
    expired=c_void_p,
    clock=c_void_p,
    tracking=c_void_p,
    path=c_int,
    channel_error_power=c_void_p,
    outage=c_double,
    predicted_outage=c_void_p,
    goal=c_void_p,
)
_Goal = _structure(
    objective=c_int,
    target_slopes=c_void_p,
    antenna_groups=c_void_p,
    caps=c_int,
    floors=c_int,
    limit_vectors=c_void_p,
    limit_powers=c_void_p,
)
_Design = _structure(
    **dict.fromkeys(("w_comm", "w_radar", "covariance", "sinr_db"), c_void_p),
    has_precoder=c_int,
    iterations=c_int,
    radar_loss=c_double,
    backoff_db=c_double,
)


class Library:
    """Generated code keeps global state, so each thread at work has a loaded copy to itself."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._changed = threading.Condition()
        self._idle: list[Any] = []
        self._unloaded = available_cores() - 1
        try:
            self._idle.append(_load(path))
        except OSError as error:
            raise UnsupportedError(
                f"the generated solver cannot be loaded ({error}); delete its folder and build it "
                "again, in a cache from which programs may run"
            ) from error

    def solve(self, scenario: Scenario, loss: Real, extras: Real, request: Request) -> Design:
        patience = min(request.deadline - time.monotonic(), threading.TIMEOUT_MAX)
        with self._changed:
            if not self._idle and self._unloaded:
                self._load_copy()
            if not self._changed.wait_for(lambda: self._idle, patience):
                return Design("timeout")
            function = self._idle.pop()
        try:
            return _call(function, scenario, loss, extras, request)
        finally:
            with self._changed:
                self._idle.append(function)
                self._changed.notify()

    def _load_copy(self) -> None:
        """The loader shares a file that it already has, so the copy is a file of its own."""
        self._unloaded -= 1
        try:
            with tempfile.TemporaryDirectory(prefix="dfrc-") as folder:
                self._idle.append(_load(shutil.copyfile(self._path, Path(folder) / "copy.so")))
        except OSError:
            # Nothing may run from the temporary folder: the threads take turns.
            self._unloaded = 0


_libraries: dict[Path, Library] = {}
_opening = threading.Lock()


def open_library(path: Path) -> Library:
    """One `Library` a file in the whole process, since two would share its global state."""
    path = path.resolve()
    with _opening:
        if path not in _libraries:
            _libraries[path] = Library(path)
        return _libraries[path]


def _load(path: Path) -> Any:
    function = ctypes.CDLL(str(path)).dfrc_library_solve
    function.argtypes = [*[c_void_p] * 5, c_size_t, c_double]
    return function


def _call(function: Any, scenario: Scenario, rows: Real, extras: Real, request: Request) -> Design:
    alive: list[Any] = []

    def address(array: Any, dtype: type = np.float64) -> int | None:
        if array is None:
            return None
        alive.append(np.ascontiguousarray(array, dtype))
        return int(alive[-1].ctypes.data)

    loss, antennas, users = scenario.loss, scenario.antennas, len(request.channel)
    c_scenario = _Scenario(
        antennas,
        len(loss.probes),
        len(loss.weights),
        len(loss.targets),
        address(loss.probes, complex),
        address(loss.weights),
        address(loss.targets, complex),
        loss.pair_weight,
        loss.total_power,
        loss.per_antenna,
    )
    c_goal = _Goal(
        OBJECTIVES.index(loss.objective),
        address(loss.slopes, complex),
        address(loss.groups, np.intc),
        len(scenario.caps),
        len(scenario.floors),
        address(loss.limit_vectors, complex),
        address(loss.limit_powers),
    )
    c_request = _Request(
        METHODS.index(request.method),
        users,
        address(request.channel, complex),
        address(request.sinr_db),
        address(request.noise_power),
        goal=ctypes.addressof(c_goal) if loss.has_goal else None,
    )
    w_comm = np.empty((antennas, users), complex)
    w_radar, covariance = np.empty((2, antennas, antennas), complex)
    sinr_db = np.empty(users)
    c_design = _Design(*(array.ctypes.data for array in (w_comm, w_radar, covariance, sinr_db)))
    c_values = _Values(len(rows), address(rows), address(extras))
    doubles = loss.native.workspace_doubles(users, _PORTABLE_PATH)
    structures = map(ctypes.byref, (c_scenario, c_values, c_request, c_design))
    seconds_left = request.deadline - time.monotonic()
    code = function(*structures, address(np.empty(doubles)), doubles, seconds_left)

    status = STATUSES[code] if code < len(STATUSES) else "failed"
    if not c_design.has_precoder:
        return Design(status, iterations=c_design.iterations)
    found = w_comm, w_radar, covariance, sinr_db, c_design.radar_loss
    return Design(status, *found, iterations=c_design.iterations)
