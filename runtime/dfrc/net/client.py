"""Ask one or several services for designs."""

import itertools
import math
import time
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import msgpack
import numpy as np
from numpy.typing import ArrayLike

from dfrc import _kernel
from dfrc.core import checks
from dfrc.core.arrays import COMPLEX, Complex, Real
from dfrc.core.design import STATUSES, Design, DesignBatch
from dfrc.core.errors import InputError, brief, check_keys
from dfrc.core.request import METHODS, check_request
from dfrc.core.scenario import FIELDS, Scenario, plain_fields
from dfrc.net import keys, spin, wire
from dfrc.net.connection import Connections, Target
from dfrc.net.endpoints import check_endpoint
from dfrc.net.wire import ServiceError

_MAX_TIMEOUT_MS = 2**31 - 1


class Client:
    """`Precoder.design`, answered by `dfrc serve`. One instance can serve several threads.

    Args:
        endpoint: One service, or several that are set up alike. Requests take them in turn, and
            pass over one that is down, busy or silent.
        timeout_ms: For a whole call, which then raises `ServiceTimeoutError`. The client stays
            usable, and a late reply is never taken for a newer request's.
        server_key: For a secured service: its public key file, or one an endpoint.
        secret_key: With `server_key`: this client's secret key file.
        spin_us: Keep a core busy for this long while waiting for a reply, to get it sooner.
    """

    def __init__(
        self,
        endpoint: str | Sequence[str] = wire.DEFAULT_ENDPOINT,
        timeout_ms: float = 10_000,
        *,
        server_key: keys.KeyFile | Sequence[keys.KeyFile] | None = None,
        secret_key: keys.KeyFile | None = None,
        spin_us: float = 0,
    ) -> None:
        given = endpoint if isinstance(endpoint, (list, tuple)) else [endpoint]
        self.endpoints = tuple(check_endpoint("endpoint", one) for one in given)
        if not self.endpoints:
            raise InputError("endpoint is an empty list")
        for one in self.endpoints:
            if "*" in one:
                raise InputError(f"endpoint must name its host and port, unlike {one}")
        self.timeout_ms = checks.positive("timeout_ms", timeout_ms, _MAX_TIMEOUT_MS)
        self._targets = _targets(self.endpoints, server_key, secret_key)
        self._spin_s = spin.seconds(spin_us)
        self._ids = itertools.count(1)
        self._closed = False
        self._last_scenario: tuple[object, bytes] = None, b""
        # A call takes a set of sockets for itself, so threads need no lock.
        self._spare = [Connections(self._targets, self._spin_s)]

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
        scenario: Scenario | Mapping[str, Any] | None = None,
        stream: str | int | None = None,
    ) -> Any:
        """A `Design` or `DesignBatch`, from the arguments of `Precoder.design`.

        Args:
            deadline_ms: Counts from the request's arrival at the service.
            scenario: A `Scenario` replaces the service's own; a dict overrides just its fields.
            stream: Names a sequence of slowly changing channels. The service starts each solve
                from the stream's last one.
        """
        checked = check_request(
            H, sinr_db, noise_power, method, on_infeasible, deadline_ms, channel_error_power, outage
        )
        shape, error = checked.channel.shape, checked.channel_error_power
        wire.check_reply_size(shape)
        overrides = b"" if scenario is None else self._pack_scenario(scenario)
        name = b"" if stream is None else _pack(stream := wire.check_stream(stream))
        allowed_ms = math.inf if deadline_ms is None else float(deadline_ms)

        def write(waited_ms: float) -> "_kernel.Asked":
            return (
                checked.channel,
                checked.sinr_db,
                checked.noise_power,
                error,
                METHODS.index(method),
                on_infeasible == "reduce",
                checked.outage,
                max(allowed_ms - waited_ms, 0.0),
                name,
                overrides,
            )

        *batch, users, antennas = shape
        square = (*batch, antennas, antennas)
        room = (
            np.empty((*batch, antennas, users), COMPLEX),
            np.empty(square, COMPLEX),
            np.empty(square, COMPLEX),
            np.empty(shape[:-1]),
            None if error is None else np.empty(shape[:-1]),
        )
        reply = self._call(next(self._ids), write, room, stream)
        if isinstance(reply, dict):
            return _read_designs(reply, shape)
        if not batch:
            return _design(reply[0], *room)
        rows = (itertools.repeat(None) if array is None else array for array in room)
        return DesignBatch(map(_design, reply, *rows), (users, antennas))

    def info(self) -> dict[str, Any]:
        """A service's versions, solver, scenario, limits and counters."""
        number = next(self._ids)
        frame = _pack({"v": wire.VERSION, "op": "info", "id": number})
        reply = self._call(number, lambda _: frame, None, None)
        assert isinstance(reply, dict)
        return reply

    def close(self) -> None:
        """Close the connections. Calls under way in other threads still finish."""
        self._closed = True
        while self._spare:
            try:
                self._spare.pop().close()
            except IndexError:
                break

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _pack_scenario(self, scenario: object) -> bytes:
        """A loop sends one `Scenario` again and again."""
        last, packed = self._last_scenario
        if scenario is last:
            return packed
        if isinstance(scenario, Scenario):
            packed = _pack(wire.scenario_fields(scenario))
            self._last_scenario = scenario, packed
            return packed
        if not isinstance(scenario, Mapping):
            raise InputError(f"scenario must be a dfrc.Scenario or a dict, not {brief(scenario)}")
        check_keys(scenario, FIELDS, "the scenario")
        fields = plain_fields(scenario, wire.encode_array)
        for name, value in fields.items():
            try:
                _pack(value)
            except (TypeError, ValueError, OverflowError) as error:
                raise InputError(f"{name} cannot be {brief(scenario[name])}") from error
        return _pack(fields)

    def _call(
        self,
        number: int,
        write: Callable[[float], "bytes | _kernel.Asked"],
        room: "_kernel.Room | None",
        stream: str | int | None,
    ) -> "dict[str, Any] | list[_kernel.Answered]":
        if self._closed:
            raise ServiceError("the client is closed")
        order = self._targets
        if len(order) > 1:
            turn = number if stream is None else zlib.crc32(repr(stream).encode())
            first, now = turn % len(order), time.monotonic()
            order = sorted(order[first:] + order[:first], key=lambda one: one.avoid_until > now)
        try:
            connections = self._spare.pop()
        except IndexError:
            connections = Connections(self._targets, self._spin_s)
        try:
            return connections.call(number, write, room, order, self.timeout_ms / 1e3)
        finally:
            self._spare.append(connections)
            if self._closed:
                self.close()


def _targets(endpoints: Sequence[str], server_key: Any, secret_key: Any) -> list[Target]:
    if server_key is None and secret_key is None:
        return [Target(endpoint) for endpoint in endpoints]
    if server_key is None or secret_key is None:
        raise InputError("a secured service needs both server_key and secret_key")
    files = server_key if isinstance(server_key, (list, tuple)) else [server_key] * len(endpoints)
    if len(files) != len(endpoints):
        raise InputError(f"server_key has {len(files)} files for {len(endpoints)} endpoints")
    pair = keys.read_pair(secret_key)
    return [
        Target(endpoint, (keys.read_public(file), *pair))
        for endpoint, file in zip(endpoints, files, strict=True)
    ]


def _pack(value: object) -> bytes:
    packed: bytes = msgpack.packb(value, unicode_errors="replace")
    return packed


def _design(
    answered: "_kernel.Answered",
    w_comm: Complex,
    w_radar: Complex,
    covariance: Complex,
    sinr_db: Real,
    outage: Real | None,
) -> Design:
    status, has_precoder, has_outage, loss, backoff_db, iterations, solve_ms = answered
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
        outage if has_outage else None,
    )


def _read_designs(reply: dict[str, Any], shape: tuple[int, ...]) -> Design | DesignBatch:
    """What the codec left: a radar design of a size not known before, or a reply that is wrong."""
    try:
        if len(shape) == 2:
            return wire.read_design(reply)
        if len(reply["designs"]) != shape[0]:
            raise ValueError(f"{len(reply['designs'])} designs for {shape[0]} subcarriers")
        return DesignBatch(map(wire.read_design, reply["designs"]), (shape[1], shape[2]))
    except (KeyError, TypeError, ValueError) as error:
        raise ServiceError(f"the service's reply is not a design: {error!r}") from error
