"""Ask one or several services for designs."""

import itertools
import math
import time
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, Self

from numpy.typing import ArrayLike

from dfrc import _kernel
from dfrc.core import checks
from dfrc.core.errors import InputError, brief, check_keys
from dfrc.core.request import check_request
from dfrc.core.scenario import FIELDS, Scenario, plain_fields
from dfrc.net import keys, spin, wire
from dfrc.net.calls import DesignCall, MessageCall, pack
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
        wire.check_reply_size(checked.channel.shape)
        call = DesignCall(
            next(self._ids),
            checked,
            math.inf if deadline_ms is None else float(deadline_ms),
            b"" if stream is None else pack(wire.check_stream(stream)),
            b"" if scenario is None else self._pack_scenario(scenario),
        )
        return call.read(self._ask(call, call.stream))

    def info(self) -> dict[str, Any]:
        """A service's versions, solver, scenario, limits and counters."""
        reply = self._ask(MessageCall({"v": wire.VERSION, "op": "info", "id": next(self._ids)}))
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
            packed = pack(wire.scenario_fields(scenario))
            self._last_scenario = scenario, packed
            return packed
        if not isinstance(scenario, Mapping):
            raise InputError(f"scenario must be a dfrc.Scenario or a dict, not {brief(scenario)}")
        check_keys(scenario, FIELDS, "the scenario")
        fields = plain_fields(scenario, wire.encode_array)
        for name, value in fields.items():
            try:
                pack(value)
            except (TypeError, ValueError, OverflowError) as error:
                raise InputError(f"{name} cannot be {brief(scenario[name])}") from error
        return pack(fields)

    def _ask(
        self, call: DesignCall | MessageCall, stream: bytes = b""
    ) -> "dict[str, Any] | list[_kernel.Answered]":
        if self._closed:
            raise ServiceError("the client is closed")
        order = self._targets
        if len(order) > 1:
            turn = zlib.crc32(stream) if stream else call.id
            first, now = turn % len(order), time.monotonic()
            order = sorted(order[first:] + order[:first], key=lambda one: one.avoid_until > now)
        try:
            connections = self._spare.pop()
        except IndexError:
            connections = Connections(self._targets, self._spin_s)
        try:
            return connections.call(call, order, self.timeout_ms / 1e3)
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
