"""One AD936x with its two FPGA cores: the settings, and the chains' unknown gains."""

import errno
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dfrc_hil.hardware import boards
from dfrc_hil.hardware.boards import Board
from dfrc_hil.simulator.air import random_stream
from dfrc_hil.simulator.attributes import (
    Attribute,
    Channel,
    Device,
    Number,
    Reading,
    Registers,
    Text,
    refusal,
)
from dfrc_hil.simulator.scene import Scene

_DECIBELS = "{:.6f} dB"
_GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
_MIN_RATE_WITHOUT_FIR_HZ = 2_083_333
_MIN_RATE_WITH_FIR_HZ = 520_833
_MAX_TAPS = 128
# A chain's phase steps wherever its gain crosses into another band of this width.
_GAIN_BAND_DB = 10
_TONE_NAMES = ("I_F1", "I_F2", "Q_F1", "Q_F2")


@dataclass
class Tone:
    frequency: Number
    #: In thousandths of a degree.
    phase: Number
    scale: Number


class Fir:
    """`filter_fir_config`. Only the size of a filter is kept: the simulated passband is flat."""

    taps = 0
    _factor = 0

    def read(self) -> str:
        return f"FIR Rx: {self.taps},{self._factor} Tx: {self.taps},{self._factor}"

    def write(self, text: str) -> None:
        factor = re.search(r"DEC ([124])", text)
        taps = len(re.findall(r"^-?\d", text, re.MULTILINE))
        if not factor or not 0 < taps <= _MAX_TAPS:
            raise refusal(errno.EINVAL)
        self.taps, self._factor = taps, int(factor[1])


class Path:
    """The TX or the RX side of a chip, whose chains share one LO."""

    def __init__(
        self, scene: Scene, label: str, lo_hz: tuple[float, float], gains: list[Number]
    ) -> None:
        self._rng = random_stream(scene, label)
        self._spread = np.radians(scene.chain_phase_deg)
        self.gains = gains
        self.lo = Number(2.45e9, *lo_hz)
        self.powerdown = Number(0, 0, 1)
        self.bandwidth = Number(18e6, 2e5, 40e6)
        levels, self._offsets, skews = self._rng.uniform(-1, 1, (3, len(gains)))
        self._magnitudes = 10 ** (scene.chain_gain_db * levels / 20)
        self._offsets_per_ghz = skews / 4
        self._band_offsets = self._rng.uniform(-1, 1, (len(gains), 10)) / 8
        self.relock()

    def relock(self) -> None:
        """The LO's divider starts again, at any phase."""
        self._lo_phase = self._rng.uniform(-1, 1)

    def response(self, chain: int) -> complex:
        """The chain's complex gain, apart from its gain setting. Zero without an LO."""
        band = int(abs(self.gains[chain].value) // _GAIN_BAND_DB)
        turn = self._lo_phase + self._offsets[chain] + self._band_offsets[chain, band]
        turn += self._offsets_per_ghz[chain] * self.lo.value / 1e9
        gain = self._magnitudes[chain] * np.exp(1j * self._spread * turn)
        return 0j if self.powerdown.value else complex(gain)

    def oscillator(self, channel_id: str, name: str) -> Channel:
        attributes = self.lo.with_range("frequency") | {"powerdown": self.powerdown}
        return Channel(channel_id, True, attributes, name)


class Chip:
    """It powers up as the hardware does: test tones on, at -10 dB, with automatic RX gain.

    Args:
        on_burst: Called when the chip tunes its transmitter, which sends a burst.
    """

    def __init__(self, scene: Scene, board: Board, index: int, on_burst: Callable[[], None]):
        self._board, self._index, self._on_burst = board, index, on_burst
        chains = range(min(boards.CHANNELS_PER_CHIP, max(board.tx_ports, board.rx_ports)))
        tx_gains = [Number(-10, boards.MUTED_GAIN_DB, 0, 0.25, _DECIBELS) for _ in chains]
        rx_gains = [Number(71, -3, 71, 1, _DECIBELS, partial(self._need_manual, c)) for c in chains]
        self.tx = Path(scene, f"tx {index}", board.tx_lo_hz, tx_gains)
        self.rx = Path(scene, f"rx {index}", board.rx_lo_hz, rx_gains)
        self.gain_modes = [Text("slow_attack", _GAIN_MODES) for _ in chains]
        self.rate = Number(30.72e6, _MIN_RATE_WITHOUT_FIR_HZ, board.max_rate_hz)
        self._fir = Fir()
        self._fir_enabled = Number(0, 0, 1, on_write=self._enable_fir)
        self.tones_enabled = Number(1, 0, 1)
        self.tones = [[_tone(name) for name in _TONE_NAMES] for _ in chains]
        self.tx_registers, self.rx_registers = Registers(), Registers()
        self.tx.lo.on_write = lambda _: self._relock(self.tx)
        self.rx.lo.on_write = lambda _: self._relock(self.rx)
        self.tx.powerdown.on_write = partial(self._power, self.tx)
        self.rx.powerdown.on_write = partial(self._power, self.rx)
        self.rate.on_write = lambda _: self._relock(self.tx, self.rx)

    def _relock(self, *paths: Path) -> None:
        for path in paths:
            path.relock()
        if self.tx in paths:
            self._on_burst()

    def _power(self, path: Path, down: float) -> None:
        if down != path.powerdown.value:
            path.relock()

    def _need_manual(self, chain: int, _gain_db: float) -> None:
        if self.gain_modes[chain].value != "manual":
            raise refusal(errno.EOPNOTSUPP)

    def _enable_fir(self, enabled: float) -> None:
        floor = _MIN_RATE_WITH_FIR_HZ if enabled else _MIN_RATE_WITHOUT_FIR_HZ
        if self.rate.value < floor or (enabled and not self._fir.taps):
            raise refusal(errno.EINVAL)
        self.rate.low = floor

    def _path_rates(self, converter: str, stages: str, last: str) -> str:
        names = ("BBPLL", converter, *stages.split(), last)
        factors = (64, 16, 8, 4, 4, 1)
        return " ".join(
            f"{n}:{self.rate.value * f:.0f}" for n, f in zip(names, factors, strict=True)
        )

    def devices(self) -> list[Device]:
        return [self._phy(), self._tx_core(), self._rx_core()]

    def _phy(self) -> Device:
        channels = [
            self.rx.oscillator(boards.RX_LO, "RX_LO"),
            self.tx.oscillator(boards.TX_LO, "TX_LO"),
            Channel("out", False, {"voltage_filter_fir_en": self._fir_enabled}),
        ]
        for path in (self.tx, self.rx):
            shared = self.rate.with_range("sampling_frequency")
            shared |= path.bandwidth.with_range("rf_bandwidth")
            shared["filter_fir_en"] = self._fir_enabled
            for chain, gain in enumerate(path.gains):
                attributes = shared | gain.with_range("hardwaregain")
                if path is self.rx:
                    attributes["gain_control_mode"] = self.gain_modes[chain]
                    attributes["gain_control_mode_available"] = _constant(" ".join(_GAIN_MODES))
                channels.append(Channel(f"voltage{chain}", path is self.tx, attributes))
        sync = Number(0, 0, 5, on_write=lambda _: self._relock(self.tx, self.rx))
        attributes = {
            "filter_fir_config": self._fir,
            "multichip_sync": sync,
            "ensm_mode": Text("fdd", ("fdd", "alert")),
            "tx_path_rates": Reading(partial(self._path_rates, "DAC", "T2 T1 TF", "TXSAMP")),
            "rx_path_rates": Reading(partial(self._path_rates, "ADC", "R2 R1 RF", "RXSAMP")),
        }
        # The chip's own loopback modes are not simulated, so only "off" is accepted.
        debug: dict[str, Attribute] = {"loopback": Number(0, 0, 0)}
        return Device(self._board.phy(self._index), channels, attributes, debug)

    def _core(self, name: str, ports: int, output: bool, registers: Registers) -> Device:
        """The first chip's core streams the rails of all chips."""
        rails = range(2 * ports if self._index == 0 else 0)
        layout = "le:S16/16>>0" if output else "le:S12/16>>0"
        rate: dict[str, Attribute] = {"sampling_frequency": Reading(self.rate.read)}
        channels = [Channel(f"voltage{rail}", output, rate, scan=(rail, layout)) for rail in rails]
        buffer = {"length_align_bytes": _constant("8")} if rails else {}
        return Device(name, channels, debug={"direct_reg_access": registers}, buffer=buffer)

    def _tx_core(self) -> Device:
        board = self._board
        core = self._core(board.tx_core(self._index), board.tx_ports, True, self.tx_registers)
        for chain, tones in enumerate(self.tones):
            for place, (name, tone) in enumerate(zip(_TONE_NAMES, tones, strict=True)):
                attributes = vars(tone) | {"raw": self.tones_enabled}
                number = boards.TONES_PER_CHANNEL * chain + place
                core.channels.append(
                    Channel(f"altvoltage{number}", True, attributes, f"TX{chain + 1}_{name}")
                )
        return core

    def _rx_core(self) -> Device:
        board = self._board
        return self._core(board.rx_core(self._index), board.rx_ports, False, self.rx_registers)


def _constant(text: str) -> Attribute:
    return Reading(lambda: text)


def _tone(name: str) -> Tone:
    return Tone(
        Number(100_000, 0, 30.72e6, style="{:.9g}"),
        Number(90_000 if name.startswith("I") else 0, 0, 360_000, style="{:.9g}"),
        Number(0.25, 0, 1, 2**-14, "{:.6f}"),
    )
