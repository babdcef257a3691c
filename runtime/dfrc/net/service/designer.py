"""The Python path: what the C server cannot answer alone.

That is a wrong request, a scenario that is not prepared yet, and any request for another solver.
"""

import logging
import time
from collections.abc import Mapping
from typing import Any

import msgpack
import numpy as np

from dfrc import _kernel
from dfrc.core.arrays import Real
from dfrc.core.design import STATUSES, Design, DesignBatch
from dfrc.core.errors import DfrcError, InputError, TooLargeError, check_keys
from dfrc.core.loss import reduce_loss
from dfrc.core.scenario import FIELDS, Scenario, fixed_antennas, merge_fields
from dfrc.net import wire
from dfrc.net.service.job import Job
from dfrc.net.service.unpack import find_id
from dfrc.solving.precoder import Precoder
from dfrc.solving.solvers import NATIVE, Solver, TrackingState

log = logging.getLogger(__name__)

#: A request with more msgpack values waits for its turn before it is unpacked.
_QUICK_VALUES = 2048

#: A frame, and how many of each of `STATUSES` and of `wire.ERRORS` it holds.
Reply = tuple[bytes, list[int], list[int]]


class Designer:
    """Safe for several threads. `scenario` is whole, or just the fields that somebody has set."""

    server: _kernel.Server

    def __init__(
        self, scenario: Scenario | Mapping[str, Any] | None, solver: str | Solver, threads: int
    ) -> None:
        fields = scenario.to_dict(wire.encode_array) if isinstance(scenario, Scenario) else scenario
        fields = {} if fields is None else fields
        self._own = Scenario.from_dict(fields)
        self._fields = dict(fields)
        #: For `info`. `antennas` is None where it follows the channel.
        self.scenario = wire.scenario_fields(self._own) | {"antennas": fixed_antennas(fields)}
        self.precoder = Precoder(solver=solver, threads=threads)

    def attach(self, server: _kernel.Server) -> None:
        """Serve `server`, whose first request should not pay for the service's own geometry."""
        self.server = server
        self._keep(self._own, self._own.antennas)

    def screen(self, frame: bytes, arrived: float, scenario: None) -> Reply | None:
        """The reply to a wrong header, at once. None leaves the request to wait for `answer`."""
        job = Job(frame, arrived)
        try:
            job.read(_QUICK_VALUES)
        except Exception as error:
            return _failure(job, error)
        return None

    def answer(self, frame: bytes, arrived: float, scenario: Scenario | None) -> Reply:
        """The reply to any frame. `scenario` is the request's, if that is prepared."""
        job = Job(frame, arrived)
        try:
            job.read()
            assert job.message is not None
            if job.message["op"] == "info":
                info = msgpack.unpackb(self.server.report())
                del info["histogram"]
                return _pack(job, info)
            return _pack(job, wire.reply_fields(self._design(job, job.message, scenario)))
        except Exception as error:
            return _failure(job, error)

    def _design(
        self, job: Job, message: dict[str, Any], scenario: Scenario | None
    ) -> Design | DesignBatch:
        """Past the deadline, nothing slow is started."""
        request = job.request()
        if scenario is None:
            antennas = request.channel.shape[-1]
            scenario = self._merge(message.get("scenario") or {}, antennas)
            if time.monotonic() < request.deadline:
                self._keep(scenario, antennas)
        if time.monotonic() >= request.deadline:
            if request.channel.ndim == 2:
                return Design("timeout")
            count, users, antennas = request.channel.shape
            return DesignBatch([Design("timeout")] * count, (users, antennas))
        state = None if message.get("stream") is None else _Stream(self.server)
        return self.precoder.solve(request, scenario, state)

    def _merge(self, overrides: dict[str, Any], antennas: int) -> Scenario:
        check_keys(overrides, FIELDS, "the scenario")
        for name, value in overrides.items():
            _check_lists(name, value)
        is_whole = overrides.keys() >= set(wire.BASIC_FIELDS)
        fields = merge_fields({} if is_whole else self._fields, overrides)
        if fields.get("antennas") is None:
            fields.pop("antennas", None)
        scenario = Scenario.from_dict(fields, antennas or None)
        if antennas not in (0, scenario.antennas):
            raise InputError(
                f"the channel has {antennas} antennas (columns), "
                f"but the scenario has {scenario.antennas}"
            )
        return scenario

    def _keep(self, scenario: Scenario, antennas: int) -> None:
        # Before Python 3.12, reading `scenario.loss` would take a lock that all scenarios share,
        # and one slow geometry would hold up every new beam.
        loss = vars(scenario)["loss"] = reduce_loss(scenario)
        arrays = sum(v.nbytes for v in vars(scenario).values() if isinstance(v, np.ndarray))
        # The kernel may need a copy of the loss, and a Python float takes 32 bytes in a tuple.
        size = 2 * loss.nbytes + arrays + 64 * scenario.grid.size
        native = loss.native if self.precoder.solver == NATIVE else None
        self.server.keep(scenario, native, antennas, size)


class _Stream(TrackingState):
    """The stream of the request that is being answered. The C server holds its memory."""

    def __init__(self, server: _kernel.Server) -> None:
        super().__init__()
        self._server = server

    def memory(self, subcarriers: int, doubles: int) -> Real:
        lent = self._server.tracking(subcarriers, doubles)
        if lent is None:
            return super().memory(subcarriers, doubles)
        return np.frombuffer(lent).reshape(subcarriers, doubles)


def _check_lists(name: str, value: object) -> None:
    """`wire.numbers`, also inside the maps that arrays, caps and floors are."""
    if type(value) is list and value and type(value[0]) is dict and name in ("caps", "floors"):
        for entry in value:
            _check_lists(name, entry)
    elif type(value) is dict:
        for inner in value.values():
            _check_lists(name, inner)
    else:
        wire.numbers(name, value)


def _pack(job: Job, reply: dict[str, Any]) -> Reply:
    head = {"v": wire.VERSION} if job.id is None else {"v": wire.VERSION, "id": job.id}
    statuses = [design["status"] for design in reply.get("designs", (reply,))]
    code = reply["error"]["code"] if "error" in reply else None
    return (
        msgpack.packb(head | reply, unicode_errors="replace"),
        [statuses.count(status) for status in STATUSES],
        [int(code == each) for each in wire.ERRORS],
    )


def _failure(job: Job, error: Exception) -> Reply:
    if isinstance(error, MemoryError):
        error = TooLargeError("the service has too little memory for this request")
    elif not isinstance(error, DfrcError):
        log.error("a request met an unexpected error", exc_info=error)
        name = type(error).__name__
        error = wire.ServiceError(f"the service met an unexpected {name}; see its log")
    if job.id is None and job.message is None:
        job.id = find_id(job.frame)
    return _pack(job, wire.error_fields(error))
