"""The loop's radar: look each round, keep tracks, and aim the next round's beams at them."""

from typing import Any

import numpy as np

from dfrc_hil.link.hooks import OnAir, Sensed
from dfrc_hil.link.radar import replay
from dfrc_hil.link.radar.background import Background, conditions
from dfrc_hil.link.radar.looks import (
    DEFAULT_BURSTS,
    EmptyRoom,
    Processor,
    burst_label,
    take_bursts,
)
from dfrc_hil.link.radar.sight import cannot_see, in_bursts, in_frame
from dfrc_hil.sensing import BlindError
from dfrc_hil.sensing.detection import BLOCK_FALSE_ALARM
from dfrc_hil.sensing.tracks import MAX_BEAMS, Tracker, aimed


class Watch:
    """A `Radar` for the loop.

    A single carrier is searched frame by frame unless an argument asks for more, or that is blind.

    Args:
        headroom_db: The station's, which a background must share.
    """

    def __init__(
        self,
        *,
        follow: bool = False,
        background: Background | None = None,
        bursts: int | None = None,
        false_alarm: float | None = None,
        headroom_db: float = 0.0,
    ) -> None:
        self._follow, self._background, self._headroom_db = follow, background, headroom_db
        self._needs_bursts = follow or (background, bursts, false_alarm) != (None, None, None)
        self._bursts, self._false_alarm = bursts or DEFAULT_BURSTS, false_alarm or BLOCK_FALSE_ALARM
        self.tracker = Tracker()
        self._beams_deg: list[float] = []

    def look(self, on_air: OnAir) -> Sensed:
        station = on_air.station
        try:
            processor = Processor.of(station, on_air.calibration)
        except BlindError as error:
            return Sensed(warnings=[cannot_see(error)])
        assert on_air.calibration is not None
        now = conditions(station, on_air.calibration, self._headroom_db)
        room, warnings = self._empty_room(now)
        by_frame = on_air.echoes is not None and not self._needs_bursts
        replay.note(on_air, processor, self._false_alarm, now, room, by_frame)
        sight = None
        if on_air.echoes is not None and by_frame:
            sight = in_frame(processor, on_air.echoes, on_air.sent, on_air.clipped)
            if sight.targets is not None or on_air.clipped:
                return Sensed(sight.targets, warnings=sight.warnings)
        bursts = take_bursts(station, on_air.sent, self._bursts, burst_label(on_air.round))
        sight = in_bursts(processor, bursts, self._false_alarm, room, self.tracker, sight)
        beams_deg = self._beams_deg or np.ravel(np.array(station.scenario.targets_deg)).tolist()
        scenario = None
        if self._follow:
            ahead = self.tracker.predicted(self.tracker.step_s)[:MAX_BEAMS]
            self._beams_deg = [track.angle_deg for track in ahead]
            scenario = aimed(station.scenario, self._beams_deg, on_air.round) if ahead else None
        warnings += sight.warnings
        return Sensed(sight.targets, sight.tracks, beams_deg, warnings, sight.map, scenario)

    def _empty_room(self, now: dict[str, Any]) -> tuple[EmptyRoom | None, list[str]]:
        if self._background is None:
            return None, []
        if (cause := self._background.why_void(now)) is None:
            return self._background.room, []
        advice = "run dfrc calibrate --background in the empty room"
        return None, [f"The background is void, as {cause}. Still targets do not show; {advice}."]
