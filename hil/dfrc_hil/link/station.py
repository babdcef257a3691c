"""A configured radio that sends frames and hears them."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dfrc import Scenario
from dfrc.core.arrays import Complex
from dfrc.core.errors import InputError
from dfrc_hil.hardware.capturing import clipped
from dfrc_hil.hardware.dac import DEFAULT_HEADROOM_DB, Packer, Quantiser, Words, to_complex
from dfrc_hil.hardware.interface import FrontEnd, Receiver, Settings
from dfrc_hil.hardware.radio import Radio
from dfrc_hil.link.recording import Recorder
from dfrc_hil.phy import frames, pulses, receiver
from dfrc_hil.phy.frames import Frame, Layout
from dfrc_hil.phy.modulation import Symbols
from dfrc_hil.phy.receiver import ChannelEstimate, NoSignalError, Reception

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Wiring:
    """What the RX ports are connected to. Radar element i stands at antenna i."""

    users: Sequence[int] = ()
    probe: int | None = None
    radar: Sequence[int] = ()

    def __post_init__(self) -> None:
        ports = [*self.users, *self.radar]
        if len(set(ports)) < len(ports) or self.probe in self.radar:
            probe = "" if self.probe is None else f", the probe on {self.probe}"
            raise InputError(
                f"an RX port has two roles: users are on {list(self.users)}{probe} "
                f"and the radar on {list(self.radar)}"
            )

    @property
    def ports(self) -> list[int]:
        return sorted({*self.users, *self.radar, *([] if self.probe is None else [self.probe])})


@dataclass(frozen=True)
class Capture:
    """Two periods of a frame, at some RX ports."""

    layout: Layout
    ports: Sequence[int]
    words: Words

    @property
    def clipped(self) -> int:
        """The samples at the ADC's full scale."""
        return clipped(self.words)

    def clipped_at(self, ports: Sequence[int]) -> int:
        return clipped(self.words[:, [self.ports.index(port) for port in ports]])

    def samples(self, ports: Sequence[int]) -> receiver.Samples:
        return to_complex(self.words[:, [self.ports.index(port) for port in ports]])

    def receive(self, port: int) -> Reception:
        try:
            return receiver.receive(self.samples([port])[0], self.layout)
        except NoSignalError as error:
            advice = "lower --rx-gain-db" if self.clipped else "check its cable and the gains"
            raise NoSignalError(f"RX port {port} hears no frame ({error}); {advice}") from error

    def estimate(self, ports: Sequence[int]) -> ChannelEstimate:
        symbols = np.array([self.receive(port).symbols for port in ports])
        return receiver.estimate_channel(symbols, self.layout)


class BaseStation(ABC):
    """The array of a scenario on a radio, whatever the waveform."""

    waveform: ClassVar[str]
    packer: Quantiser

    def __init__(
        self, radio: FrontEnd, scenario: Scenario, wiring: Wiring, user_radios: int = 0
    ) -> None:
        check_fit(radio, scenario, wiring, user_radios)
        self.users = user_radios + len(wiring.users)
        self.radio, self.scenario, self.wiring = radio, scenario, wiring
        #: Gets every capture.
        self.recorder: Recorder | None = None
        self._warned = False

    @property
    def antenna_share(self) -> float:
        """The largest share of the total power that a precoder may give to one antenna."""
        even = self.scenario.power_constraint == "per_antenna"
        return 1 / self.scenario.antennas if even else 1.0

    @abstractmethod
    def illuminate(self, w_comm: Complex, w_radar: Complex) -> Symbols:
        """Repeat a frame of random data. Gives one period as radiated, antennas x samples."""

    def _capture(self, samples: int, label: str) -> Words:
        words = self.radio.capture(samples, self.wiring.ports)
        if self.recorder is not None:
            self.recorder.add(words, label)
        if not self._warned and clipped(words):
            self._warned = True
            log.warning("An ADC is clipping; lower --rx-gain-db or --tx-gain-db.")
        return words


class Station(BaseStation):
    """Sends and hears single-carrier frames.

    Args:
        chains: Each antenna's complex TX gain, from a calibration. Default: all alike.
    """

    waveform = "single-carrier"
    packer: Packer

    def __init__(
        self,
        radio: FrontEnd,
        scenario: Scenario,
        wiring: Wiring,
        chains: Complex | None = None,
        headroom_db: float = DEFAULT_HEADROOM_DB,
    ) -> None:
        super().__init__(radio, scenario, wiring)
        antennas = scenario.antennas
        chains = np.ones(antennas, np.complex128) if chains is None else chains[:antennas]
        self.packer = Packer(chains, self.antenna_share, headroom_db)
        self.sounding = frames.sounding_frame(antennas)

    def send(self, frame: Frame) -> None:
        self.radio.transmit(self.packer.pack(frame.symbols))

    def radiated(self, frame: Frame) -> Symbols:
        """Antennas x samples, of unit total power."""
        return pulses.shape(frame.symbols).T

    def illuminate(self, w_comm: Complex, w_radar: Complex) -> Symbols:
        frame = frames.FrameMaker(self.scenario.antennas).make(w_comm, w_radar)
        self.send(frame)
        return self.radiated(frame)

    def listen(self, layout: Layout, label: str) -> Capture:
        """TX and RX are not aligned, so only two periods are sure to hold a whole frame."""
        return Capture(layout, self.wiring.ports, self._capture(2 * layout.samples, label))

    def sound(self, label: str = "sounding") -> Capture:
        """Send the antenna pilots, capture them, and fall silent."""
        self.send(self.sounding)
        capture = self.listen(self.sounding.layout, label)
        self.radio.mute()
        return capture


def settings_of(radio: Receiver) -> Settings:
    if radio.settings is None:
        raise InputError(f"{radio.name} has no frequency yet; configure it first")
    return radio.settings


def check_fit(radio: FrontEnd, scenario: Scenario, wiring: Wiring, user_radios: int = 0) -> None:
    """Refuse an array or a wiring that the board cannot have."""
    if isinstance(radio, Radio):
        radio.require_antennas(scenario.antennas)
        radio.require_rx_ports(wiring.users, "a user")
        radio.require_rx_ports(wiring.radar, "a radar element")
        radio.require_rx_ports([] if wiring.probe is None else [wiring.probe], "the probe")
    users = user_radios + len(wiring.users)
    for count, what in ((users, "users"), (len(wiring.radar), "radar elements")):
        if count > scenario.antennas:
            raise InputError(f"there are more {what} ({count}) than antennas ({scenario.antennas})")
