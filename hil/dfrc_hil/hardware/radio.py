"""One AD936x radio: checked settings, transmission, capture, and silence on every way out."""

import atexit
import errno
import logging
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Self

import numpy as np

from dfrc.core import checks
from dfrc.core.errors import InputError, TooLargeError
from dfrc_hil.hardware import boards
from dfrc_hil.hardware.boards import CHANNELS_PER_CHIP, MUTED_GAIN_DB, RX_LO, TX_LO, RadioError
from dfrc_hil.hardware.dac import Words
from dfrc_hil.hardware.driver import Channel, Driver
from dfrc_hil.hardware.interrupts import Interrupts

log = logging.getLogger(__name__)

# The synthesisers land within a few hertz of what is asked.
_TOLERANCE_HZ = 10
_RANGE = re.compile(r"\[(-?[\d.]+) [\d.]+ (-?[\d.]+)\]")
_TX_GAIN_STEP_DB = 0.25


@dataclass(frozen=True)
class Settings:
    """The same for every chain. Values are rounded to the hardware's steps."""

    freq_hz: float
    rate_hz: float = 1e6
    tx_gain_db: float = -30.0
    rx_gain_db: float = 30.0

    def __post_init__(self) -> None:
        steps = {"freq_hz": 1, "rate_hz": 1, "tx_gain_db": _TX_GAIN_STEP_DB, "rx_gain_db": 1}
        for name, step in steps.items():
            value = checks.number(name, getattr(self, name), -1e15, 1e15)
            object.__setattr__(self, name, float(round(value / step) * step))


class Radio:
    """Use it as a context manager; `dfrc_hil.link.connect.open_radio` makes one.

    While it is open, SIGINT, SIGTERM and SIGHUP raise a `KeyboardInterrupt` in the main thread.
    After one, the radio can only be muted or closed. Calls from several threads take turns.
    """

    def __init__(self, driver: Driver, uri: str) -> None:
        self.uri = uri
        self.board = driver.board
        self.serial = driver.serial
        self.roles = driver.roles
        self.settings: Settings | None = None
        #: Names the present tuning. It is kept in the radio, and changes when the phases do.
        self.stamp = 0
        #: The stamp of a calibration to keep: while it holds, closing leaves the TX LO running.
        self.kept_stamp: int | None = None
        self.underflows = 0
        self.overflows = 0
        self._driver = driver
        self._stream_shape: tuple[int, ...] | None = None
        # Until it is configured the radio may be another program's, and is left alone.
        self._ours = False
        self._closed = False
        self._lock = threading.RLock()
        self._interrupts = Interrupts()
        self._interrupts.install()
        atexit.register(self.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def require_antennas(self, antennas: int) -> None:
        self._require_ports(antennas, self.board.tx_ports, f"{antennas} antennas", "TX")

    def require_rx_ports(self, ports: Sequence[int], purpose: str) -> None:
        for port in ports:
            needed = checks.count("an RX port", port, 0) + 1
            self._require_ports(needed, self.board.rx_ports, f"{purpose} on RX port {port}", "RX")

    def _require_ports(self, needed: int, present: int, wanted: str, side: str) -> None:
        if needed <= present:
            return
        if self.board.name == "pluto" and needed == 2:
            advice = "; a Pluto of revision C or later has two in 2r2t mode (see the bench guide)"
        elif side == "TX":
            advice = "; separate boards are not phase-locked, so they cannot form one array"
        else:
            advice = ", numbered from 0"
        ports = f"{present} {side} port{'s' * (present > 1)}"
        raise InputError(f"cannot have {wanted}: this {self.board.name} has {ports}{advice}")

    def configure(self, settings: Settings) -> None:
        """Check the settings, silence the radio and apply them. It is tuned only if it must be."""
        with self._step():
            self._check(settings)
            # If a later write fails, the radio is no longer as the old settings say.
            self.settings = None
            if self._ours:
                self._silence()
            else:
                self._take_over()
            core = self.board.tx_core()
            self.stamp = self._driver.read_register(core, boards.SCRATCH_REGISTER)
            if not self.stamp or not self._is_tuned(settings):
                self.stamp = 0
                self._driver.write_register(core, boards.SCRATCH_REGISTER, 0)
                self._tune(settings)
                self.stamp = self._driver.new_stamp()
                self._driver.write_register(core, boards.SCRATCH_REGISTER, self.stamp)
            self._bypass_fpga_filters()
            self._check_rx_gain(settings)
            # In any other mode the gain is ignored, and would change between captures.
            for chain in self._chains(self.board.rx_ports, output=False):
                self._driver.write(chain, "gain_control_mode", "manual")
                self._driver.write(chain, "hardwaregain", f"{settings.rx_gain_db:.0f}")
            self.settings = settings

    def transmit(self, words: Words) -> None:
        """Repeat `words` until the next call. Antennas beyond them stay silent."""
        with self._step():
            self._start(words, cyclic=True)

    def stream(self, words: Words) -> None:
        """Queue `words` behind the last, waiting for room. Blocks must be of one shape."""
        with self._step():
            starting = self._stream_shape is None
            if starting:
                # Silence goes first, since the gain rises only once the buffer plays.
                self._start(np.zeros_like(words), cyclic=False)
                self._stream_shape = words.shape
            elif words.shape != self._stream_shape:
                raise InputError(
                    f"this stream has blocks of shape {self._stream_shape}, not {words.shape}; "
                    "mute the radio before changing it"
                )
            self._driver.push(self._fill(words), cyclic=False)
            underflow = self._take_flag(self.board.tx_core(), boards.UNDERFLOW_BIT)
            self.underflows += underflow and not starting

    def capture(self, samples: int, ports: Sequence[int]) -> Words:
        """Samples from after this call: a buffer that stayed open would hold older ones."""
        self.require_rx_ports(ports, "a capture")
        self._check_size(checks.count("samples", samples), self.board.rx_ports)
        with self._step():
            self._take_flag(self.board.rx_core(), boards.OVERFLOW_BIT)
            words = self._driver.capture(samples, ports)
            self.overflows += self._take_flag(self.board.rx_core(), boards.OVERFLOW_BIT)
        return words

    def mute(self) -> None:
        """Stop transmitting, and stay tuned."""
        with self._step(stopping=True):
            self._end_buffer()

    def ping(self) -> None:
        """Raise `RadioError` if the radio has gone."""
        with self._step():
            self._driver.read_register(self.board.tx_core(), boards.SCRATCH_REGISTER)

    def close(self) -> None:
        """Silence the radio and let go of it."""
        with self._interrupts.held(), self._lock, ExitStack() as afterwards:
            if self._closed:
                return
            self._closed = True
            afterwards.callback(self._interrupts.restore)
            afterwards.callback(atexit.unregister, self.close)
            afterwards.callback(self._driver.close)
            if self._ours:
                self._stop_or_warn()

    @contextmanager
    def _step(self, stopping: bool = False) -> Iterator[None]:
        try:
            with self._interrupts.held() if stopping else self._interrupts.step(), self._lock:
                if self._closed:
                    raise RadioError(f"the radio at {self.uri} has been closed")
                yield
        except OSError as error:
            if error.errno == errno.EBUSY:
                raise RadioError(f"another program is using the radio at {self.uri}") from error
            refused = error.errno in (errno.EINVAL, errno.ENOENT, errno.EOPNOTSUPP, errno.ENOMEM)
            what = "refused a command" if refused else "has gone away"
            raise RadioError(f"the radio at {self.uri} {what}: {error.strerror}") from error

    def _take_over(self) -> None:
        """Only opening the buffer shows whether another program has it, and that sends a burst.

        So the gains go down first, and come back if the radio is taken.
        """
        chains = self._chains(self.board.tx_ports, output=True)
        gains_db = [self._number(chain, "hardwaregain") for chain in chains]
        self._ours = True
        self._set_tx_gain(self.board.tx_ports, MUTED_GAIN_DB)
        try:
            with self._driver.claim():
                self._silence()
        except OSError as error:
            if error.errno == errno.EBUSY:
                self._ours = False
                for chain, gain_db in zip(chains, gains_db, strict=True):
                    self._driver.write(chain, "hardwaregain", f"{gain_db:.2f}")
            raise

    def _chains(self, count: int, output: bool) -> list[Channel]:
        places = (divmod(port, CHANNELS_PER_CHIP) for port in range(count))
        return [Channel(self.board.phy(chip), f"voltage{index}", output) for chip, index in places]

    def _on_each_chip(self, channel: str, output: bool = True) -> list[Channel]:
        return [Channel(self.board.phy(chip), channel, output) for chip in range(self.board.chips)]

    def _number(self, channel: Channel, attribute: str) -> float:
        return float((self._driver.read(channel, attribute) or "0").split()[0])

    def _range(
        self, channel: Channel, attribute: str, fallback: tuple[float, float]
    ) -> tuple[float, float]:
        found = _RANGE.search(self._driver.read(channel, f"{attribute}_available") or "")
        return (float(found[1]), float(found[2])) if found else fallback

    def _check(self, settings: Settings) -> None:
        phy, board = self.board.phy(0), self.board
        tx, rx = Channel(phy, "voltage0", True), Channel(phy, "voltage0", False)
        tx_lo = self._range(Channel(phy, TX_LO, True), "frequency", board.tx_lo_hz)
        rx_lo = self._range(Channel(phy, RX_LO, True), "frequency", board.rx_lo_hz)
        top_rate = self._range(rx, "sampling_frequency", (0, board.max_rate_hz))[1]
        both = max(tx_lo[0], rx_lo[0]), min(tx_lo[1], rx_lo[1])
        self._within("frequency", settings.freq_hz, "Hz", *both)
        self._within("sample rate", settings.rate_hz, "Hz", boards.MIN_RATE_HZ, top_rate)
        low, high = self._range(tx, "hardwaregain", (MUTED_GAIN_DB, 0))
        if high > 0:
            # Older firmware gives the attenuation, in thousandths of a dB: [0 250 89750].
            low, high = -high / 1000, 0 - low / 1000
        self._within("TX gain", settings.tx_gain_db, "dB", low, high)
        # The widest of the gain tables. The device reports only the one for its present band.
        self._within("RX gain", settings.rx_gain_db, "dB", -10, 73)

    def _check_rx_gain(self, settings: Settings) -> None:
        chain = self._chains(1, output=False)[0]
        limits = self._range(chain, "hardwaregain", (-3, 71))
        self._within("RX gain", settings.rx_gain_db, "dB", *limits)

    def _within(self, name: str, value: float, unit: str, low: float, high: float) -> None:
        if not low <= value <= high:
            raise InputError(
                f"the {name} of this {self.board.name} must be from {low:g} to {high:g} {unit}, "
                f"not {value:g}"
            )

    def _is_tuned(self, settings: Settings) -> bool:
        oscillators = self._on_each_chip(TX_LO) + self._on_each_chip(RX_LO)
        clocks = self._on_each_chip("voltage0", output=False)
        errors = [self._number(lo, "frequency") - settings.freq_hz for lo in oscillators]
        errors += [self._number(clock, "sampling_frequency") - settings.rate_hz for clock in clocks]
        running = not any(self._number(lo, "powerdown") for lo in oscillators)
        return running and max(map(abs, errors)) <= _TOLERANCE_HZ

    def _tune(self, settings: Settings) -> None:
        # Each chip has its own oscillators; pyadi-iio's `tx_lo` would tune only the first.
        for oscillator in self._on_each_chip(TX_LO) + self._on_each_chip(RX_LO):
            self._power(oscillator, on=True)
            self._driver.write(oscillator, "frequency", f"{settings.freq_hz:.0f}")
        self._driver.set_rate(int(settings.rate_hz))
        for path in self._on_each_chip("voltage0") + self._on_each_chip("voltage0", output=False):
            bandwidth = np.clip(settings.rate_hz, *self._range(path, "rf_bandwidth", (2e5, 4e7)))
            self._driver.write(path, "rf_bandwidth", f"{bandwidth:.0f}")

    def _bypass_fpga_filters(self) -> None:
        """A Pluto's cores can run at an eighth of the chip's rate; other programs leave it so."""
        for core, output in ((self.board.tx_core(), True), (self.board.rx_core(), False)):
            rail = Channel(core, "voltage0", output)
            listed = self._driver.read(rail, "sampling_frequency_available") or ""
            rates = [int(rate) for rate in re.findall(r"\d+", listed)]
            if len(rates) == 2 and self._number(rail, "sampling_frequency") < max(rates):
                self._driver.write(rail, "sampling_frequency", str(max(rates)))

    def _power(self, oscillator: Channel, on: bool) -> None:
        # Old firmware cannot power an LO down.
        if self._driver.read(oscillator, "powerdown") is not None:
            self._driver.write(oscillator, "powerdown", "0" if on else "1")

    def _set_tx_gain(self, antennas: int, gain_db: float) -> None:
        for chain in self._chains(antennas, output=True):
            self._driver.write(chain, "hardwaregain", f"{gain_db:.2f}")

    def _check_size(self, samples: int, channels: int) -> None:
        if self.board.adi_class and 4 * samples * channels > boards.MAX_BUFFER_BYTES:
            most = boards.MAX_BUFFER_BYTES // (4 * channels)
            raise TooLargeError(f"a buffer holds at most {most} samples, not {samples}")

    def _fill(self, words: Words) -> Words:
        """The words of every TX channel, with zeros on those that are not used."""
        if words.dtype != np.int16 or words.ndim != 3 or words.shape[2] != 2 or not words.size:
            raise InputError(
                "samples must be int16, time x antennas x 2, as a Packer makes them; "
                f"not {words.dtype} of shape {words.shape}"
            )
        self.require_antennas(words.shape[1])
        self._check_size(len(words), self.board.tx_ports)
        unused = self.board.tx_ports - words.shape[1]
        filled = np.pad(words, ((0, 0), (0, unused), (0, 0))) if unused else words
        return np.ascontiguousarray(filled)

    def _start(self, words: Words, cyclic: bool) -> None:
        if self.settings is None:
            raise InputError("the radio has no frequency yet; configure it before transmitting")
        filled = self._fill(words)
        # A buffer plays junk between its opening and its first samples, so open it attenuated.
        self._end_buffer()
        self._driver.push(filled, cyclic)
        self._set_tx_gain(words.shape[1], self.settings.tx_gain_db)

    def _end_buffer(self) -> None:
        if self._ours:
            self._set_tx_gain(self.board.tx_ports, MUTED_GAIN_DB)
        self._driver.close_tx()
        self._stream_shape = None

    def _silence(self) -> None:
        """Without a buffer the DAC plays its test tones. At zero scale, a crash is silent too."""
        self._end_buffer()
        for port in range(self.board.tx_ports):
            chip, index = divmod(port, CHANNELS_PER_CHIP)
            for tone in range(boards.TONES_PER_CHANNEL):
                name = f"altvoltage{boards.TONES_PER_CHANNEL * index + tone}"
                self._driver.write(Channel(self.board.tx_core(chip), name, True), "scale", "0")
                self._driver.write(Channel(self.board.tx_core(chip), name, True), "raw", "0")

    def _stop(self) -> None:
        self._silence()
        if self.stamp != self.kept_stamp:
            self._driver.write_register(self.board.tx_core(), boards.SCRATCH_REGISTER, 0)
            for oscillator in self._on_each_chip(TX_LO):
                self._power(oscillator, on=False)

    def _stop_or_warn(self) -> None:
        try:
            self._stop()
        except OSError:
            try:
                self._driver.reconnect()
                self._stop()
            except OSError:
                log.warning(
                    "The radio at %s could not be reached to mute it; switch it off.", self.uri
                )

    def _take_flag(self, core: str, bit: int) -> bool:
        raised = bool(self._driver.read_register(core, boards.STATUS_REGISTER) & bit)
        if raised:
            self._driver.write_register(core, boards.STATUS_REGISTER, bit)
        return raised
