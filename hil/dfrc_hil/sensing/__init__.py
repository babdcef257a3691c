"""From echoes to targets."""

from dfrc_hil.sensing.detection import detect, empty_room
from dfrc_hil.sensing.targets import BlindError, Detection, Detections, RangeSpeedMap

__all__ = ["BlindError", "Detection", "Detections", "RangeSpeedMap", "detect", "empty_room"]
