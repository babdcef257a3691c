"""One AD936x with its two FPGA cores, as its Linux driver shows them."""

import errno
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from dfrc_hil.hardware import boards
from dfrc_hil.hardware.boards import Board
from dfrc_hil.simulator.air.propagation import Passband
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
from dfrc_hil.simulator.chains import Fir, Path
from dfrc_hil.simulator.scene import Scene

#: The carrier that leaks through a mixer, relative to full scale.
LO_LEAK = 10 ** (-55 / 20)
# After a tuning that ran no quadrature calibration.
_UNCALIBRATED_LO_LEAK = 10 ** (-30 / 20)
_DECIBELS = "{:.6f} dB"
_GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
_STATES = ("sleep", "wait", "alert", "fdd")
_RX_PORTS = ("A_BALANCED", "B_BALANCED", "C_BALANCED", "TX_MONITOR1", "TX_MONITOR2")
_MIN_RATE_WITHOUT_FIR_HZ = 2_083_333
_MAX_RATE_DECIMATING_BY_4_HZ = 30.72e6
_LAST_SYNC_STEP = 5
_TONE_NAMES = ("I_F1", "I_F2", "Q_F1", "Q_F2")


@dataclass
class Tone:
    frequency: Number
    #: In thousandths of a degree.
    phase: Number
    scale: Number


class SelfTest(Number):
    """`bist_tone` takes four numbers, and reads as the first: 1 injects at TX, and 2 at RX."""

    def write(self, text: str) -> None:
        if len(words := text.split()) != 4:
            raise refusal(errno.EINVAL)
        super().write(words[0])


class Chip:
    """It powers up as the hardware does: test tones on, at -10 dB, with automatic RX gain.

    Args:
        label: Tells one board's chains from another's in the same scene.
        on_burst: Called when the chip tunes its transmitter, which sends a burst.
    """

    def __init__(
        self, scene: Scene, board: Board, index: int, label: str, on_burst: Callable[[], None]
    ) -> None:
        self._board, self._index, self._on_burst = board, index, on_burst
        self._debugfs = scene.debugfs
        chains = range(min(boards.CHANNELS_PER_CHIP, max(board.tx_ports, board.rx_ports)))
        tx_gains = [Number(-10, boards.MUTED_GAIN_DB, 0, 0.25, _DECIBELS) for _ in chains]
        rx_gains = [Number(71, -3, 71, 1, _DECIBELS, partial(self._need_manual, c)) for c in chains]
        self.tx = Path(scene, f"{label}tx {index}", board.tx_lo_hz, tx_gains, ("A", "B"))
        self.rx = Path(scene, f"{label}rx {index}", board.rx_lo_hz, rx_gains, _RX_PORTS)
        self.gain_modes = [Text("slow_attack", _GAIN_MODES) for _ in chains]
        self.rate = Number(30.72e6, _MIN_RATE_WITHOUT_FIR_HZ, board.max_rate_hz)
        self._fir = Fir(lambda: self._limit_rate(self._fir_enabled.value))
        self._fir_enabled = Number(0, 0, 1, on_write=self._enable_fir)
        self.state = Text("fdd", _STATES)
        self.calib_mode = Text("auto", ("auto", "manual"))
        self.loopback, self.self_test = Number(0, 0, 2), SelfTest(0, 0, 2)
        self.lo_leak = LO_LEAK
        #: By how much its samples are behind the first chip's. A new rate undoes a sync.
        self.lag_samples = self._unsynced_samples = scene.unsynced_samples if index else 0
        self._next_sync_step = 0
        self._rate_is_new = False
        self.tones_enabled = Number(1, 0, 1)
        self.tones = [[_tone(name) for name in _TONE_NAMES] for _ in chains]
        self.tx_registers, self.rx_registers = Registers(), Registers()
        self.tx.lo.on_write = lambda _: self._relock(self.tx)
        self.rx.lo.on_write = lambda _: self._relock(self.rx)
        self.tx.powerdown.on_write = partial(self._power, self.tx)
        self.rx.powerdown.on_write = partial(self._power, self.rx)
        self.rate.on_write = self._new_rate
        for gain in tx_gains:
            gain.on_write = self._need_awake

    def tx_gain(self, chain: int) -> complex:
        """From the DAC's full scale to the connector."""
        gain = self.tx.response(chain) * 10 ** (self.tx.gains[chain].value / 20)
        gain *= self._fir.tx_gain if self._fir_enabled.value else 1
        return gain if self.state.value == "fdd" and self.loopback.value != 1 else 0j

    def rx_chain(self, chain: int) -> complex:
        return self.rx.response(chain) if self.state.value == "fdd" else 0j

    def passband(self, path: Path, chain: int) -> Passband:
        own = path.passbands[chain]
        return own._replace(delay_s=own.delay_s + self.lag_samples / self.rate.value)

    def _relock(self, *paths: Path) -> None:
        for path in paths:
            path.relock()
        if self.tx in paths:
            self.lo_leak = LO_LEAK if self.calib_mode.value == "auto" else _UNCALIBRATED_LO_LEAK
            self._on_burst()

    def _new_rate(self, rate_hz: float) -> None:
        self._need_awake(rate_hz)
        self.lag_samples, self._rate_is_new = self._unsynced_samples, True
        self._relock(self.tx, self.rx)

    def _sync(self, step: float) -> None:
        """The steps count only in their order, and while the chip is idle.

        A sync draws the phases again, unless it completes the change of rate that just drew them.
        """
        in_order = step in (0, self._next_sync_step) and self.state.value == "alert"
        self._next_sync_step = int(step) + 1 if in_order else 0
        if not (in_order and self._rate_is_new):
            self._relock(self.tx, self.rx)
        if in_order and step == _LAST_SYNC_STEP:
            self.lag_samples, self._rate_is_new = 0, False

    def _need_awake(self, _value: float) -> None:
        if self.state.value == "sleep":
            raise refusal(errno.EINVAL)

    def _power(self, path: Path, down: float) -> None:
        if down != path.powerdown.value:
            path.relock()

    def _need_manual(self, chain: int, _gain_db: float) -> None:
        if self.gain_modes[chain].value != "manual":
            raise refusal(errno.EOPNOTSUPP)

    def _rate_range(self, fir_enabled: float) -> tuple[float, float]:
        factor = self._fir.factor if fir_enabled else 1
        top_hz = _MAX_RATE_DECIMATING_BY_4_HZ if factor == 4 else self._board.max_rate_hz
        return _MIN_RATE_WITHOUT_FIR_HZ // factor, top_hz

    def _limit_rate(self, fir_enabled: float) -> None:
        self.rate.low, self.rate.high = self._rate_range(fir_enabled)

    def _enable_fir(self, enabled: float) -> None:
        if enabled == self._fir_enabled.value:
            return
        if not self._fir.taps:
            raise refusal(errno.EINVAL)
        low, high = self._rate_range(enabled)
        if not low <= self.rate.value <= high:
            raise refusal(errno.EINVAL)
        self._limit_rate(enabled)

    def _path_rates(self, converter: str, stages: str, last: str) -> str:
        names = ("BBPLL", converter, *stages.split(), last)
        fast = self.rate.value > _MAX_RATE_DECIMATING_BY_4_HZ
        factors = (16, 4, 2, 2, 2, 1) if fast else (64, 16, 8, 4, 4, 1)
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
            shared |= {"filter_fir_en": self._fir_enabled, "rf_port_select": path.port}
            for chain, gain in enumerate(path.gains):
                attributes = shared | gain.with_range("hardwaregain")
                if path is self.rx:
                    attributes["gain_control_mode"] = self.gain_modes[chain]
                    attributes["gain_control_mode_available"] = _constant(" ".join(_GAIN_MODES))
                channels.append(Channel(f"voltage{chain}", path is self.tx, attributes))
        attributes = {
            "filter_fir_config": self._fir,
            "multichip_sync": Number(0, 0, _LAST_SYNC_STEP, on_write=self._sync),
            "ensm_mode": self.state,
            "calib_mode": self.calib_mode,
            "tx_path_rates": Reading(partial(self._path_rates, "DAC", "T2 T1 TF", "TXSAMP")),
            "rx_path_rates": Reading(partial(self._path_rates, "ADC", "R2 R1 RF", "RXSAMP")),
        }
        debug = self._debug(Registers(), loopback=self.loopback, bist_tone=self.self_test)
        return Device(self._board.phy(self._index), channels, attributes, debug)

    def _debug(self, registers: Registers, **others: Attribute) -> dict[str, Attribute]:
        return {"direct_reg_access": registers, **others} if self._debugfs else {}

    def _core(self, name: str, ports: int, output: bool, registers: Registers) -> Device:
        """The first chip's core streams the rails of all chips."""
        rails = range(2 * ports if self._index == 0 else 0)
        layout = "le:S16/16>>0" if output else "le:S12/16>>0"
        rate: dict[str, Attribute] = {"sampling_frequency": Reading(self.rate.read)}
        channels = [Channel(f"voltage{i}", output, dict(rate), scan=(i, layout)) for i in rails]
        buffer = {"length_align_bytes": _constant("8")} if rails else {}
        return Device(name, channels, debug=self._debug(registers), buffer=buffer)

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
