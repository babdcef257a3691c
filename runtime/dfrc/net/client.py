"""Ask one or several services for designs."""

import itertools
import time
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dfrc.core import checks
from dfrc.core.design import DesignBatch
from dfrc.core.errors import InputError, brief, check_keys
from dfrc.core.request import OPTIONS, check_request
from dfrc.core.scenario import FIELDS, Scenario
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
        arguments = locals()
        options = {name: arguments[name] for name in OPTIONS}
        checked = check_request(H, **options)
        shape = checked.channel.shape
        wire.check_reply_size(shape)
        request: dict[str, Any] = {"v": wire.VERSION, "op": "design"}
        if H is not None:
            request["channel"] = wire.encode_array(checked.channel)
        for name, value in options.items():
            if value is not None:
                plain = isinstance(value, str)
                request[name] = value if plain else np.asarray(value, float).tolist()
        if scenario is not None:
            request["scenario"] = _overrides(scenario)
        if stream is not None:
            request["stream"] = wire.check_stream(stream)

        reply = self._ask(request)
        try:
            if len(shape) == 2:
                return wire.read_design(reply)
            if len(reply["designs"]) != shape[0]:
                raise ValueError(f"{len(reply['designs'])} designs for {shape[0]} subcarriers")
            return DesignBatch(map(wire.read_design, reply["designs"]), shape[1:])
        except (KeyError, TypeError, ValueError) as error:
            raise ServiceError(f"the service's reply is not a design: {error!r}") from error

    def info(self) -> dict[str, Any]:
        """A service's versions, solver, scenario, limits and counters."""
        return self._ask({"v": wire.VERSION, "op": "info"})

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

    def _ask(self, request: dict[str, Any]) -> dict[str, Any]:
        if self._closed:
            raise ServiceError("the client is closed")
        request["id"] = turn = next(self._ids)
        order = self._targets
        if len(order) > 1:
            if "stream" in request:
                turn = zlib.crc32(repr(request["stream"]).encode())
            first, now = turn % len(order), time.monotonic()
            order = sorted(order[first:] + order[:first], key=lambda one: one.avoid_until > now)
        try:
            connections = self._spare.pop()
        except IndexError:
            connections = Connections(self._targets, self._spin_s)
        try:
            return connections.ask(request, order, self.timeout_ms / 1e3)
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


def _overrides(scenario: object) -> dict[str, Any]:
    if isinstance(scenario, Scenario):
        # With its unset fields too, or the service's own would show through.
        return {name: getattr(scenario, name) for name in FIELDS}
    if not isinstance(scenario, Mapping):
        raise InputError(f"scenario must be a dfrc.Scenario or a dict, not {brief(scenario)}")
    check_keys(scenario, FIELDS, "the scenario")
    return {
        name: value
        if value is None or isinstance(value, (str, float))
        else checks.reals(name, value).tolist()
        for name, value in scenario.items()
    }
