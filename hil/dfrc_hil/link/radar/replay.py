"""What a recording must hold for the radar, and the radar's work on one."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from dfrc import Scenario
from dfrc.core import checks, limits
from dfrc.core.errors import InputError
from dfrc_hil.hardware.capturing import clipped
from dfrc_hil.hardware.dac import to_complex
from dfrc_hil.link.calibration_files import rx_ripple_of
from dfrc_hil.link.hooks import OnAir
from dfrc_hil.link.radar import background
from dfrc_hil.link.radar.looks import Bursts, EmptyRoom, Processor, burst_label, timing_ports
from dfrc_hil.link.radar.sight import Sight, in_bursts, in_frame
from dfrc_hil.link.recording import Block, Recording
from dfrc_hil.phy import frames
from dfrc_hil.phy import receiver as single_carrier
from dfrc_hil.phy.modulation import Symbols
from dfrc_hil.sensing import blindness
from dfrc_hil.sensing.detection import check_false_alarm
from dfrc_hil.sensing.tracks import Tracker

_KEY = "dfrc:radar"
_SENT_LABEL = re.compile(r"round ([0-9]{1,9}) sent")


def note(
    on_air: OnAir,
    processor: Processor,
    false_alarm: float,
    conditions: dict[str, Any],
    room: EmptyRoom | None,
    by_frame: bool,
) -> None:
    """Add a round's frame to the station's recording, and once, how the radar is set up.

    Args:
        conditions: Those that a background must have.
        by_frame: Whether the users' capture is searched before any burst is taken.
    """
    if (recorder := on_air.station.recorder) is None:
        return
    recorder.add_sent(on_air.sent, f"round {on_air.round} sent")
    if _KEY not in recorder.header:
        wiring, ripple = on_air.station.wiring, processor.ripple
        recorder.header[_KEY] = {
            "scenario": processor.scenario.to_dict(),
            "ports": list(wiring.radar),
            "timing_ports": timing_ports(on_air.station),
            "frame_ports": list(wiring.users[:1]) if by_frame else [],
            "chains": background.complex_fields(processor.gains),
            "delays_s": processor.delays_s.tolist(),
            "rx_ripple": None if ripple is None else background.complex_fields(ripple),
            "false_alarm": false_alarm,
            "conditions": conditions,
            "background": None if room is None else background.room_fields(room),
        }


class Replay:
    """`false_alarm` and `room` are the loop's, and may be changed."""

    def __init__(self, name: str) -> None:
        self._heard = heard = Recording(name)
        if heard.header.get("dfrc:side") != "rx" or _KEY not in heard.header:
            raise InputError(
                f"{heard.path} does not say what the radar sent; make a recording with dfrc loop "
                "--record, on a calibrated radio with radar ports"
            )
        self._sent = heard.sent()
        try:
            self._set_up(heard.header[_KEY])
        except InputError as error:
            raise InputError(f"the recording {heard.path} is damaged: {error}") from error
        self._blocks: dict[str, list[Block]] = defaultdict(list)
        for block in heard.blocks:
            self._blocks[block.label].append(block)
        matches = ((_SENT_LABEL.fullmatch(block.label), block) for block in self._sent.blocks)
        self._frames = {int(match[1]): block for match, block in matches if match}
        #: In which the radar looked.
        self.rounds = sorted(self._frames)

    def _set_up(self, fields: Any) -> None:
        if not isinstance(fields, dict):
            raise InputError(f"{_KEY} is not a map")
        self._radar, self._timing, self._frame = (
            self._channels(name, fields.get(name))
            for name in ("ports", "timing_ports", "frame_ports")
        )
        scenario = Scenario.from_dict(fields.get("scenario", ()))
        scenario.require_line("the radar")
        gains = background.complex_of("chains", fields.get("chains"))
        checks.reals("the size of chains", np.abs(gains), 1e-3, 1e3)
        delays_s = checks.reals("delays_s", fields.get("delays_s"), -1, 1)
        if not gains.shape == delays_s.shape == (len(self._radar),):
            raise InputError("chains and delays_s must have one entry a port")
        if (self._heard.datatype, self._sent.datatype) != ("ci16_le", "cf32_le"):
            raise InputError("its samples are of another type than dfrc writes")
        if not 0 < len(gains) <= scenario.antennas == self._sent.channels:
            raise InputError("its scenario does not have the antennas that sent and heard")
        ripple = rx_ripple_of(fields.get("rx_ripple"), len(gains))
        self.processor = Processor(
            scenario, self._heard.freq_hz, self._heard.rate_hz, gains, delays_s, ripple
        )
        self.false_alarm = check_false_alarm("false_alarm", fields.get("false_alarm"))
        given = fields.get("conditions")
        self.conditions: dict[str, Any] = given if isinstance(given, dict) else {}
        stored = fields.get("background")
        self.room = None if stored is None else background.room_of(stored)

    def _channels(self, name: str, ports: object) -> list[int]:
        recorded = checks.series("dfrc:ports", self._heard.header.get("dfrc:ports"), 1 << 10)
        wanted = checks.series(name, ports, limits.MAX_ANTENNAS)
        if len(recorded) != self._heard.channels or not set(wanted) <= set(recorded):
            raise InputError(f"its {name} are not among those that were recorded")
        return [recorded.index(port) for port in wanted]

    def sights(self, rounds: list[int]) -> Iterator[tuple[int, Sight]]:
        tracker = Tracker()
        for number in rounds:
            sent: Symbols = self._sent.read(self._frames[number]).T
            sight, blocks = None, self._blocks[burst_label(number)]
            if self._frame:
                sight = self._in_frame(number, sent)
            if len(blocks) >= blindness.MIN_BURSTS:
                bursts = self._bursts(sent, blocks)
                sight = in_bursts(
                    self.processor, bursts, self.false_alarm, self.room, tracker, sight
                )
            # A run that was stopped may end with a frame that nothing heard.
            if sight is not None:
                yield number, sight

    def _bursts(self, sent: Symbols, blocks: list[Block]) -> Bursts:
        if any(block.length != sent.shape[1] or block.time_s is None for block in blocks):
            raise InputError(f"the recording {self._heard.path} has a burst of the wrong kind")
        words = np.array(
            [self._heard.read(block)[:, self._radar + self._timing] for block in blocks]
        )
        return Bursts(sent, words, np.array([block.time_s for block in blocks]))

    def _in_frame(self, number: int, sent: Symbols) -> Sight:
        layout, blocks = frames.data_layout(len(sent)), self._blocks[f"round {number} data"]
        if not blocks or (blocks[0].length, sent.shape[1]) != (2 * layout.samples, layout.samples):
            raise InputError(f"the recording {self._heard.path} lacks round {number}'s data frame")
        words = self._heard.read(blocks[0])
        start = single_carrier.receive(to_complex(words[:, self._frame])[0], layout).start
        echoes = single_carrier.cut_frame(to_complex(words[:, self._radar]), start, layout)
        echoes /= self.processor.gains[:, None]
        return in_frame(self.processor, echoes, sent, clipped(words[:, self._radar]))
