"""Wait for a socket without letting the core go idle.

A round trip wakes six threads, and waking an idle core can cost each tens of microseconds.
"""

import os
import time
from typing import Any

import zmq

from dfrc.core import checks

MAX_SPIN_US = 1e6

_give_way = getattr(os, "sched_yield", lambda: None)


def seconds(spin_us: object) -> float:
    return checks.number("spin_us", spin_us, 0, MAX_SPIN_US) / 1e6


def poll(waits: list[tuple[Any, int]], until: float) -> list[tuple[Any, int]]:
    """`zmq_poll` without sleep, until something is ready or `time.monotonic` reaches `until`."""
    while not (ready := zmq.zmq_poll(waits, 0)) and time.monotonic() < until:
        # ZeroMQ's own thread may be waiting for this core.
        _give_way()
    return ready
