"""A whole simulated board: its chips, what it radiates, and what its ADCs see."""

import errno
import hashlib
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dfrc.core.arrays import Complex, Real
from dfrc_hil.hardware import boards
from dfrc_hil.hardware.boards import FULL_SCALE, Board
from dfrc_hil.hardware.dac import Words
from dfrc_hil.phy.loopback import complex_noise
from dfrc_hil.phy.modulation import Symbols
from dfrc_hil.simulator import air, sources
from dfrc_hil.simulator.attributes import Attribute, Device, describe, refusal
from dfrc_hil.simulator.chip import Chip
from dfrc_hil.simulator.scene import Scene
from dfrc_hil.simulator.sources import Source

#: The carrier that leaks through a mixer, relative to full scale.
LO_LEAK = 10 ** (-55 / 20)
_ADC_NOISE_STEPS = 0.5
_AGC_LEVEL = 0.2
_RENDER_SAMPLES = 1 << 16
_MODELS = {
    "pluto": "PlutoSDR",
    "pluto-2r2t": "PlutoSDR in 2r2t mode",
    "ad9361": "FMCOMMS2/3",
    "fmcomms5": "FMCOMMS5",
}


class Clock:
    """Real time, in seconds. Tests put their own in its place."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._stopped = threading.Event()

    def now(self) -> float:
        return time.monotonic() - self._start

    def wait_until(self, moment: float) -> None:
        self._stopped.wait(max(moment - self.now(), 0))

    def stop(self) -> None:
        """End every wait, now and later."""
        self._stopped.set()


@dataclass(frozen=True)
class Snapshot:
    """The radio at one moment. A block of RX samples shows this, however late it is read."""

    source: Source
    rate_hz: float
    #: One a TX port, gain setting included.
    tx_gains: Complex
    tx_lo_hz: Real
    rx_chains: Complex
    #: NaN under automatic gain control.
    rx_gains_db: Real
    rx_lo_hz: Real
    channel: Complex


class Transceiver:
    """Hold `lock` around anything that changes it.

    Args:
        board: None makes a board to fit the scene.
    """

    def __init__(self, scene: Scene, board: Board | None = None, clock: Clock | None = None):
        self.air = air.Air(scene, board)
        self.board = board or Board("simulator", self.air.antennas, len(self.air.roles))
        self.clock = clock or Clock()
        self.lock = threading.RLock()
        self.rng = air.random_stream(scene, "captures")
        self.serial = hashlib.sha256(repr((scene, self.board)).encode()).hexdigest()[:16]
        self.chips = [Chip(scene, self.board, i, self._burst) for i in range(self.board.chips)]
        devices = (device for chip in self.chips for device in chip.devices())
        self.devices = {f"iio:device{index}": device for index, device in enumerate(devices)}
        self._by_name = {device.name: device for device in self.devices.values()}
        self.kernel_buffers = {device.name: boards.KERNEL_BUFFERS for device in self._cores()}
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
            if not chip.tx.powerdown.value:
                gain_db = chip.tx.gains[chain].value
                self.loudest_db[kind] = max(self.loudest_db.get(kind, gain_db), gain_db)

    def _burst(self) -> None:
        self._note("burst", range(self.board.tx_ports))

    def watch(self) -> None:
        """Record in `loudest_db` what goes out now."""
        if self.playing is not None:
            self._note(self.playing.kind, range(self.board.tx_ports))
        else:
            self._note("tone", [port for port, *_ in self._tones().tones])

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

    def snapshot(self) -> Snapshot:
        with self.lock:
            tx, rx = self._chains(self.board.tx_ports), self._chains(self.board.rx_ports)
            tx_gains = np.array(
                [c.tx.response(i) * 10 ** (c.tx.gains[i].value / 20) for c, i in tx]
            )
            # A chip on another sample clock cannot keep up with the one that streams.
            tx_gains *= [chip.rate.value == self.rate_hz for chip, _ in tx]
            tx_gains[list(self.air.scene.dead_tx)] = 0
            rx_gains_db = [
                chip.rx.gains[i].value if chip.gain_modes[i].value == "manual" else np.nan
                for chip, i in rx
            ]
            return Snapshot(
                source=self.playing or self._tones(),
                rate_hz=self.rate_hz,
                tx_gains=tx_gains,
                tx_lo_hz=np.array([chip.tx.lo.value for chip, _ in tx]),
                rx_chains=np.array([chip.rx.response(i) for chip, i in rx]),
                rx_gains_db=np.array(rx_gains_db, dtype=np.float64),
                rx_lo_hz=np.array([chip.rx.lo.value for chip, _ in rx]),
                channel=self.air.channel,
            )

    def radiated(self, samples: int = 4096) -> Symbols:
        """The truth: antennas x time, from the start of a cyclic buffer or the present moment."""
        state = self.snapshot()
        streaming = isinstance(state.source, sources.Stream)
        return self._field(state, int(self.clock.now() * self.rate_hz) * streaming, samples)

    def _field(
        self, state: Snapshot, start: int, count: int, heard_at_hz: float | None = None
    ) -> Symbols:
        ports = state.source.play(start, count)
        ports += LO_LEAK
        ports *= state.tx_gains.astype(np.complex64)[:, None]
        if heard_at_hz is not None:
            for port, cycles in enumerate((state.tx_lo_hz - heard_at_hz) / state.rate_hz):
                if abs(cycles) >= 0.5:
                    ports[port] = 0
                elif cycles:
                    ports[port] *= np.exp(2j * np.pi * cycles * np.arange(start, start + count))
        return ports[np.argsort(self.air.tx_wiring)]

    def digitise(
        self, state: Snapshot, start: int, count: int, ports: Sequence[int], seed: int
    ) -> Words:
        """What the ADCs of `ports` give from sample `start` on."""
        rng = np.random.default_rng(seed)
        words = np.empty((count, len(ports), 2), np.int16)
        gains = 10 ** (state.rx_gains_db[list(ports)] / 20)
        for done in range(0, count, _RENDER_SAMPLES):
            length = min(_RENDER_SAMPLES, count - done)
            signal = self._at_ports(state, start + done, length, ports)
            if np.isnan(gains).any():
                power = np.mean(np.abs(signal) ** 2, axis=1) + self.air.noise_power
                automatic = np.clip(_AGC_LEVEL / np.sqrt(power), 10 ** (-3 / 20), 10 ** (71 / 20))
                gains = np.where(np.isnan(gains), automatic, gains)
            steps = FULL_SCALE * gains * state.rx_chains[list(ports)]
            noise = np.sqrt(np.abs(steps) ** 2 * self.air.noise_power + _ADC_NOISE_STEPS**2)
            signal *= steps[:, None]
            signal += noise[:, None] * complex_noise(rng, *signal.shape)
            rails = np.rint(signal.view(np.float64)).clip(-FULL_SCALE, FULL_SCALE - 1)
            words[done : done + length] = rails.reshape(len(ports), length, 2).swapaxes(0, 1)
        return words

    def _at_ports(self, state: Snapshot, start: int, count: int, ports: Sequence[int]) -> Complex:
        signal = np.empty((len(ports), count), np.complex128)
        tunings = state.rx_lo_hz[list(ports)]
        for lo_hz in np.unique(tunings):
            rows = np.flatnonzero(tunings == lo_hz).tolist()
            field = self._field(state, start - air.BEFORE, air.BEFORE + count + air.AFTER, lo_hz)
            signal[rows] = self.air.propagate(field, state.channel, [ports[row] for row in rows])
        return signal
