"""Where trials run: in this process, in local worker processes, or on a Dask cluster."""

import asyncio
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from itertools import islice
from multiprocessing.connection import Connection
from queue import SimpleQueue
from types import ModuleType

from threadpoolctl import threadpool_limits

from dfrc import DfrcError, InputError
from dfrc.core.arrays import Complex
from dfrc.core.errors import brief, require
from dfrc_hil.studies.plan import STUDIES
from dfrc_hil.studies.release import this_release
from dfrc_hil.studies.settings import Settings

_log = logging.getLogger(__name__)

#: Some trials' channels, and then their records, by trial number.
Task = Mapping[int, Complex]
Answer = dict[int, bytes]
#: Yields the tasks' answers, in any order.
Workers = Callable[[Settings, Iterable[Task]], Iterator[Answer]]

_CONNECT_SECONDS = 5
_CLUSTER_TASKS_IN_FLIGHT = 1024


def run_task(settings: Settings, task: Task) -> Answer:
    study = STUDIES[settings.study]
    return {trial: study.run(settings, trial, channel).tobytes() for trial, channel in task.items()}


@contextmanager
def local(count: int) -> Iterator[Workers]:
    """`count` processes, or this one alone."""
    if count == 1:
        yield lambda settings, tasks: (run_task(settings, task) for task in tasks)
        return
    context = multiprocessing.get_context("spawn")
    parent_alive, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _start_worker, (parent_alive,))
    with parent_alive, pool, held:
        yield partial(_spread, pool.submit, 4 * count)


@contextmanager
def cluster(address: str) -> Iterator[Workers]:
    """The workers of a Dask scheduler, which gives a dead worker's tasks to the others."""
    distributed = require("distributed", "cluster")
    if not address.strip():
        raise InputError("--scheduler is empty; give an address such as tcp://127.0.0.1:8786")
    try:
        asyncio.run(_greet(distributed, address))
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    # Dask takes another protocol's first bytes for a length, and asks for that much memory.
    except (OSError, MemoryError, OverflowError) as error:
        raise DfrcError(
            f"no Dask scheduler answered at {brief(address)} within {_CONNECT_SECONDS} s"
        ) from error
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot use the scheduler address {brief(address)}: {error}") from error
    with client:
        if not client.nthreads():
            _log.warning("The scheduler has no workers yet; waiting for one.")
        # Not client.get_executor(): its futures never end if the scheduler dies during a fetch.
        yield partial(_spread, partial(client.submit, pure=False), _CLUSTER_TASKS_IN_FLIGHT)


async def _greet(distributed: ModuleType, address: str) -> None:
    """Dask's own time-out does not cover its handshake, so a silent port would hang a Client."""
    security = distributed.Security().get_connection_args("client")
    async with asyncio.timeout(_CONNECT_SECONDS):
        connection = await distributed.comm.connect(address, **security)
        await connection.close()


def _spread(
    submit: Callable[..., Future[Answer]], in_flight: int, settings: Settings, tasks: Iterable[Task]
) -> Iterator[Answer]:
    waiting = iter(tasks)
    # Dask drops a task once nothing holds its future.
    running: set[Future[Answer]] = set()
    ended: SimpleQueue[Future[Answer]] = SimpleQueue()
    try:
        while True:
            for task in islice(waiting, in_flight - len(running)):
                future = submit(_work, this_release(), settings, task)
                running.add(future)
                future.add_done_callback(ended.put)
            if not running:
                return
            future = ended.get()
            running.remove(future)
            yield future.result()
    except DfrcError:
        raise
    except Exception as error:
        raise DfrcError(
            f"the workers stopped ({type(error).__name__}: {error}); "
            "finished trials are saved, so the same command resumes"
        ) from error


def _work(release: str, settings: Settings, task: Task) -> Answer:
    if release != this_release():
        raise DfrcError(f"a worker has dfrc {this_release()}, but this machine has {release}")
    _use_one_thread()
    return run_task(settings, task)


@cache
def _use_one_thread() -> None:
    """The matrices are small, and a sum's rounding must not depend on a machine's cores."""
    threadpool_limits(1)


def _start_worker(parent_alive: Connection) -> None:
    """Leave Ctrl-C to the parent, and end as soon as it lets go of the pipe or dies."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            parent_alive.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
