"""A client's sockets: deliver one request to one of several services, and wait for its reply."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import msgpack
import zmq

from dfrc import _kernel
from dfrc.core.errors import DfrcError, InputError
from dfrc.net import libzmq, spin, wire
from dfrc.net.calls import DesignCall, MessageCall
from dfrc.net.wire import BusyError, ServiceError, ServiceTimeoutError

#: How long a service that stayed silent is asked last.
_AVOID_S = 5.0
#: How long a new connection may take before the next service is preferred.
_CONNECT_S = 0.05

# Plain integers: arithmetic on pyzmq's enums takes a microsecond.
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
        libzmq.load()
        self._spin_s = spin_s
        self._sockets = {target: target.connect() for target in targets}
        self._settled = time.monotonic() + _CONNECT_S

    def close(self) -> None:
        while self._sockets:
            self._sockets.popitem()[1].close()

    def ask(self, request: dict[str, Any], order: list[Target], timeout_s: float) -> dict[str, Any]:
        """`call` for any message that has a whole number as its `id`."""
        reply = self.call(MessageCall(request), order, timeout_s)
        assert isinstance(reply, dict)
        return reply

    def call(
        self, call: DesignCall | MessageCall, order: list[Target], timeout_s: float
    ) -> "dict[str, Any] | list[_kernel.Answered]":
        """The first answer from the services in `order`: designs in the call's room, or a map.

        Each has an equal share of the time to itself. Then the next is asked as well.
        """
        now = start = ask_next = time.monotonic()
        end, spin_until, waited_ms = start + timeout_s, start + self._spin_s, 0.0
        unasked = order.copy()
        asked: list[Target] = []
        refusal: DfrcError | None = None
        try:
            while now < end and (asked or unasked):
                if now >= ask_next and self._send(call, waited_ms, unasked, asked, now):
                    ask_next = now + (end - now) / (len(unasked) + 1)
                is_due = bool(unasked) and now >= ask_next
                if is_due and refusal and not asked and now >= self._settled:
                    break
                until = ask_next if unasked and not is_due else end
                source: Target | None
                if len(asked) == 1 and not is_due:
                    source = asked[0]
                else:
                    source = self._wait(asked, unasked if is_due else [], until, spin_until)
                    until = 0.0
                if source is not None:
                    socket = self._sockets[source].underlying
                    got = _kernel.receive(socket, call.id, call.room(), until, spin_until)
                    if reply := _unpack(got, call.id) if isinstance(got, bytes) else got:
                        asked.remove(source)
                        if isinstance(reply, list) or reply["status"] != "error":
                            source.avoid_until = 0.0
                            return reply
                        refusal, ask_next = _error(reply), start
                        if not isinstance(refusal, BusyError):
                            raise refusal
                before, now = now, time.monotonic()
                waited_ms += 1e3 * (now - before) if asked else 0.0
            if refusal and not asked:
                raise refusal
            raise ServiceTimeoutError(_silence(asked, unasked, timeout_s))
        finally:
            for target in asked:
                target.avoid_until = time.monotonic() + _AVOID_S
                self._sockets.pop(target).close()

    def _send(
        self,
        call: DesignCall | MessageCall,
        waited_ms: float,
        unasked: list[Target],
        asked: list[Target],
        now: float,
    ) -> bool:
        """Send to the first service that is connected, and move it from one list to the other."""
        for target in unasked:
            socket = self._socket(target).underlying
            # Before sending, so that its socket is closed if an interrupt comes just after.
            asked.append(target)
            try:
                size = _kernel.send(socket, call.id, call.write(waited_ms))
            except BlockingIOError:
                asked.pop()
                if now < self._settled:
                    break
                continue
            if size > wire.MAX_REQUEST_BYTES:
                asked.pop()
                wire.check_request_size(size)
            unasked.remove(target)
            return True
        return False

    def _socket(self, target: Target) -> Socket:
        if target not in self._sockets:
            self._sockets[target] = target.connect()
        return self._sockets[target]

    def _wait(
        self, asked: list[Target], wanted: list[Target], until: float, spin_until: float
    ) -> Target | None:
        """Wait until one of `asked` has a reply, and give it; or until one of `wanted` connects."""
        now = time.monotonic()
        if wanted and now < self._settled:
            wanted, until = wanted[:1], min(until, self._settled)
        waits = [(self._sockets[target], _READABLE) for target in asked]
        waits += [(self._socket(target), _WRITABLE) for target in wanted]
        if now < spin_until:
            ready = spin.poll(waits, min(until, spin_until))
        else:
            ready = zmq.zmq_poll(waits, max(math.ceil((until - now) * 1e3), 0))
        sockets = dict(ready)
        return next((target for target in asked if self._sockets[target] in sockets), None)


def _unpack(frame: bytes, request_id: int) -> dict[str, Any] | None:
    """A reply that the codec did not take, or None if it answers another request."""
    try:
        reply = msgpack.unpackb(frame)
    except (ValueError, msgpack.UnpackException):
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
