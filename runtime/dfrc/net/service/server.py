"""Set the service up, secure it and take it down. kernel/server does the serving."""

import os
import socket
import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import msgpack
import zmq
from zmq.auth.thread import ThreadAuthenticator

from dfrc import _kernel
from dfrc.core import checks, limits
from dfrc.core.errors import InputError
from dfrc.core.scenario import Scenario
from dfrc.net import endpoints, keys, libzmq, spin, wire
from dfrc.net.service.designer import Designer
from dfrc.net.service.prometheus import Exporter
from dfrc.solving import native
from dfrc.solving.precoder import available_cores
from dfrc.solving.solvers import NATIVE, Solver

MAX_WORKERS = 256
MAX_QUEUE = 65536
DEFAULT_QUEUE = 256
#: What the service may hold. A client that has left `unread_bytes` of replies gets `busy`.
BOUNDS = {
    "queue_bytes": 128 << 20,
    "unread_bytes": 2 * wire.MAX_REPLY_BYTES,
    "streams": 1024,
    "stream_bytes": 256 << 20,
    "scenarios": 256,
    "scenario_bytes": 64 << 20,
}


class Service:
    """Serves in background threads from its creation until `close`, or the end of a `with`.

    Args:
        bind: A port of `*` takes a free one; `endpoint` then tells which.
        scenario: What requests override. Given as a dict of fields without `antennas`, or not at
            all, the number of antennas follows each channel.
        solver: As for `Precoder`.
        workers: Requests solved at once, and threads for a batch. Default: every core.
        queue: Requests that may wait. Beyond that, the reply is `busy`.
        spin_us: Keep a core busy for this long after each design, to take the next one sooner.
        secret_key: The service's secret key file, which turns on CURVE.
        allow: With `secret_key`: the clients' public key files, or folders of them.
        insecure: Permit `bind` without CURVE, or `metrics`, beyond loopback.
        metrics: HOST:PORT on which to serve Prometheus metrics; see `metrics_url`.
    """

    def __init__(
        self,
        bind: str = "tcp://127.0.0.1:*",
        *,
        scenario: Scenario | Mapping[str, Any] | None = None,
        solver: str | Solver = NATIVE,
        workers: int | None = None,
        queue: int = DEFAULT_QUEUE,
        spin_us: float = 0,
        secret_key: keys.KeyFile | None = None,
        allow: keys.KeyFile | Sequence[keys.KeyFile] = (),
        insecure: bool = False,
        metrics: str | None = None,
    ) -> None:
        bind = endpoints.check_endpoint("bind", bind)
        allow = [allow] if isinstance(allow, (str, os.PathLike)) else allow
        self._secure = secret_key is not None
        if self._secure != bool(allow):
            raise InputError("CURVE needs both --secret-key and the clients' keys in --allow")
        scraped = None if metrics is None else endpoints.split_address("metrics", metrics)
        if insecure is not True:
            check_exposure(bind, self._secure, metrics)
        cores = min(available_cores(), MAX_WORKERS)
        self.workers = checks.count(
            "workers", cores if workers is None else workers, 1, MAX_WORKERS
        )
        queue = checks.count("queue", queue, 1, MAX_QUEUE)
        spin_s = spin.seconds(spin_us)
        designer = Designer(scenario, solver, self.workers)
        description = wire.describe(designer.precoder.solver, designer.scenario)
        libzmq.load()
        self.metrics_url: str | None = None

        with ExitStack() as stack:
            context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
            stack.callback(context.term)
            listener = stack.enter_context(context.socket(zmq.ROUTER))
            if secret_key is not None:
                listener.curve_publickey, listener.curve_secretkey = keys.read_pair(secret_key)
                listener.curve_server = True
                listener.zap_domain = b"dfrc"
                allowed = _Allowed(keys.read_allowed(allow))
                authenticator = ThreadAuthenticator(context)
                authenticator.configure_curve_callback("dfrc", allowed)
                authenticator.start()
                stack.callback(authenticator.stop)
            self._server = _kernel.Server(
                socket=listener.underlying,
                description=msgpack.packb(description | {"secure": self._secure}),
                screen=designer.screen,
                answer=designer.answer,
                workers=self.workers,
                queue=queue,
                grid_points=limits.MAX_GRID_POINTS,
                spin_s=spin_s,
                path=native._path,
                **BOUNDS,
            )
            stack.callback(self._server.close)
            designer.attach(self._server)
            self.endpoint = _bind(listener, bind)
            if scraped is not None:
                exporter = Exporter(*scraped, lambda: msgpack.unpackb(self._server.report()))
                stack.callback(exporter.close)
                self.metrics_url = exporter.url
            for index in range(2 * self.workers + 1):
                name = f"dfrc-service-{index}"
                thread = threading.Thread(target=self._work, name=name, daemon=True)
                thread.start()
                stack.callback(self._stop, thread)
            self._stack = stack.pop_all()

    def close(self) -> None:
        """Answer the requests that were accepted, and stop."""
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _work(self) -> None:
        """A thread holds `self`, and so the socket, even if nobody else does."""
        self._server.work()

    def _stop(self, thread: threading.Thread) -> None:
        self._server.stop()
        try:
            thread.join()
        except BaseException:
            # After Ctrl-C too, the socket must outlast the threads that use it.
            self._stop(thread)
            raise


def check_exposure(bind: str, secure: bool, metrics: str | None) -> None:
    """Refuse to listen beyond loopback without keys."""
    if not secure and not endpoints.is_local(bind):
        raise InputError(
            f"{bind} is beyond loopback, where anyone could use the service; "
            "give --secret-key and --allow (see dfrc keygen), or --insecure"
        )
    if metrics is not None and not endpoints.is_local(f"tcp://{metrics}"):
        raise InputError(f"metrics on {metrics} would be open beyond loopback; give --insecure")


class _Allowed:
    """Answers pyzmq's authenticator."""

    def __init__(self, public_keys: frozenset[bytes]) -> None:
        self._keys = public_keys

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys


def _bind(listener: zmq.Socket[bytes], endpoint: str) -> str:
    if endpoint.startswith("ipc://"):
        _check_socket_file(Path(endpoint.removeprefix("ipc://")))
    listener.ipv6 = "[" in endpoint
    try:
        listener.bind(endpoint)
    except zmq.ZMQError as error:
        raise InputError(f"cannot bind {endpoint}: {zmq.strerror(error.errno or 0)}") from error
    return listener.getsockopt_string(zmq.LAST_ENDPOINT)


def _check_socket_file(path: Path) -> None:
    """ZeroMQ deletes whatever is at an ipc:// path. Allow that only for a dead socket."""
    if not os.path.lexists(path):
        return
    if not path.is_socket():
        raise InputError(f"cannot bind ipc://{path}: that file exists, and is not a socket")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        try:
            probe.connect(str(path))
        except ConnectionRefusedError:
            return
    raise InputError(f"cannot bind ipc://{path}: Address already in use")
