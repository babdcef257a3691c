"""What the radar makes of a round, alike in the loop and from a recording."""

from dataclasses import dataclass, field

from dfrc.core.arrays import Complex
from dfrc_hil.link.radar.looks import Bursts, EmptyRoom, Processor
from dfrc_hil.phy.modulation import Symbols
from dfrc_hil.sensing import BlindError, Detection, RangeSpeedMap, blindness
from dfrc_hil.sensing.still import find_targets
from dfrc_hil.sensing.tracks import Track, Tracker


@dataclass(frozen=True)
class Sight:
    #: None if it cannot see.
    targets: list[Detection] | None
    warnings: list[str] = field(default_factory=list)
    tracks: list[Track] | None = None
    map: RangeSpeedMap | None = None


def cannot_see(cause: object) -> str:
    return f"The radar cannot see: {cause}."


def in_frame(processor: Processor, echoes: Complex, sent: Symbols, clipped: int) -> Sight:
    """Still targets in one single-carrier frame."""
    try:
        if clipped:
            raise BlindError(blindness.CLIPPED)
        return Sight(find_targets(processor.scenario, echoes, sent.astype(complex, order="C")))
    except BlindError as error:
        return Sight(None, [f"The radar cannot see still targets: {error}."])


def in_bursts(
    processor: Processor,
    bursts: Bursts,
    false_alarm: float,
    room: EmptyRoom | None,
    tracker: Tracker,
    blind_frame: Sight | None = None,
) -> Sight:
    """Targets, and the tracks that follow. Tracks coast through a round that is blind.

    Args:
        blind_frame: What `in_frame` said, if the bursts stand in for it.
    """
    time_s, warnings = float(bursts.times_s.mean()), blind_frame.warnings if blind_frame else []
    try:
        found = processor.targets(bursts, false_alarm, room)
    except BlindError as error:
        return Sight(None, [*warnings, cannot_see(error)], tracker.update([], time_s))
    warnings = warnings + [f"Radar: {warning}." for warning in found.warnings]
    targets = list(found) if found or blind_frame is None else None
    return Sight(targets, warnings, tracker.update(found, time_s), found.map)
