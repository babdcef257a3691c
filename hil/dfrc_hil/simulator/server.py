"""The simulated radio on a TCP port, where libiio takes it for a real one."""

import errno
import socket
import socketserver
import threading
from contextlib import suppress
from typing import Any, Self

from dfrc.core import checks
from dfrc.core.errors import InputError
from dfrc_hil.hardware.boards import BOARDS
from dfrc_hil.simulator.iiod import Session
from dfrc_hil.simulator.scene import Scene
from dfrc_hil.simulator.transceiver import Clock, Transceiver

HOST = "127.0.0.1"
MAX_CONNECTIONS = 64
_POLL_S = 0.02


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, port: int, radio: Transceiver) -> None:
        self.radio = radio
        self.connections: set[socket.socket] = set()
        super().__init__((HOST, port), _Handler)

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
    """An iiod server on 127.0.0.1. It serves in the background while its `with` block runs.

    Args:
        board: "pluto", "pluto-2r2t", "ad9361" or "fmcomms5".
        port: 0 takes a free one.
    """

    def __init__(
        self, board: str, scene: Scene | None = None, port: int = 0, *, clock: Clock | None = None
    ) -> None:
        model = BOARDS[checks.choice("board", board, BOARDS)]
        #: For tests: the state of the board and the scene, which no client can see.
        self.truth = Transceiver(scene or Scene(), model, clock)
        try:
            self._server = _Server(checks.count("port", port, 0, 65535), self.truth)
        except OSError as error:
            hint = "; choose another, or 0 for any" if error.errno == errno.EADDRINUSE else ""
            raise InputError(f"cannot listen on port {port}: {error.strerror}{hint}") from error
        self.port = self._server.server_address[1]
        self.uri = f"ip:{HOST}:{self.port}"
        self._thread = threading.Thread(
            target=self._server.serve_forever, args=(_POLL_S,), name="iiod", daemon=True
        )

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def drop_connections(self) -> None:
        """Cut every client off, as a pulled cable would."""
        for connection in self._server.connections.copy():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        if self._thread.is_alive():
            self._server.shutdown()
        self.truth.clock.stop()
        self.drop_connections()
        self._server.server_close()
