"""What the service has answered, and how fast. The caller holds a lock around all of it."""

import bisect
import math
from collections import deque
from typing import Any

from dfrc.core.design import STATUSES
from dfrc.net import wire

#: Quantiles are of this many recent replies.
WINDOW = 4096
QUANTILES = {"p50": 0.5, "p90": 0.9, "p99": 0.99, "max": 1.0}
BUCKETS_S = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 10, math.inf)


class Stats:
    def __init__(self) -> None:
        self.requests = 0
        #: Designs, each subcarrier's included, and error replies.
        self.statuses = dict.fromkeys((*STATUSES, "error"), 0)
        self.errors = dict.fromkeys(wire.ERRORS, 0)
        #: Requests whose client had gone, or had stopped reading.
        self.dropped = 0
        self.buckets = [0] * len(BUCKETS_S)
        self.total_s = 0.0
        self._recent: deque[float] = deque(maxlen=WINDOW)

    def record(self, reply: dict[str, Any], seconds: float) -> None:
        """Count a reply. Only designs count towards the latency."""
        status = reply["status"]
        if status == "ok":
            return
        if status == "error":
            self.statuses[status] += 1
            self.errors[reply["error"]["code"]] += 1
            return
        for design in reply["designs"] if status == "batch" else (reply,):
            self.statuses[design["status"]] += 1
        self._recent.append(seconds)
        self.buckets[bisect.bisect_left(BUCKETS_S, seconds)] += 1
        self.total_s += seconds

    def latency_ms(self) -> dict[str, float | None]:
        ordered = sorted(self._recent)
        return {
            name: 1e3 * ordered[math.ceil(share * len(ordered)) - 1] if ordered else None
            for name, share in QUANTILES.items()
        }
