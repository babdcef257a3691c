"""The connection to an AD936x board and its receiver; and a board that only receives."""

import atexit
import dataclasses
import errno
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Self

from dfrc.core import checks
from dfrc.core.errors import InputError, TooLargeError
from dfrc_hil.hardware import boards, leftovers
from dfrc_hil.hardware.boards import RadioError
from dfrc_hil.hardware.controls import Controls
from dfrc_hil.hardware.dac import Words
from dfrc_hil.hardware.driver import Channel, Driver
from dfrc_hil.hardware.interface import Settings
from dfrc_hil.hardware.interrupts import Interrupts
from dfrc_hil.hardware.muting import Muter
from dfrc_hil.hardware.tuning import Tuner


class BaseRadio:
    """Use it as a context manager.

    While it is open, SIGINT, SIGTERM and SIGHUP raise a `KeyboardInterrupt` in the main thread.
    After one, the radio can only be muted or closed. Calls from several threads take turns.

    Args:
        role: Whose radio it is, for messages. None for the array's, the only one that transmits.
    """

    def __init__(self, driver: Driver, uri: str, role: str | None) -> None:
        self.uri = uri
        self.name = describe(uri, role)
        self.board = driver.board
        self.serial = driver.serial
        self.settings: Settings | None = None
        #: When the last capture began: by a simulator's clock, or else by `time.monotonic`.
        self.captured_at_s = 0.0
        self.overflows = 0
        self._driver = driver
        self._controls = Controls(driver)
        owner = f"this {self.board.name}" if role is None else self.name
        self._tuner = Tuner(self._controls, owner, transmits=role is None)
        self._muter = Muter(self._controls)
        self._rx_rail = Channel(self.board.rx_core(), "voltage0", False)
        #: Raised by every later step but those that stop the radio.
        self._fault: OSError | None = None
        self._closed = False
        self._lock = threading.RLock()
        self._interrupts = Interrupts()
        self._interrupts.install()
        atexit.register(self.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def driver(self) -> Driver:
        return self._driver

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

    @property
    def rx_gain_range_db(self) -> tuple[float, float]:
        with self._step():
            return self._tuner.rx_gain_range_db()

    def set_rx_gain(self, gain_db: float) -> None:
        """Change only that setting. A chain's phase may step with it."""
        with self._step():
            settings = dataclasses.replace(self._configured(), rx_gain_db=gain_db)
            self._tuner.set_rx_gain(settings.rx_gain_db)
            self.settings = settings

    def capture(self, samples: int, ports: Sequence[int]) -> Words:
        """Samples from after this call: a buffer that stayed open would hold older ones."""
        self.require_rx_ports(ports, "a capture")
        self._check_size(checks.count("samples", samples), self.board.rx_ports)
        with self._step():
            self._controls.take_flag(self.board.rx_core(), boards.OVERFLOW_BIT)
            asked_at_s = time.monotonic()
            words = self._driver.capture(samples, ports)
            dated = self._driver.read(self._rx_rail, boards.CAPTURE_TIME)
            self.captured_at_s = asked_at_s if dated is None else float(dated)
            self.overflows += self._controls.take_flag(self.board.rx_core(), boards.OVERFLOW_BIT)
        return words

    def wait_until(self, time_s: float) -> None:
        """Start no capture before this time of the clock that gives `captured_at_s`."""
        time_s = checks.number("time_s", time_s)
        with self._step():
            if self._driver.read(self._rx_rail, boards.CAPTURE_TIME) is not None:
                self._driver.write(self._rx_rail, boards.CAPTURE_TIME, repr(time_s))
                return
        time.sleep(max(time_s - time.monotonic(), 0))

    def ping(self) -> None:
        """Raise `RadioError` if the radio has gone."""
        with self._step():
            self._controls.number(self._controls.rx_chains[0], "sampling_frequency")

    def close(self) -> None:
        """Silence the radio and let go of it."""
        with self._interrupts.held(), self._lock, ExitStack() as afterwards:
            if self._closed:
                return
            self._closed = True
            afterwards.callback(self._interrupts.restore)
            afterwards.callback(atexit.unregister, self.close)
            afterwards.callback(self._driver.close)
            self._stop()

    def _stop(self) -> None:
        """What must happen before the connection closes."""

    @contextmanager
    def _step(self, stopping: bool = False) -> Iterator[None]:
        try:
            with self._interrupts.held() if stopping else self._interrupts.step(), self._lock:
                if self._closed:
                    raise RadioError(f"{self.name} has been closed")
                if self._fault is not None and not stopping:
                    raise self._fault
                yield
        except OSError as error:
            if error.errno == errno.EBUSY:
                raise RadioError(f"another program is using {self.name}") from error
            refused = error.errno in (errno.EINVAL, errno.ENOENT, errno.EOPNOTSUPP, errno.ENOMEM)
            what = "refused a command" if refused else "has gone away"
            raise RadioError(f"{self.name} {what}: {error.strerror}") from error

    def _configured(self) -> Settings:
        if self.settings is None:
            raise InputError(f"{self.name} has no frequency yet; configure it first")
        return self.settings

    def _check_size(self, samples: int, channels: int) -> None:
        if self.board.adi_class and 4 * samples * channels > boards.MAX_BUFFER_BYTES:
            most = boards.MAX_BUFFER_BYTES // (4 * channels)
            raise TooLargeError(f"a buffer holds at most {most} samples, not {samples}")


def describe(uri: str, role: str | None) -> str:
    return f"the radio at {uri}" if role is None else f"{role}'s radio at {uri}"


class ReceiveOnlyRadio(BaseRadio):
    """A user's or the probe's own radio; `dfrc_hil.link.connect.open_receiver` makes one."""

    def __init__(self, driver: Driver, uri: str, role: str) -> None:
        super().__init__(driver, uri, role)

    def configure(self, settings: Settings) -> None:
        """Switch the transmitter off, with no TX buffer ever opened, and tune the receiver."""
        with self._step():
            self._tuner.check(settings)
            self.settings = None
            leftovers.reset(self._controls, self.name, self._muter.silence)
            self._muter.power_down()
            self._tuner.tune(settings)
            self._tuner.bypass_fpga_filters()
            self._tuner.set_rx_gain(settings.rx_gain_db)
            self.settings = settings
