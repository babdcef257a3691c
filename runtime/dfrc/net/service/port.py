"""The ROUTER socket, shared by threads that take turns under a lock and wait without it."""

import math
import select
import socket
from contextlib import suppress

import zmq

from dfrc.net import spin, wire

#: A client that has left this many bytes of replies unread gets `busy`.
MAX_UNREAD_BYTES = 2 * wire.MAX_REPLY_BYTES
#: Past this many unread replies, a client's further ones are dropped.
MAX_UNREAD_REPLIES = 4096
#: Frames of one message that are kept. The rest are read and thrown away.
_MAX_FRAMES = 16
_MAX_ROUTE_BYTES = 255
#: Longer replies are sent without a copy, and watched until ZeroMQ has passed them on.
_WATCHED_BYTES = 1 << 15
_LINGER_MS = 2000
_LONGEST_WAIT_S = 3600.0

# Plain integers: arithmetic on pyzmq's enums takes a microsecond.
_NOW, _MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_READABLE = int(zmq.POLLIN)


def router(context: zmq.Context[zmq.Socket[bytes]]) -> zmq.Socket[bytes]:
    """An unbound socket whose buffers are bounded."""
    result = context.socket(zmq.ROUTER)
    result.linger = 0
    result.maxmsgsize = wire.MAX_FRAME_BYTES
    result.rcvhwm = 16
    result.sndhwm = MAX_UNREAD_REPLIES
    result.router_mandatory = 1
    # A client that reconnects under a fixed identity replaces its old connection.
    result.router_handover = 1
    # Notice, within about a minute, a client whose machine has vanished.
    result.tcp_keepalive = 1
    result.tcp_keepalive_idle = 30
    result.tcp_keepalive_intvl = 10
    result.tcp_keepalive_cnt = 3
    return result


class Port:
    """Only `wait`, `spin` and `wake` may be called without the lock.

    ZeroMQ signals its descriptor once, and any use of the socket may swallow that signal. So a
    thread that has used it must see `readable` false, or call `wake`, before it turns away.
    """

    def __init__(self, bound: zmq.Socket[bytes]) -> None:
        self._socket = bound
        self._unread: dict[bytes, list[tuple[zmq.MessageTracker, int]]] = {}
        self._bell, self._rope = socket.socketpair()
        self._bell.setblocking(False)
        self._rope.setblocking(False)
        self._bell_descriptor = self._bell.fileno()
        self._descriptors = [int(bound.get(zmq.FD)), self._bell_descriptor]
        self._muted = False
        # An edge-triggered epoll wakes one waiting thread. Elsewhere they all wake, and one wins.
        self._epoll = select.epoll() if hasattr(select, "epoll") else None
        if self._epoll is not None:
            for descriptor in self._descriptors:
                self._epoll.register(descriptor, select.EPOLLIN | select.EPOLLET)

    def wait(self, seconds: float) -> None:
        """Sleep until there may be a request, or `wake` is called."""
        timeout = None if seconds == math.inf else min(max(seconds, 0.0), _LONGEST_WAIT_S)
        if self._epoll is None:
            rung = self._bell_descriptor in select.select(self._descriptors, [], [], timeout)[0]
        else:
            events = self._epoll.poll(timeout, 1)
            rung = bool(events) and events[0][0] == self._bell_descriptor
        if rung:
            with suppress(BlockingIOError):
                self._bell.recv(4096)

    def mute(self) -> None:
        """Let the threads in `wait` sleep through requests, until the next `readable`."""
        if self._epoll is not None:
            self._epoll.modify(self._descriptors[0], 0)
            self._muted = True

    def spin(self, until: float) -> None:
        """`wait` without sleep, and deaf to `wake`."""
        spin.poll([(self._descriptors[0], _READABLE)], until)

    def wake(self) -> None:
        """Rouse at least one thread from `wait`, now or when it next gets there."""
        with suppress(BlockingIOError):
            self._rope.send(b"\0")

    def readable(self) -> bool:
        events = self._socket.get(zmq.EVENTS)
        if self._muted and self._epoll is not None:
            self._epoll.modify(self._descriptors[0], select.EPOLLIN | select.EPOLLET)
            self._muted = False
        return bool(events & _READABLE)  # type: ignore[operator]

    def receive(self) -> tuple[list[bytes], list[bytes]]:
        """The waiting message: the frames that lead a reply back, and the others."""
        # ZeroMQ puts the connection's name before every message.
        frames = [self._socket.recv(), self._socket.recv()]
        size = len(frames[1])
        while self._socket.get(zmq.RCVMORE):
            frame = self._socket.recv()
            if len(frames) < _MAX_FRAMES:
                frames.append(frame if size <= wire.MAX_REQUEST_BYTES else b"-")
                size += len(frame)
        # REQ sockets and proxies end their route with an empty frame; a DEALER need not.
        for index in range(1, len(frames) - 1):
            if not frames[index]:
                return frames[: index + 1], frames[index + 1 :]
            if len(frames[index]) > _MAX_ROUTE_BYTES:
                break
        return frames[:1], frames[1:]

    def send(self, route: list[bytes], frame: bytes) -> bool:
        """Send without waiting. False if the client has gone, or has stopped reading."""
        try:
            for hop in route:
                self._socket.send(hop, _MORE)
            if len(frame) < _WATCHED_BYTES:
                self._socket.send(frame, _NOW)
                return True
            watched = zmq.Frame(frame, track=True, copy=False)
            self._socket.send(watched, _NOW, copy=False)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            return False
        for client in list(self._unread):
            self.clogged(client)
        assert watched.tracker is not None
        self._unread.setdefault(route[0], []).append((watched.tracker, len(frame)))
        return True

    def clogged(self, client: bytes) -> bool:
        """Whether a client has left too much unread. Forgets the replies that it has taken."""
        replies = self._unread.get(client)
        if replies is None:
            return False
        while replies and replies[0][0].done:
            del replies[0]
        if not replies:
            del self._unread[client]
        return sum(size for _, size in replies) >= MAX_UNREAD_BYTES

    def close(self) -> None:
        """Close, leaving ZeroMQ a moment to deliver the last replies."""
        if self._epoll is not None:
            self._epoll.close()
        self._bell.close()
        self._rope.close()
        self._socket.close(_LINGER_MS)
