"""An array that sends OFDM frames, and the ports and the radios that hear them."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dfrc import Scenario
from dfrc.core.arrays import Complex
from dfrc_hil.hardware.capturing import clipped, fit_rx_gain
from dfrc_hil.hardware.dac import DEFAULT_HEADROOM_DB, Quantiser, Words, to_complex
from dfrc_hil.hardware.interface import FrontEnd, Receiver
from dfrc_hil.link.calibration import Calibration
from dfrc_hil.link.recording import Recorder
from dfrc_hil.link.station import BaseStation, Wiring, settings_of
from dfrc_hil.phy.modulation import Symbols
from dfrc_hil.phy.ofdm import frames, sync
from dfrc_hil.phy.ofdm.frames import Frame, Layout
from dfrc_hil.phy.ofdm.numerology import Modulator, Numerology, at_rate, modulate
from dfrc_hil.phy.ofdm.receiver import BandEstimate, estimate_channel
from dfrc_hil.phy.receiver import NoSignalError

log = logging.getLogger(__name__)

# Where a frame's peaks are put, less the array's gain, which a precoder may yet add.
_PEAK_DBFS = -6.0


class GridPacker(Quantiser):
    """Corrects the chains on each subcarrier, modulates, and quantises.

    Args:
        response: Subcarriers x antennas: the chains' gains.
    """

    def __init__(
        self, numerology: Numerology, response: Complex, antenna_power: float, headroom_db: float
    ) -> None:
        super().__init__(
            np.mean(np.abs(response) ** -2, axis=0) ** -0.5, antenna_power, headroom_db
        )
        self._numerology, self._weights = numerology, (self._scale / response).astype(np.complex64)
        self._workspaces: dict[int, tuple[Modulator, NDArray[np.float32], Words]] = {}

    def pack(self, symbols: Symbols, out: Words | None = None) -> Words:
        """A grid in; the words of its antennas out, in `out` if it is given."""
        count, _, antennas = symbols.shape
        if count not in self._workspaces:
            shape = (count * self._numerology.fft_size, antennas)
            self._workspaces[count] = (
                Modulator(self._numerology, count, antennas, self._weights),
                np.empty(shape, np.float32),
                np.empty((*shape, 2), np.int16),
            )
        modulator, magnitudes, bodies = self._workspaces[count]
        self._quantise(modulator.run(symbols), magnitudes, bodies)
        words: Words = bodies.take(modulator.order, axis=0, out=out, mode="clip")
        return words


@dataclass(frozen=True)
class Heard:
    """A little over one period of a frame, at one antenna."""

    name: str
    samples: Symbols
    layout: Layout
    freq_hz: float
    #: The samples at the ADC's full scale.
    clipped: int

    def receive(self) -> sync.Reception:
        try:
            return sync.receive(self.samples, self.layout, self.freq_hz)
        except NoSignalError as error:
            advice = "lower the gains" if self.clipped else "check its antenna and the gains"
            raise NoSignalError(f"{self.name} hears no frame ({error}); {advice}") from error

    def estimate(self) -> BandEstimate:
        return estimate_channel([self.receive()], self.layout)


@dataclass(frozen=True)
class Hearing:
    """One frame, wherever it was heard."""

    users: list[Heard]
    probe: Heard | None
    #: Over all of them, and the radar's ports.
    clipped: int


class Listener:
    """A radio of its own, heard on its first port, at a gain that does not clip."""

    def __init__(self, radio: Receiver) -> None:
        self.radio = radio
        #: Gets every capture.
        self.recorder: Recorder | None = None
        self._first_gain_db: float | None = None
        self._warned = False

    def hear(self, layout: Layout, label: str) -> Heard:
        """Samples keep the scale of the first gain, so that a change is not taken for fading."""
        radio, length = self.radio, sync.capture_length(layout)
        words = None if self._first_gain_db is None else radio.capture(length, [0])
        if words is None or clipped(words):
            fit_rx_gain(radio, length, peak_dbfs=_PEAK_DBFS - 10 * math.log10(layout.antennas))
            words = radio.capture(length, [0])
            if clipped(words) and not self._warned:
                self._warned = True
                log.warning("%s clips at its lowest gain; lower --tx-gain-db.", radio.name)
        settings = settings_of(radio)
        if self._first_gain_db is None:
            self._first_gain_db = settings.rx_gain_db
        if self.recorder is not None:
            self.recorder.add(words, label)
        samples = to_complex(words)[0] * 10 ** ((self._first_gain_db - settings.rx_gain_db) / 20)
        return Heard(radio.name, samples, layout, settings.freq_hz, clipped(words))


class OfdmStation(BaseStation):
    """Sends and hears OFDM frames, at the rate to which its radio is configured.

    Args:
        calibration: Its TX chains are divided out. Default: all alike.
        user_radios: Configured like the array's. They are the first users, before `wiring`'s.
        probe_radio: Likewise, in place of `wiring.probe`.
    """

    waveform = "ofdm"
    packer: GridPacker

    def __init__(
        self,
        radio: FrontEnd,
        scenario: Scenario,
        wiring: Wiring,
        calibration: Calibration | None = None,
        headroom_db: float = DEFAULT_HEADROOM_DB,
        *,
        user_radios: Sequence[Receiver] = (),
        probe_radio: Receiver | None = None,
    ) -> None:
        super().__init__(radio, scenario, wiring, len(user_radios))
        self.listeners = [Listener(each) for each in user_radios]
        self.probe_listener = None if probe_radio is None else Listener(probe_radio)
        antennas = scenario.antennas
        self.numerology = numerology = at_rate(settings_of(radio).rate_hz)
        response = np.ones((numerology.subcarriers, antennas), np.complex128)
        if calibration is not None:
            response = calibration.tx_response(numerology.offsets_hz)[:antennas].T
        self.packer = GridPacker(numerology, response, self.antenna_share, headroom_db)
        self.sounding = frames.sounding_frame(numerology, antennas)

    def send(self, frame: Frame) -> None:
        self.radio.transmit(self.packer.pack(frame.symbols))

    def radiated(self, frame: Frame) -> Symbols:
        """Antennas x samples, of unit total power."""
        return modulate(frame.symbols, self.numerology).T

    def illuminate(self, w_comm: Complex, w_radar: Complex) -> Symbols:
        frame = frames.FrameMaker(self.numerology, self.scenario.antennas).make(w_comm, w_radar)
        self.send(frame)
        return self.radiated(frame)

    def listen(self, layout: Layout, label: str) -> Hearing:
        """The radios capture in turn, which is enough since the frame repeats."""
        wiring, freq_hz = self.wiring, settings_of(self.radio).freq_hz
        users = [listener.hear(layout, label) for listener in self.listeners]
        probe = self.probe_listener.hear(layout, label) if self.probe_listener else None
        over = sum(heard.clipped for heard in (*users, probe) if heard)
        if wiring.users or wiring.probe is not None:
            words = self._capture(sync.capture_length(layout), label)
            over += clipped(words)

            def at(port: int) -> Heard:
                own = words[:, [wiring.ports.index(port)]]
                return Heard(f"RX port {port}", to_complex(own)[0], layout, freq_hz, clipped(own))

            users += map(at, wiring.users)
            probe = probe or (None if wiring.probe is None else at(wiring.probe))
        return Hearing(users, probe, over)

    def sound(self, label: str = "sounding") -> Hearing:
        """Send the antenna pilots, capture them, and fall silent."""
        self.send(self.sounding)
        hearing = self.listen(self.sounding.layout, label)
        self.radio.mute()
        return hearing
