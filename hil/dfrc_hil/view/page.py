"""The loop's side of the live page: start its server, and hand it each round without waiting.

The server is a process of its own, so that no browser competes for the loop's interpreter lock.
"""

import argparse
import dataclasses
import logging
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from numpy.typing import ArrayLike

from dfrc.core.errors import DfrcError, InputError, require
from dfrc.net import endpoints
from dfrc_hil.link import results
from dfrc_hil.link.hooks import Report

log = logging.getLogger(__name__)

#: How long a run that has finished in a terminal waits for its first browser.
FIRST_BROWSER_S = 60.0
#: How long open pages get to take the last round.
LAST_FETCH_S = 3.0
# A server that falls further behind than this misses the oldest updates.
_QUEUED_UPDATES = 64
_MAP_FIELDS = ("ranges_m", "speeds_mps", "snr_db", "threshold_db")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the live page").add_argument
    add("--view", metavar="HOST:PORT", help="serve it there, such as 127.0.0.1:8050")
    add("--insecure", action="store_true", help="permit --view beyond loopback, open to anyone")


@contextmanager
def open_page(args: argparse.Namespace) -> Iterator["Page | None"]:
    """The page that --view asks for, if any. It shows the warnings logged inside the block."""
    if args.view is None:
        if args.insecure:
            raise InputError("--insecure applies only to --view")
        yield None
        return
    with closing(Page(args.view, args.insecure)) as page:
        print(f"The live page is at {page.url}", file=sys.stderr, flush=True)
        try:
            yield page
        except BaseException as error:
            page.end(str(error) or "interrupted")
            raise
        if page.finished and not args.json and sys.stderr.isatty():
            page.wait_for_browser(FIRST_BROWSER_S)


class Page(logging.Handler):
    """A live page at `url`, until `close`. It takes its warnings from the log.

    Args:
        address: HOST:PORT. Port 0 is any free one.
        insecure: Permit an address beyond loopback.
    """

    def __init__(self, address: str, insecure: bool = False) -> None:
        host, port = endpoints.split_address("--view", address)
        if not insecure and not endpoints.is_local(f"tcp://{address}"):
            raise InputError(
                f"--view {address} is beyond loopback, where anyone could watch the page; "
                f"use 127.0.0.1:{port}, or give --insecure"
            )
        require("plotly", "view")
        self._server, self.url = _start_server(host, port)
        super().__init__(logging.WARNING)
        #: Whether the run has ended, and with all its rounds.
        self.finished = False
        self._ended = False
        self._updates: deque[bytes | None] = deque(maxlen=_QUEUED_UPDATES)
        self._queued = threading.Event()
        self._feeder = threading.Thread(target=self._feed, name="dfrc-view", daemon=True)
        self._feeder.start()
        logging.getLogger().addHandler(self)

    def watch(self, loop: results.AnyLoop, request: dict[str, Any]) -> None:
        """Show each of the loop's rounds as it ends. `request` holds the users' `sinr_db`."""

        def show(report: Report) -> None:
            self.show(report, results.describe(loop.station), request["sinr_db"])

        loop.observers.append(show)

    def show(self, report: Report, run: dict[str, Any], target_db: ArrayLike) -> None:
        """Hand over one round. `run` is `results.describe` of the station."""
        # A radar's classes may be a script's own, which the server could not import.
        found = report.sensed and report.sensed.map
        plain = vars(report) | {
            "round": dataclasses.asdict(report.round),
            "sensed": None if found is None else {key: getattr(found, key) for key in _MAP_FIELDS},
        }
        facts = {key: run[key] for key in ("radio", "underflows", "overflows")}
        self._send(report=plain, run=facts, target_db=target_db, time_s=time.monotonic())

    def end(self, stopped: str | None = None) -> None:
        """Say that the run is over. `stopped` is why, if it ended early."""
        if not self._ended:
            self._ended, self.finished = True, stopped is None
            self._send(ended={"stopped": stopped})

    def wait_for_browser(self, seconds: float) -> None:
        """After `end`, keep a page that nobody has opened yet. Ctrl-C ends the wait."""
        self._send(first_browser_s=seconds)
        with suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
            self._server.wait(seconds)

    def emit(self, record: logging.LogRecord) -> None:
        self._send(warning=record.getMessage())

    def close(self) -> None:
        """Stop serving, once the open pages have the last round."""
        logging.getLogger().removeHandler(self)
        self.end()
        self._queue(None)
        try:
            self._server.wait(LAST_FETCH_S + 2)
        except (subprocess.TimeoutExpired, KeyboardInterrupt):
            self._server.kill()
            self._server.wait()
        super().close()

    def _send(self, **update: Any) -> None:
        self._queue(pickle.dumps(update, pickle.HIGHEST_PROTOCOL))

    def _queue(self, update: bytes | None) -> None:
        self._updates.append(update)
        self._queued.set()

    def _feed(self) -> None:
        """Write the updates to the server, up to a None. Only this thread ever waits for it."""
        assert self._server.stdin is not None
        try:
            with self._server.stdin as pipe:
                while self._queued.wait():
                    self._queued.clear()
                    while self._updates:
                        if (update := self._updates.popleft()) is None:
                            return
                        pipe.write(update)
                        pipe.flush()
        except OSError:
            if not self._ended:
                log.warning("The live page's server has gone; the loop goes on without it.")


def _start_server(host: str, port: int) -> tuple["subprocess.Popen[bytes]", str]:
    """The process, once it listens, and its URL."""
    command = [sys.executable, "-P", "-m", "dfrc_hil.view.server", host, str(port)]
    # In a group of its own, it outlives Ctrl-C and Ctrl-Z and can tell the browser of them.
    server = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, process_group=0
    )
    assert server.stdout is not None
    try:
        with server.stdout:
            answer = server.stdout.readline().decode().strip()
        if not answer.startswith("http://"):
            raise DfrcError(f"cannot serve the page at {host}:{port}: {answer or 'no server'}")
    except BaseException:
        with server:
            server.kill()
        raise
    return server, answer
