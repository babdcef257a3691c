"""From a request's map to its design, with the scenarios and streams that outlive a request."""

import math
import time
from collections.abc import Mapping
from typing import Any

import msgpack

from dfrc.core.design import Design, DesignBatch
from dfrc.core.errors import InputError, brief
from dfrc.core.loss import reduce_loss
from dfrc.core.request import OPTIONS, Request, check_request
from dfrc.core.scenario import FIELDS, Scenario
from dfrc.net import wire
from dfrc.net.service.cache import Cache
from dfrc.net.service.job import Job, Plan
from dfrc.solving.precoder import Precoder
from dfrc.solving.solvers import Solver, TrackingState

MAX_STREAMS = 1024
MAX_STREAM_BYTES = 256 << 20
MAX_SCENARIOS = 256
MAX_SCENARIO_BYTES = 64 << 20


class Designer:
    """Safe for several threads. `scenario` is whole, or just the fields that somebody has set."""

    def __init__(
        self, scenario: Scenario | Mapping[str, Any] | None, solver: str | Solver, threads: int
    ) -> None:
        fields = scenario.to_dict() if isinstance(scenario, Scenario) else scenario
        fields = {} if fields is None else fields
        own = Scenario.from_dict(fields)
        self._fields = dict(fields)
        #: For `info`. `antennas` is None where it follows the channel.
        self.scenario = {name: getattr(own, name) for name in FIELDS}
        if "antennas" not in fields and own.positions_wavelengths is None:
            self.scenario["antennas"] = None
        self.precoder = Precoder(solver=solver, threads=threads)
        self.streams: Cache[TrackingState] = Cache(MAX_STREAMS, MAX_STREAM_BYTES)
        self.scenarios: Cache[Scenario] = Cache(MAX_SCENARIOS, MAX_SCENARIO_BYTES)
        # The first request should not pay for the service's own geometry.
        self._keep((b"", own.antennas), own)

    def design(self, job: Job) -> Design | DesignBatch:
        """Check the rest of a job and solve it. Past its deadline, nothing slow is started."""
        request = scenario = None
        if job.plan is not None and (scenario := self.scenarios.get(job.plan.scenario_key)):
            request = job.plan.with_channel(job.data, job.deadline)
        if request is None or scenario is None:
            request, scenario = self._check(job)
        if time.monotonic() >= request.deadline:
            if request.channel.ndim == 2:
                return Design("timeout")
            count, users, antennas = request.channel.shape
            return DesignBatch([Design("timeout")] * count, (users, antennas))
        if job.stream is None:
            return self.precoder.solve(request, scenario)
        state = self.streams.get(job.stream) or TrackingState()
        try:
            return self.precoder.solve(request, scenario, state)
        finally:
            self.streams.put(job.stream, state, state.nbytes)

    def _check(self, job: Job) -> tuple[Request, Scenario]:
        job.plan = None
        if job.message is None:
            job.read()
        assert job.message is not None
        request = _request(job, job.message)
        overrides = job.message.get("scenario")
        antennas = request.channel.shape[-1]
        key = msgpack.packb(overrides) if overrides else b"", antennas
        scenario = self.scenarios.get(key)
        if scenario is None:
            scenario = self._merge(overrides or {}, antennas)
            if time.monotonic() < request.deadline:
                self._keep(key, scenario)
        elif job.shape and (dtype := job.message["channel"].get("dtype")):
            # Not for a new scenario: beams that move at every request would never repeat.
            deadline_ms = job.message.get("deadline_ms")
            seconds = math.inf if deadline_ms is None else deadline_ms / 1e3
            job.plan = Plan(request, wire.DTYPES[dtype], key, job.stream, seconds, job.large)
        return request, scenario

    def _merge(self, overrides: dict[str, Any], antennas: int) -> Scenario:
        for name, value in overrides.items():
            wire.numbers(name if name in FIELDS else brief(name), value)
        fields = self._fields | overrides
        if fields.get("antennas") is None:
            fields.pop("antennas", None)
        scenario = Scenario.from_dict(fields, antennas or None)
        if antennas not in (0, scenario.antennas):
            raise InputError(
                f"the channel has {antennas} antennas (columns), "
                f"but the scenario has {scenario.antennas}"
            )
        return scenario

    def _keep(self, key: tuple[bytes, int], scenario: Scenario) -> None:
        # Before Python 3.12, reading `scenario.loss` would take a lock that all scenarios share,
        # and one slow geometry would hold up every new beam.
        loss = vars(scenario)["loss"] = reduce_loss(scenario)
        # The kernel may need a copy of the loss, and a Python float takes 32 bytes in a tuple.
        size = 2 * (loss.weights.nbytes + loss.probes.nbytes + loss.targets.nbytes)
        self.scenarios.put(key, scenario, size + len(key[0]) + 80 * len(scenario.grid))


def _request(job: Job, message: dict[str, Any]) -> Request:
    if not job.shape and message.get("method") in (None, "sdr", "zf"):
        raise InputError("the request has no channel")
    channel = wire.read_channel(message["channel"], job.shape) if job.shape else None
    given = {name: message[name] for name in OPTIONS if message.get(name) is not None}
    for name, value in given.items():
        if not isinstance(OPTIONS[name], str):
            wire.numbers(name, value)
    return check_request(channel, **given, arrived=job.arrived)
