"""What a round of the loop leaves behind."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Round:
    """Lists have one entry a user, and are None if nothing was sent. docs/radio.md has the keys."""

    round: int
    #: The design's status, or "late" or "unavailable" if the service gave none.
    status: str = ""
    #: "new", "kept" (the last good one) or "none".
    precoder: str = "none"
    calibrated: bool = False
    predicted_sinr_db: list[float] | None = None
    measured_sinr_db: list[float] | None = None
    evm_percent: list[float] | None = None
    bit_errors: list[int] | None = None
    bits: int = 0
    payload_intact: list[bool] | None = None
    noise_power: list[float] | None = None
    channel_error_power: list[float] | None = None
    radar_loss: float | None = None
    backoff_db: float = 0.0
    solve_ms: float | None = None
    #: The radar's dataclasses, like `tracks`; None if it did not look, or could not see.
    targets: list[Any] | None = None
    adc_clipped: int = 0
    times_ms: dict[str, float] = field(default_factory=dict)
    goodput_mbps: list[float] | None = None
    #: OFDM: the resource blocks in which the users' targets could not be met.
    faded_blocks: int | None = None
    #: OFDM: each user's own radio's carrier against the array's; about zero on the array's board.
    carrier_offset_hz: list[float] | None = None
    tracks: list[Any] | None = None
    beams_deg: list[float] | None = None
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def timing(self, step: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.times_ms[step] = self.times_ms.get(step, 0) + 1e3 * (time.perf_counter() - start)
