"""Which requests may wait, and which runs next. The caller holds one lock around all of it."""

import math
from collections import deque

from dfrc.net.service.job import Job

DEFAULT_QUEUE = 256
MAX_QUEUE_BYTES = 128 << 20


class _Line:
    """One client's waiting jobs, and how many of its jobs are running."""

    __slots__ = ("jobs", "nbytes", "running")

    def __init__(self) -> None:
        self.jobs: deque[Job] = deque()
        self.nbytes = 0
        self.running = 0


class Backlog:
    """Clients take turns, and each one's jobs start in the order that they came.

    Small and large jobs each have `workers` places to run in, so a small one never waits for
    another client's large one. A client runs at most `workers` jobs, and a stream one.
    """

    def __init__(self, workers: int, capacity: int) -> None:
        self.workers = workers
        self.capacity = capacity
        self.waiting = 0
        self.running = 0
        #: No waiting job expires before this.
        self.next_deadline = math.inf
        self._nbytes = 0
        self._lines: dict[bytes, _Line] = {}
        self._free = [workers, workers]
        self._streams: set[str | int | None] = set()
        #: The lane and stream of each running job, which reading it later may change.
        self._held: dict[Job, tuple[bool, str | int | None]] = {}

    def add(self, job: Job) -> bool:
        """Queue a job, unless its client already holds as much of the queue as is still free.

        So one client can fill half of it and two a third each, which leaves room for newcomers.
        """
        line = self._lines.get(job.route[0]) or _Line()
        size = len(job.frame)
        if (
            len(line.jobs) + self.waiting >= self.capacity
            or line.nbytes + self._nbytes + size > MAX_QUEUE_BYTES
        ):
            return False
        self._lines[job.route[0]] = line
        line.jobs.append(job)
        line.nbytes += size
        self._nbytes += size
        self.waiting += 1
        if job.deadline < self.next_deadline:
            self.next_deadline = job.deadline
        return True

    def ready(self) -> _Line | None:
        """The first line whose first job can start now."""
        if self.waiting:
            for line in self._lines.values():
                if line.jobs and line.running < self.workers:
                    job = line.jobs[0]
                    if self._free[job.large] and job.stream not in self._streams:
                        return line
        return None

    def start(self) -> Job | None:
        """The next job to run, which keeps its place until `finish`."""
        line = self.ready()
        if line is None:
            return None
        job = line.jobs[0]
        self._remove(line, job)
        self._lines[job.route[0]] = self._lines.pop(job.route[0])
        line.running += 1
        self.running += 1
        self._free[job.large] -= 1
        if job.stream is not None:
            self._streams.add(job.stream)
        self._held[job] = job.large, job.stream
        return job

    def finish(self, job: Job) -> None:
        large, stream = self._held.pop(job)
        self._free[large] += 1
        self._streams.discard(stream)
        self.running -= 1
        self._lines[job.route[0]].running -= 1
        self._tidy(job.route[0])

    def expire(self, now: float) -> list[Job]:
        """Take out the waiting jobs whose deadline has passed."""
        jobs = [job for line in self._lines.values() for job in line.jobs]
        self.next_deadline = min((j.deadline for j in jobs if j.deadline > now), default=math.inf)
        return self._withdraw([job for job in jobs if job.deadline <= now])

    def forget(self, client: bytes) -> list[Job]:
        """Take out the waiting jobs of a client that has gone."""
        line = self._lines.get(client)
        return self._withdraw(list(line.jobs)) if line else []

    def _withdraw(self, jobs: list[Job]) -> list[Job]:
        for job in jobs:
            self._remove(self._lines[job.route[0]], job)
            self._tidy(job.route[0])
        return jobs

    def _remove(self, line: _Line, job: Job) -> None:
        line.jobs.remove(job)
        line.nbytes -= len(job.frame)
        self._nbytes -= len(job.frame)
        self.waiting -= 1
        if not self.waiting:
            self.next_deadline = math.inf

    def _tidy(self, client: bytes) -> None:
        line = self._lines[client]
        if not line.jobs and not line.running:
            del self._lines[client]
