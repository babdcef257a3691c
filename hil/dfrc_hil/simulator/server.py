"""Simulated radios on TCP ports, where libiio takes them for real ones."""

import errno
import socket
import socketserver
import threading
from contextlib import ExitStack, suppress
from typing import Any, Self

from dfrc.core import checks
from dfrc.core.errors import InputError
from dfrc_hil.hardware.boards import BOARDS
from dfrc_hil.simulator.iiod import Session
from dfrc_hil.simulator.scene import Scene
from dfrc_hil.simulator.transceiver import Clock, SimulatedBoard, Transceiver

HOST = "127.0.0.1"
MAX_CONNECTIONS = 64
_POLL_S = 0.02


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, port: int, radio: SimulatedBoard) -> None:
        self.radio = radio
        self.connections: set[socket.socket] = set()
        try:
            super().__init__((HOST, port), _Handler)
        except OSError as error:
            hint = "; choose another, or 0 for any" if error.errno == errno.EADDRINUSE else ""
            raise InputError(f"cannot listen on port {port}: {error.strerror}{hint}") from error
        self.uri = f"ip:{HOST}:{self.server_address[1]}"
        self.thread = threading.Thread(
            target=self.serve_forever, args=(_POLL_S,), name="iiod", daemon=True
        )

    def drop_connections(self) -> None:
        for connection in self.connections.copy():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def stop(self) -> None:
        if self.thread.is_alive():
            self.shutdown()
        self.drop_connections()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        self.connections.add(request)
        return len(self.connections) <= MAX_CONNECTIONS

    def close_request(self, request: Any) -> None:
        self.connections.discard(request)
        super().close_request(request)


class _Handler(socketserver.StreamRequestHandler):
    # With Nagle's algorithm, each short reply would wait for a delayed acknowledgement.
    disable_nagle_algorithm = True
    server: _Server

    def handle(self) -> None:
        with suppress(ConnectionError):
            Session(self.server.radio, self.rfile, self.connection.sendall).run()


class Simulator:
    """iiod servers on 127.0.0.1. They serve in the background while its `with` block runs.

    Args:
        board: The array's: a key of `dfrc_hil.hardware.boards.BOARDS`.
        port: The array's; 0 takes a free one, as the other radios always do.
        user_radios: How many users have a Pluto of their own, at `user_uris`.
        probe_radio: Whether the probe has one, at `probe_uri`.
    """

    def __init__(
        self,
        board: str,
        scene: Scene | None = None,
        port: int = 0,
        *,
        clock: Clock | None = None,
        user_radios: int = 0,
        probe_radio: bool = False,
    ) -> None:
        model = BOARDS[checks.choice("board", board, BOARDS)]
        #: For tests: the state of the boards and the scene, which no client can see.
        self.truth = Transceiver(scene or Scene(), model, clock, user_radios)
        *users, probe = self.truth.receivers.values()
        with ExitStack() as stack:
            self._server = stack.enter_context(
                _Server(checks.count("port", port, 0, 65535), self.truth)
            )
            others = [stack.enter_context(_Server(0, r)) for r in users + [probe] * probe_radio]
            stack.pop_all()
        self._servers = {server.uri: server for server in (self._server, *others)}
        self.port, self.uri = self._server.server_address[1], self._server.uri
        self.user_uris = [server.uri for server in others[: len(users)]]
        self.probe_uri = others[-1].uri if probe_radio else None

    def __enter__(self) -> Self:
        for server in self._servers.values():
            server.thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def drop_connections(self) -> None:
        """Cut every client off, as a pulled cable would."""
        for server in self._servers.values():
            server.drop_connections()

    def lose(self, uri: str) -> None:
        """One radio goes away for good."""
        self._servers[uri].stop()

    def close(self) -> None:
        self.truth.clock.stop()
        for server in self._servers.values():
            server.stop()
