"""What the radar reports."""

from collections.abc import Iterable
from dataclasses import dataclass

from dfrc.core.arrays import Real
from dfrc.core.errors import DfrcError

LIGHT_MPS = 299_792_458.0


class BlindError(DfrcError):
    """The radar cannot see, and any list of targets would mislead."""


@dataclass(frozen=True)
class Detection:
    """The search of a single frame gives only the first three fields."""

    angle_deg: float
    #: Round trip.
    delay_samples: float
    #: The echo's amplitude, relative to the highest among the targets.
    level_db: float
    #: One way.
    range_m: float | None = None
    #: Positive away from the array.
    speed_mps: float | None = None
    #: The echo's energy over the whole block and array, against the noise.
    snr_db: float | None = None
    #: Standard deviations, from the noise alone.
    angle_error_deg: float | None = None
    range_error_m: float | None = None
    speed_error_mps: float | None = None


@dataclass(frozen=True, eq=False)
class RangeSpeedMap:
    """The echoes once the clutter is gone, before any target is subtracted."""

    ranges_m: Real
    speeds_mps: Real
    #: Ranges x speeds, each at its strongest angle.
    snr_db: Real
    threshold_db: float


class Detections(list[Detection]):
    """Targets, strongest first, and what was searched."""

    def __init__(
        self, targets: Iterable[Detection], map: RangeSpeedMap, time_s: float, warnings: list[str]
    ) -> None:
        super().__init__(targets)
        self.map = map
        #: The moment that the targets' places refer to: the mean of the bursts' times.
        self.time_s = time_s
        #: Why the list may lack a target.
        self.warnings = warnings
