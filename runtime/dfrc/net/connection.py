"""A client's sockets: deliver one request to one of several services, and wait for its reply."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import msgpack
import zmq

from dfrc.core.errors import DfrcError, InputError
from dfrc.net import spin, wire
from dfrc.net.wire import BusyError, ServiceError, ServiceTimeoutError

#: How long a service that stayed silent is asked last.
_AVOID_S = 5.0
#: How long a new connection may take before the next service is preferred.
_CONNECT_S = 0.05

# Plain integers: arithmetic on pyzmq's enums takes a microsecond.
_NOW, _MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_READABLE, _WRITABLE = int(zmq.POLLIN), int(zmq.POLLOUT)

Socket = zmq.Socket[bytes]


@dataclass(slots=True, eq=False)
class Target:
    """One service, and what all of a client's threads know of it."""

    endpoint: str
    #: The service's public key, then the client's public and secret keys.
    keys: tuple[bytes, bytes, bytes] | None = field(default=None, repr=False)
    avoid_until: float = 0.0

    def connect(self) -> Socket:
        socket: Socket = zmq.Context.instance().socket(zmq.DEALER)
        socket.linger = 0
        # Refuse to send until connected, so that a request can go elsewhere.
        socket.immediate = 1
        socket.reconnect_ivl = 20
        socket.reconnect_ivl_max = 200
        socket.ipv6 = "[" in self.endpoint
        if self.keys:
            socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = self.keys
        try:
            socket.connect(self.endpoint)
        except zmq.ZMQError as error:
            socket.close()
            raise InputError(f"cannot connect to {self.endpoint}: {error.strerror}") from error
        return socket


class Connections:
    """One socket a service, for one call at a time.

    A socket that is still owed a reply when the call ends is closed, so that reply reaches nobody.
    """

    def __init__(self, targets: Sequence[Target], spin_s: float) -> None:
        self._spin_s = spin_s
        self._sockets = {target: target.connect() for target in targets}
        self._settled = time.monotonic() + _CONNECT_S
        self._packer = msgpack.Packer(unicode_errors="replace")

    def close(self) -> None:
        while self._sockets:
            self._sockets.popitem()[1].close()

    def ask(self, request: dict[str, Any], order: list[Target], timeout_s: float) -> dict[str, Any]:
        """The first answer from the services in `order`.

        Each has an equal share of the time to itself. Then the next is asked as well.
        """
        now = start = ask_next = time.monotonic()
        end, spin_until = start + timeout_s, start + self._spin_s
        unasked = order.copy()
        asked: dict[Socket, Target] = {}
        refusal: DfrcError | None = None
        try:
            while now < end and (asked or unasked):
                if unasked and now >= ask_next and (target := self._send(request, unasked, now)):
                    asked[self._sockets[target]] = target
                    ask_next = now + (end - now) / (len(unasked) + 1)
                waits = [(socket, _READABLE) for socket in asked]
                until = ask_next if unasked else end
                if unasked and now >= ask_next:
                    if refusal and not asked and now >= self._settled:
                        break
                    early = now < self._settled
                    waits += [
                        (self._sockets[t], _WRITABLE) for t in unasked[: 1 if early else None]
                    ]
                    until = min(end, self._settled) if early else end
                if now < spin_until:
                    ready = spin.poll(waits, min(until, spin_until))
                else:
                    ready = zmq.zmq_poll(waits, math.ceil((until - now) * 1e3))
                for socket, _ in ready:
                    if socket in asked and (reply := _receive(socket, request["id"])):
                        target = asked.pop(socket)
                        if reply["status"] != "error":
                            target.avoid_until = 0.0
                            return reply
                        refusal, ask_next = _error(reply), start
                        if not isinstance(refusal, BusyError):
                            raise refusal
                before, now = now, time.monotonic()
                if asked and "deadline_ms" in request:
                    request["deadline_ms"] = max(0.0, request["deadline_ms"] - (now - before) * 1e3)
            if refusal and not asked:
                raise refusal
            raise ServiceTimeoutError(_silence(list(asked.values()), unasked, timeout_s))
        finally:
            for target in asked.values():
                target.avoid_until = time.monotonic() + _AVOID_S
                self._sockets.pop(target).close()

    def _send(self, request: dict[str, Any], unasked: list[Target], now: float) -> Target | None:
        """Send to the first service that is connected, and take it from the list."""
        frame = self._packer.pack(request)
        wire.check_request_size(len(frame))
        for target in unasked:
            if target not in self._sockets:
                self._sockets[target] = target.connect()
            try:
                self._sockets[target].send(b"", _MORE)
                self._sockets[target].send(frame, _NOW)
            except zmq.Again:
                if now < self._settled:
                    break
            except BaseException:
                # An interrupt between the frames would leave half a message behind.
                self._sockets.pop(target).close()
                raise
            else:
                unasked.remove(target)
                return target
        return None


def _receive(socket: Socket, request_id: int) -> dict[str, Any] | None:
    """The waiting reply, or None if it answers another request."""
    try:
        # The empty frame that was sent ahead of the request comes back ahead of the reply.
        reply = msgpack.unpackb(socket.recv(_NOW) or socket.recv(_NOW))
    except (ValueError, msgpack.UnpackException, zmq.Again):
        reply = None
    if type(reply) is not dict or reply.get("v") != wire.VERSION or "status" not in reply:
        raise ServiceError(f"the reply is not version {wire.VERSION} of the dfrc protocol")
    unreadable = reply["status"] == "error" and reply.get("id") is None
    return reply if reply.get("id") == request_id or unreadable else None


def _error(reply: dict[str, Any]) -> DfrcError:
    error = reply["error"] if isinstance(reply.get("error"), dict) else {}
    kind = wire.ERRORS.get(str(error.get("code")), ServiceError)
    message = str(error.get("message", "the service reported an error"))
    return kind(message if message.isprintable() else repr(message))


def _silence(asked: list[Target], unasked: list[Target], timeout_s: float) -> str:
    names = " or ".join(target.endpoint for target in asked or unasked)
    hint = (
        "raise timeout_ms if the design is large"
        if asked
        else "check that dfrc serve runs there, and the keys if it is secured"
    )
    return f"no reply from {names} within {timeout_s * 1e3:g} ms; {hint}"
