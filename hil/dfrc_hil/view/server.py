"""The live page's server. It reads the loop's updates from standard input, and ends with them.

A browser asks for `/state?after=VERSION`, and is answered once there is another version. So a
slow one skips rounds, and nothing piles up for it. It also keeps a request for `/end` open, which
gets the last state however busy the browser is when the run ends.
"""

import errno
import ipaddress
import os
import pickle
import secrets
import select
import socket
import socketserver
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any, BinaryIO
from urllib.parse import parse_qs, urlsplit

from threadpoolctl import threadpool_limits

from dfrc.files import jsonable
from dfrc.net import endpoints
from dfrc_hil.view.page import LAST_FETCH_S
from dfrc_hil.view.state import State

_NICENESS = 10
_LONG_POLL_S = 2.0
_FILES = {
    "/": ("dfrc_hil.view", "static/index.html", "text/html"),
    "/page.css": ("dfrc_hil.view", "static/page.css", "text/css"),
    "/page.js": ("dfrc_hil.view", "static/page.js", "text/javascript"),
    "/plots.js": ("dfrc_hil.view", "static/plots.js", "text/javascript"),
    "/plotly.js": ("plotly", "package_data/plotly.min.js", "text/javascript"),
}
_HEADERS = {
    # The browser itself refuses anything from elsewhere. Plotly styles inline, and draws heat maps
    # as data URLs.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Server(socketserver.ThreadingTCPServer):
    """Serves one run's state to any number of browsers."""

    allow_reuse_address = os.name == "posix"
    daemon_threads = True
    request_queue_size = 32

    def __init__(self, host: str, port: int) -> None:
        if host.startswith("["):
            self.address_family = socket.AF_INET6
        super().__init__(("" if host == "*" else host.strip("[]"), port), _Handler)
        self.is_local = endpoints.is_local(f"tcp://{host}:{port}")
        shown = socket.gethostname() if host in ("*", "0.0.0.0", "[::]") else host
        self.url = f"http://{shown}:{self.server_address[1]}/"
        self.opened = False
        self._state = State()
        self._changed = threading.Condition()
        self._run_id = self._version = secrets.token_hex(8)
        self._body: bytes | None = None
        self._awaiting_end = 0

    def follow(self, updates: BinaryIO) -> None:
        """Take in the loop's updates, until it is gone and the open pages know it."""
        with suppress(EOFError, pickle.UnpicklingError):
            while "first_browser_s" not in (update := pickle.load(updates)):
                self._update(update)
            self._wait_for_browser(updates, update["first_browser_s"])
        if self._state.ended is None:
            self._update({"ended": {"stopped": "the loop's process is gone"}})
        with self._changed:
            self._changed.wait_for(lambda: not self._awaiting_end, LAST_FETCH_S)

    def state(self, after: str) -> bytes | None:
        """As JSON; None if its version stays `after` for a while."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._version != after, _LONG_POLL_S):
                return None
            if self._body is None:
                names = {"run_id": self._run_id, "version": self._version}
                self._body = jsonable.dumps(self._state.document() | names).encode()
            return self._body

    def has_ended(self) -> bool:
        """Waits a while for that."""
        with self._changed:
            return bool(self._changed.wait_for(lambda: self._state.ended, _LONG_POLL_S))

    @contextmanager
    def staying(self) -> Iterator[None]:
        """The end of the run waits for this block, up to `LAST_FETCH_S`."""
        with self._changed:
            self._awaiting_end += 1
        try:
            yield
        finally:
            with self._changed:
                self._awaiting_end -= 1
                self._changed.notify_all()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser that goes away is no error."""
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)

    def _update(self, update: dict[str, Any]) -> None:
        with self._changed:
            self._state.update(update)
            self._version, self._body = secrets.token_hex(8), None
            self._changed.notify_all()

    def _wait_for_browser(self, updates: BinaryIO, seconds: float) -> None:
        """Until one has the state, or the loop's process closes `updates`."""
        if self.opened:
            return
        print(
            f"Waiting {seconds:g} s for a browser to open {self.url} (Ctrl-C ends the wait).",
            file=sys.stderr,
        )

        def drain() -> None:
            while os.read(updates.fileno(), 1 << 16):
                pass

        closed = threading.Thread(target=drain, daemon=True)
        closed.start()
        while closed.is_alive() and not self.opened:
            closed.join(0.1)


class _Handler(BaseHTTPRequestHandler):
    """Only GET exists, so nothing can be changed through the page."""

    server: Server
    timeout = 30

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if self.server.is_local and not _names_loopback(self.headers.get("Host", "localhost")):
            self.send_error(HTTPStatus.FORBIDDEN, "Open this page as localhost or 127.0.0.1")
        elif path == "/state":
            self._send_state(parse_qs(query).get("after", [""])[0])
        elif path == "/end":
            with self.server.staying():
                while not self.server.has_ended():
                    # A browser sends nothing more, so this means that it has hung up.
                    if select.select([self.connection], [], [], 0)[0]:
                        return
                self._send_state("")
        elif path in _FILES:
            package, name, kind = _FILES[path]
            self._answer(files(package).joinpath(name).read_bytes(), kind)
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _send_state(self, after: str) -> None:
        self._answer(self.server.state(after), "application/json")
        self.server.opened = True

    def _answer(self, body: bytes | None, kind: str) -> None:
        self.send_response(HTTPStatus.NO_CONTENT if body is None else HTTPStatus.OK)
        content = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": len(body or b"")}
        for name, value in (_HEADERS | content).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body or b"")

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal is the loop's."""


def _names_loopback(host_header: str) -> bool:
    """Another site's page could otherwise read this one, by pointing its own name at loopback."""
    try:
        name = urlsplit(f"//{host_header}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False


def main(host: str, port: str) -> None:
    """Print the URL, or why there is none, and serve."""
    try:
        server = Server(host, int(port))
    except (OSError, TypeError) as error:
        busy = getattr(error, "errno", None) == errno.EADDRINUSE
        print(getattr(error, "strerror", error), end="; give another port, or 0 for any" * busy)
        return
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    threadpool_limits(1)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(server.url, flush=True)
    server.follow(sys.stdin.buffer)


if __name__ == "__main__":
    main(*sys.argv[1:])
