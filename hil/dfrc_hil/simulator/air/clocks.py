"""Two clocks: the host's, which paces streams, and the scene's, by which targets move."""

import threading
import time


class Clock:
    """Real time, in seconds. Tests put their own in its place."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._stopped = threading.Event()

    def now(self) -> float:
        return time.monotonic() - self._start

    def wait_until(self, moment: float) -> None:
        self._stopped.wait(max(moment - self.now(), 0))

    def stop(self) -> None:
        """End every wait, now and later."""
        self._stopped.set()


class SceneClock:
    """Time passes as the radios work, so that a run is the same on a slow host as on a fast one.

    Args:
        real: A clock to follow in place of that.
    """

    #: To open a TX buffer and load a frame.
    LOAD_S = 5e-3
    #: From the request for a capture to its first sample: the least and the most.
    LATENCY_S = (0.5e-3, 1.5e-3)

    def __init__(self, real: Clock | None) -> None:
        self._real = real
        self._now_s = self._not_before_s = 0.0

    def spend(self, duration_s: float) -> None:
        self._now_s += duration_s

    def hold_until(self, time_s: float) -> None:
        """The next capture starts no sooner."""
        self._not_before_s = time_s

    def start_capture(self, latency_s: float) -> float:
        self._now_s = max(self._now_s + latency_s, self._not_before_s)
        return self._now_s if self._real is None else self._real.now()
