"""The service's threads.

They are all alike: the one that reads a request also solves it and sends the reply, since each
hand-over between threads would add tens of microseconds. There is one more thread than may solve
at once, so one is always free to read, refuse, expire and answer `info`.
"""

import logging
import math
import threading
import time
from collections.abc import Callable
from typing import Any

import msgpack

from dfrc.core.errors import DfrcError, InputError, TooLargeError
from dfrc.net import wire
from dfrc.net.service.backlog import Backlog
from dfrc.net.service.designer import Designer
from dfrc.net.service.job import Job
from dfrc.net.service.port import Port
from dfrc.net.service.repeats import Repeats
from dfrc.net.service.stats import Stats
from dfrc.net.service.unpack import find_id
from dfrc.net.wire import BusyError, ServiceError

log = logging.getLogger(__name__)

#: A request with more msgpack values is left for its worker to unpack, outside the lock.
_QUICK_VALUES = 2048
#: Requests that one thread reads before the others get a turn with the lock.
_READ_AT_ONCE = 32

Fields = dict[str, Any]


class Workers:
    """Serves `port` from `start` until `stop`. `info` is called with `lock` held."""

    def __init__(
        self,
        port: Port,
        backlog: Backlog,
        designer: Designer,
        info: Callable[[], Fields],
        spin_s: float,
    ) -> None:
        self.lock = threading.Lock()
        self.stats = Stats()
        self._port = port
        self._backlog = backlog
        self._designer = designer
        self._info = info
        self._spin_s = spin_s
        #: Until when the thread that last solved may spin, and which that is.
        self._spin_until = 0.0
        self._spinner = 0
        self._repeats = Repeats()
        self._stopping = False
        self._threads = [
            threading.Thread(target=self._serve, name=f"dfrc-service-{index}", daemon=True)
            for index in range(2 * backlog.workers + 1)
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """Refuse new requests, and return once the accepted ones are answered."""
        with self.lock:
            self._stopping = True
        self._port.wake()
        for thread in self._threads:
            if thread.is_alive():
                thread.join()

    def _serve(self) -> None:
        while True:
            try:
                self._take_turns()
            except Exception:
                log.exception("a worker met an unexpected error, and carries on")
            else:
                self._port.wake()
                return

    def _take_turns(self) -> None:
        port, backlog, me = self._port, self._backlog, threading.get_ident()
        while True:
            with self.lock:
                job = self._next_job()
                if job is None and self._stopping and not backlog.waiting + backlog.running:
                    return
                now = time.monotonic()
                pause, until = backlog.next_deadline - now, self._spin_until
                idle = not backlog.waiting + backlog.running
                if spins := idle and self._spinner == me and now < until:
                    port.mute()
            if spins:
                port.spin(until)
            elif job is None:
                port.wait(pause)
            while job is not None:
                reply, frame = self._solve(job)
                with self.lock:
                    backlog.finish(job)
                    self._send(job, reply, frame)
                    self._repeats.learn(job)
                    self._spinner, self._spin_until = me, time.monotonic() + self._spin_s
                    # An idle thread must not keep a large reply alive.
                    del reply, frame
                    job = self._next_job()

    def _next_job(self) -> Job | None:
        """Read what has arrived, and start a job if one can."""
        port, backlog = self._port, self._backlog
        for _ in range(_READ_AT_ONCE):
            if backlog.next_deadline < math.inf and backlog.next_deadline <= time.monotonic():
                for late in backlog.expire(time.monotonic()):
                    self._send(late, *self._solve(late))
            if port.readable():
                self._admit(*port.receive())
                continue
            job = backlog.start()
            if job is None or not port.clogged(job.route[0]):
                break
            backlog.finish(job)
            self._refuse(job, BusyError("this client has too many replies unread; read them"))
        else:
            port.wake()
            job = backlog.start() if self._may_start() else None
        # Leave another thread to start the next job, or to watch its deadline.
        if job is not None and (backlog.next_deadline < math.inf or backlog.ready()):
            port.wake()
        return job

    def _may_start(self) -> bool:
        line = self._backlog.ready()
        return line is not None and not self._port.clogged(line.jobs[0].route[0])

    def _admit(self, route: list[bytes], frames: list[bytes]) -> None:
        job = Job(route, frames[0], time.monotonic())
        self.stats.requests += 1
        try:
            if len(frames) != 1:
                raise InputError("a request must be one frame")
            if not self._repeats.recall(job):
                job.read(_QUICK_VALUES)
            if job.message is not None and job.message["op"] == "info":
                reply = self._info()
                self._send(job, reply, _pack(job, reply))
            elif self._stopping:
                raise BusyError("the service is stopping")
            elif not self._backlog.add(job):
                raise BusyError("the service's queue is full; try again, or send less at once")
        except Exception as error:
            self._refuse(job, error)

    def _solve(self, job: Job) -> tuple[Fields, bytes]:
        try:
            reply = wire.reply_fields(self._designer.design(job))
            return reply, _pack(job, reply)
        except Exception as error:
            return _failure(job, error)

    def _refuse(self, job: Job, error: Exception) -> None:
        self._send(job, *_failure(job, error))

    def _send(self, job: Job, reply: Fields, frame: bytes) -> None:
        if not self._port.send(job.route, frame):
            self.stats.dropped += 1 + len(self._backlog.forget(job.route[0]))
        self.stats.record(reply, time.monotonic() - job.arrived)


def _pack(job: Job, reply: Fields) -> bytes:
    head = {"v": wire.VERSION} if job.id is None else {"v": wire.VERSION, "id": job.id}
    frame: bytes = msgpack.packb(head | reply, unicode_errors="replace")
    return frame


def _failure(job: Job, error: Exception) -> tuple[Fields, bytes]:
    if isinstance(error, MemoryError):
        error = TooLargeError("the service has too little memory for this request")
    elif not isinstance(error, DfrcError):
        log.error("a request met an unexpected error", exc_info=error)
        error = ServiceError(f"the service met an unexpected {type(error).__name__}; see its log")
    if job.id is None and job.message is None:
        job.id = find_id(job.frame)
    reply = wire.error_fields(error)
    return reply, _pack(job, reply)
