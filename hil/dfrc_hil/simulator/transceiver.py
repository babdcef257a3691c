"""A whole simulated board: its chips, what it radiates, and what its ADCs see."""

import errno
import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dfrc.core.arrays import Complex, Real
from dfrc_hil.hardware import boards
from dfrc_hil.hardware.boards import BOARDS, FULL_SCALE, Board
from dfrc_hil.hardware.dac import Words
from dfrc_hil.phy.modulation import Symbols
from dfrc_hil.simulator import sources
from dfrc_hil.simulator.air import Air, random_stream, serials
from dfrc_hil.simulator.air.clocks import Clock, SceneClock
from dfrc_hil.simulator.air.propagation import Emission, Passband, Propagator, Reception
from dfrc_hil.simulator.attributes import Attribute, Device, Number, describe, refusal
from dfrc_hil.simulator.chip import LO_LEAK, Chip
from dfrc_hil.simulator.scene import Scene
from dfrc_hil.simulator.sources import Source

__all__ = ["LO_LEAK", "Clock", "Receiver", "SimulatedBoard", "Snapshot", "Transceiver"]

_ADC_NOISE_STEPS = 0.5
_AGC_LEVEL = 0.2
_RENDER_SAMPLES = 1 << 16
_MODELS = {
    "pluto": "PlutoSDR",
    "pluto-2r2t": "PlutoSDR in 2r2t mode",
    "ad9361": "FMCOMMS2/3",
    "fmcomms4": "FMCOMMS4",
    "fmcomms5": "FMCOMMS5",
}


@dataclass(frozen=True)
class Snapshot(Emission):
    """A receiver and the array at one moment. A block shows this, however late it is read."""

    rx_rate_hz: float
    rx_chains: Complex
    rx_passbands: tuple[Passband, ...]
    #: NaN under automatic gain control.
    rx_gains_db: Real
    rx_lo_hz: Real
    #: What a test mode of the chip puts in place of the ADCs' samples.
    injected: Source | None


class CaptureTime(Number):
    """See `boards.CAPTURE_TIME`."""

    def __init__(self, clock: SceneClock) -> None:
        super().__init__(0, -1e9, 1e9, 1e-9, "{:.9f}", clock.hold_until)
        self.last_s = 0.0

    def read(self) -> str:
        return self.style.format(self.last_s)


class SimulatedBoard:
    """Hold `lock` around anything that changes it. All boards in one air share that lock.

    Args:
        label: Sets its random draws apart from those of the other boards.
    """

    #: The air's port for its first RX port, and its crystal's error.
    first_port = 0
    offset_ppm = 0.0
    #: The part of a sample by which its sample clock is ahead of the array's.
    sampling_phase = 0.0

    def __init__(self, array: "Transceiver", board: Board, label: str) -> None:
        self.array, self.board = array, board
        self.air: Air = array.air
        self.clock: Clock = array.clock
        self.scene_clock: SceneClock = array.scene_clock
        self.lock: threading.RLock = array.lock
        scene = self.air.scene
        self.rng = random_stream(scene, f"{label}captures")
        self._latencies = random_stream(scene, f"{label}latencies")
        self.serial = serials.serial(scene, board, label)
        self.chips = [Chip(scene, board, i, label, self._burst) for i in range(board.chips)]
        devices = (device for chip in self.chips for device in chip.devices())
        self.devices = {f"iio:device{index}": device for index, device in enumerate(devices)}
        self._by_name = {device.name: device for device in self.devices.values()}
        self.kernel_buffers = {device.name: boards.KERNEL_BUFFERS for device in self._cores()}
        self.capture_time = CaptureTime(self.scene_clock)
        if not scene.real_time:
            rail = self.device(board.rx_core()).channel("voltage0", output=False)
            rail.attributes[boards.CAPTURE_TIME] = self.capture_time
        #: The names of the cores whose buffer is open.
        self.busy: set[str] = set()
        #: What the TX buffer plays; None while it is closed.
        self.playing: Source | None = None
        #: The highest gain at which each kind of source has gone out, since this was cleared.
        self.loudest_db: dict[str, float] = {}

    def _cores(self) -> list[Device]:
        return [self.device(self.board.tx_core()), self.device(self.board.rx_core())]

    @property
    def rate_hz(self) -> float:
        return self.chips[0].rate.value

    def xml(self) -> bytes:
        model = f"Simulated {_MODELS.get(self.board.name, 'array')}"
        return describe(self.devices, {"hw_model": model, "hw_serial": self.serial})

    def device(self, id_or_name: str) -> Device:
        found = self.devices.get(id_or_name) or self._by_name.get(id_or_name)
        if found is None:
            raise refusal(errno.ENODEV)
        return found

    def write(self, attribute: Attribute, text: str) -> None:
        with self.lock:
            attribute.write(text.strip("\0 \t\r\n"))
            self.watch()

    def _chains(self, ports: int) -> list[tuple[Chip, int]]:
        places = (divmod(port, boards.CHANNELS_PER_CHIP) for port in range(ports))
        return [(self.chips[chip], chain) for chip, chain in places]

    def _note(self, kind: str, ports: Sequence[int]) -> None:
        chains = self._chains(self.board.tx_ports)
        for chip, chain in (chains[port] for port in ports):
            if chip.tx_gain(chain):
                gain_db = chip.tx.gains[chain].value
                self.loudest_db[kind] = max(self.loudest_db.get(kind, gain_db), gain_db)

    def _burst(self) -> None:
        self._note("burst", range(self.board.tx_ports))

    def watch(self) -> None:
        """Record in `loudest_db` what goes out now."""
        source = self._source()
        if isinstance(source, sources.Tones):
            self._note(source.kind, [port for port, *_ in source.tones])
        else:
            self._note(source.kind, range(self.board.tx_ports))

    def _source(self) -> Source:
        return self._self_test(1) or self.playing or self._tones()

    def _self_test(self, mode: int) -> sources.Tones | None:
        if not any(chip.self_test.value == mode for chip in self.chips):
            return None
        ports = self.board.tx_ports
        return sources.Tones(ports, [(port, 1 + 0j, 0.9, 1 / 32, 0.0) for port in range(ports)])

    def _tones(self) -> sources.Tones:
        tones = [
            (
                port,
                1j if place >= 2 else 1 + 0j,
                tone.scale.value,
                tone.frequency.value / self.rate_hz,
                tone.phase.value * np.pi / 180e3,
            )
            for port, (chip, chain) in enumerate(self._chains(self.board.tx_ports))
            if chip.tones_enabled.value
            for place, tone in enumerate(chip.tones[chain])
            if tone.scale.value
        ]
        return sources.Tones(self.board.tx_ports, tones)

    def start_capture(self) -> float:
        """The scene's time at the first sample of a new buffer."""
        return self.scene_clock.start_capture(self._latencies.uniform(*SceneClock.LATENCY_S))

    def drift(self) -> None:
        self.air.drift(None if self is self.array else self.first_port)

    def snapshot(self) -> Snapshot:
        with self.lock:
            rx = self._chains(self.board.rx_ports)
            rx_gains_db = [
                chip.rx.gains[i].value if chip.gain_modes[i].value == "manual" else np.nan
                for chip, i in rx
            ]
            looped = any(chip.loopback.value == 1 for chip in self.chips)
            return Snapshot(
                **vars(self.array.emission()),
                rx_rate_hz=self.rate_hz,
                rx_chains=np.array([chip.rx_chain(i) for chip, i in rx]),
                rx_passbands=tuple(chip.passband(chip.rx, i) for chip, i in rx),
                rx_gains_db=np.array(rx_gains_db, dtype=np.float64),
                rx_lo_hz=np.array([chip.rx.lo.value for chip, _ in rx]),
                injected=self._self_test(2) or (self._source() if looped else None),
            )

    def rx_response(self, offsets_hz: ArrayLike) -> Complex:
        """The truth: RX ports x offsets from the carrier, without the gain setting."""
        state = self.snapshot()
        return _responses(state.rx_chains, state.rx_passbands, offsets_hz)

    def digitise(
        self,
        state: Snapshot,
        start: int,
        count: int,
        ports: Sequence[int],
        seed: int,
        time_s: float,
    ) -> Words:
        """What the ADCs of `ports` give from sample `start` on, which is at `time_s`."""
        if state.injected is not None:
            played = state.injected.play(start, count).take(ports, axis=0, mode="wrap")
            return _quantise(np.ascontiguousarray(FULL_SCALE * played))
        rng = np.random.default_rng(seed)
        words = np.empty((count, len(ports), 2), np.int16)
        gains = 10 ** (state.rx_gains_db[list(ports)] / 20)
        for done in range(0, count, _RENDER_SAMPLES):
            length, now_s = min(_RENDER_SAMPLES, count - done), time_s + done / state.rx_rate_hz
            signal = self._at_ports(state, start + done, length, ports, now_s)
            if np.isnan(gains).any():
                power = np.mean(np.abs(signal) ** 2, axis=1) + self.air.noise_power
                automatic = np.clip(_AGC_LEVEL / np.sqrt(power), 10 ** (-3 / 20), 10 ** (71 / 20))
                gains = np.where(np.isnan(gains), automatic, gains)
            steps = FULL_SCALE * gains * state.rx_chains[list(ports)]
            signal *= steps.astype(np.complex64)[:, None]
            noise_power = np.abs(steps) ** 2 * self.air.noise_power + _ADC_NOISE_STEPS**2
            noise = rng.standard_normal((len(ports), 2 * length)).astype(np.float32)
            noise *= np.sqrt(noise_power / 2).astype(np.float32)[:, None]
            signal += noise.view(np.complex64)
            words[done : done + length] = _quantise(signal)
        return words

    def _at_ports(
        self, state: Snapshot, start: int, count: int, ports: Sequence[int], time_s: float
    ) -> Symbols:
        signal = np.empty((len(ports), count), np.complex64)
        tunings, crystal = state.rx_lo_hz[list(ports)], 1 + 1e-6 * self.offset_ppm
        for lo_hz in np.unique(tunings):
            rows = np.flatnonzero(tunings == lo_hz).tolist()
            heard = Reception(
                ports=[self.first_port + ports[row] for row in rows],
                passbands=tuple(state.rx_passbands[ports[row]] for row in rows),
                lo_hz=crystal * lo_hz,
                rate_hz=crystal * state.rx_rate_hz,
                start=start + self.sampling_phase,
                count=count,
                time_s=time_s,
            )
            signal[rows] = self.array.propagator.arriving(state, heard)
        return signal


class Transceiver(SimulatedBoard):
    """The board behind the array, which brings the air with it.

    Args:
        board: None makes a board to fit the scene.
        user_radios: How many users in that air have a `Receiver` of their own.
    """

    def __init__(
        self,
        scene: Scene,
        board: Board | None = None,
        clock: Clock | None = None,
        user_radios: int = 0,
    ) -> None:
        self.air = Air(scene, board, user_radios)
        self.clock = clock or Clock()
        self.scene_clock = SceneClock(self.clock if scene.real_time else None)
        self.lock = threading.RLock()
        self.propagator = Propagator(self.air)
        board = board or Board("simulator", self.air.antennas, len(self.air.roles))
        super().__init__(self, board, "")
        own = BOARDS["pluto"] if board.adi_class else Board("simulator", 1, 1)
        names = [*(f"user{user}" for user in range(user_radios)), "probe"]
        #: The other boards in the air: "user0", "user1" and so on, and "probe".
        self.receivers = {name: Receiver(self, own, name, i) for i, name in enumerate(names)}

    def emission(self) -> Emission:
        with self.lock:
            tx = self._chains(self.board.tx_ports)
            tx_gains = np.array([chip.tx_gain(i) for chip, i in tx])
            # A chip on another sample clock cannot keep up with the one that streams.
            tx_gains *= [chip.rate.value == self.rate_hz for chip, _ in tx]
            tx_gains[list(self.air.scene.dead_tx)] = 0
            return Emission(
                source=self._source(),
                rate_hz=self.rate_hz,
                tx_gains=tx_gains,
                tx_passbands=tuple(chip.passband(chip.tx, i) for chip, i in tx),
                tx_lo_hz=np.array([chip.tx.lo.value for chip, _ in tx]),
                lo_leaks=np.array([chip.lo_leak for chip, _ in tx]),
                channel=self.air.channel,
                persistence=self.air.persistence,
            )

    def radiated(self, samples: int = 4096) -> Symbols:
        """The truth: antennas x time, from the start of a cyclic buffer or the present moment."""
        sent = self.emission()
        start = int(self.clock.now() * self.rate_hz) * isinstance(sent.source, sources.Stream)
        return self.propagator.radiated(sent, start, samples)

    def tx_response(self, offsets_hz: ArrayLike) -> Complex:
        """The truth: TX ports x offsets from the carrier, gain setting included."""
        sent = self.emission()
        return _responses(sent.tx_gains, sent.tx_passbands, offsets_hz)


class Receiver(SimulatedBoard):
    """A user's or the probe's own board. What it sends shows in `loudest_db`, and is not heard."""

    def __init__(self, array: Transceiver, board: Board, name: str, index: int) -> None:
        super().__init__(array, board, f"{name} ")
        self.first_port = len(self.air.roles) + index
        self.offset_ppm = self.air.offsets_ppm[index]
        self.sampling_phase = self.rng.random()


def _responses(gains: Complex, passbands: Sequence[Passband], offsets_hz: ArrayLike) -> Complex:
    offsets_hz = np.atleast_1d(offsets_hz)
    shapes: Complex = np.array([passband.at(offsets_hz) for passband in passbands])
    return gains[:, None] * shapes


def _quantise(signal: Symbols) -> Words:
    """Ports x time in ADC steps, which it overwrites, to the words of 12 bits."""
    rails = signal.view(np.float32)
    np.rint(rails, out=rails).clip(-FULL_SCALE, FULL_SCALE - 1, out=rails)
    # I and Q cross over as one number, which is several times as fast.
    pairs = rails.astype(np.int16).view(np.int32)
    return np.ascontiguousarray(pairs.T).view(np.int16).reshape(-1, len(signal), 2)
