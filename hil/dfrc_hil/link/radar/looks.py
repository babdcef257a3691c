"""One look at the room: bursts from a radio or a recording, and the targets in them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dfrc import Scenario
from dfrc.core.arrays import Complex, Real
from dfrc_hil.hardware.capturing import capture_bursts, clipped
from dfrc_hil.hardware.dac import Words, to_complex
from dfrc_hil.link.calibration import Calibration, ripple_at
from dfrc_hil.link.radar import alignment
from dfrc_hil.link.radar.alignment import Zero
from dfrc_hil.link.station import BaseStation, settings_of
from dfrc_hil.phy.modulation import Symbols
from dfrc_hil.sensing import BlindError, Detections, blindness, detect, empty_room
from dfrc_hil.sensing.clutter import Clutter
from dfrc_hil.sensing.correlation import Correlations
from dfrc_hil.sensing.echoes import Line

DEFAULT_BURSTS = 16
#: With the default bursts, a look takes a tenth of a second: long enough to see a walker.
INTERVAL_S = 6e-3
RELATIVE_RANGES = "no leak from TX marks range zero, so ranges count from the strongest wall"


class Bursts(NamedTuple):
    #: Antennas x samples: the frame that was repeating.
    sent: Symbols
    #: Bursts x samples x ports x (I, Q): the elements, then any port that gives the timing.
    words: Words
    times_s: Real


class EmptyRoom(NamedTuple):
    correlations: Correlations
    #: Of a sample: where range zero lies. It holds for as long as the radio's tuning.
    fraction: float


def burst_label(number: int) -> str:
    return f"round {number} burst"


def timing_ports(station: BaseStation) -> list[int]:
    """The probe's port on the array's board, or else a user's, or none."""
    wiring = station.wiring
    return [port for port in (wiring.probe, *wiring.users) if port is not None][:1]


def take_bursts(station: BaseStation, sent: Symbols, count: int, label: str) -> Bursts:
    """Capture whole periods of the frame that is on air."""
    ports, recorder = [*station.wiring.radar, *timing_ports(station)], station.recorder
    captured = ports if recorder is None else station.wiring.ports
    words, times_s = capture_bursts(station.radio, count, sent.shape[1], captured, INTERVAL_S)
    if recorder is not None:
        for burst, time_s in zip(words, times_s, strict=True):
            recorder.add(burst, label, time_s)
        words = words[:, :, [captured.index(port) for port in ports]]
    return Bursts(sent, words, times_s)


@dataclass(frozen=True, eq=False)
class Processor:
    """All that turns bursts into targets."""

    scenario: Scenario
    freq_hz: float
    rate_hz: float
    #: Of each element's chain.
    gains: Complex
    delays_s: Real
    ripple: Complex | None = None

    @staticmethod
    def of(station: BaseStation, calibration: Calibration | None) -> "Processor":
        ports, settings = station.wiring.radar, settings_of(station.radio)
        gains = None if calibration is None else calibration.rx_response(ports, np.zeros(1))
        if calibration is None or gains is None:
            raise BlindError(blindness.UNCALIBRATED)
        known = calibration.rx_delays_s
        delays_s = np.zeros(len(ports)) if known is None else known[: len(ports)]
        ripple = None if calibration.rx_ripple is None else calibration.rx_ripple[: len(ports)]
        return Processor(
            station.scenario, settings.freq_hz, settings.rate_hz, gains[:, 0], delays_s, ripple
        )

    def targets(self, bursts: Bursts, false_alarm: float, room: EmptyRoom | None) -> Detections:
        heard, zero = self._aligned(bursts, None if room is None else room.fraction)
        empty = None if room is None else self._turned(room.correlations, bursts.sent, heard, zero)
        block = bursts.sent[None], heard, bursts.times_s, self.scenario, self.freq_hz, self.rate_hz
        found = detect(*block, false_alarm=false_alarm, background=empty)
        found.warnings += [RELATIVE_RANGES] * (zero.source == "return")
        return found

    def empty_room(self, bursts: Bursts) -> EmptyRoom:
        heard, zero = self._aligned(bursts, None)
        correlations = empty_room(bursts.sent[None], heard, self.scenario, self.rate_hz)
        return EmptyRoom(correlations, zero.delay % 1)

    def _aligned(self, bursts: Bursts, fraction: float | None) -> tuple[Symbols, Zero]:
        elements = len(self.gains)
        if clipped(bursts.words[:, :, :elements]):
            raise BlindError(blindness.CLIPPED)
        heard, is_sure = alignment.in_step(np.array([to_complex(burst) for burst in bursts.words]))
        if not is_sure:
            raise BlindError(alignment.NO_REFERENCE)
        cycles = np.asarray(np.fft.fftfreq(heard.shape[2]), np.float64)
        undo = np.exp(2j * np.pi * np.outer(self.delays_s * self.rate_hz, cycles))
        undo /= self.gains[:, None] * ripple_at(self.ripple, cycles)
        undo[:, 0] = 0  # The converters' offsets, and the carrier's leak.
        still = heard.mean(axis=0)
        port = still[elements] if len(still) > elements else None
        line = Line(self.scenario.positions, elements)
        zero = alignment.find_zero(
            bursts.sent, alignment.filtered(still[:elements], undo), port, line
        )
        if fraction is not None:
            zero = zero._replace(delay=fraction + round(zero.delay - fraction))
        undo *= np.exp(2j * np.pi * zero.delay * cycles)
        return alignment.filtered(heard[:, :elements], undo), zero

    def _turned(
        self, room: Correlations, sent: Symbols, heard: Symbols, zero: Zero
    ) -> Correlations:
        """The empty room, with its leak at the gain and phase that the leak has now."""
        if zero.source != "leak":
            return room
        now = empty_room(sent[None], heard.mean(axis=0)[None], self.scenario, self.rate_hz)
        if now.cross.shape != room.cross.shape:
            return room
        static = Clutter(room, 0).static
        gain = np.vdot(static, now.cross) / np.vdot(static, now.through(static))
        return Correlations(room.cross * gain, room.auto)
