"""The driver for real radios, on pyadi-iio and libiio."""

import errno
import os
import re
import secrets
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

import numpy as np

from dfrc.core.errors import BrokenImportError, InputError, UnsupportedError, brief, require
from dfrc_hil.hardware import boards
from dfrc_hil.hardware.boards import RadioError
from dfrc_hil.hardware.dac import Words, to_complex
from dfrc_hil.hardware.driver import DEBUG, DEVICE, Channel

TIMEOUT_MS = 5000
# The chip's registers that delay the clock and the data of its link to the FPGA.
_LINK_DELAY_REGISTERS = (0x6, 0x7)
_SYNC_STEPS = 6
_SYNC_STEP_S = 1e-3
# Without a host or an address, libiio would search for a radio.
_URI = re.compile(
    r"ip:\[?(\w|::)[\w.:%\]-]*|usb:\d+\.\d+(\.\d+)?|serial:[!-~]+|local:",
    re.ASCII,
)


def _libraries() -> tuple[ModuleType, ModuleType]:
    try:
        iio = require("iio", "hil")
    except BrokenImportError as error:
        # The binding loads libiio as it is imported, and fails without it.
        raise UnsupportedError(
            "libiio 0.x could not be loaded; install it (on Debian, apt-get install libiio0), "
            "with pylibiio==0.25"
        ) from error
    if iio.version[0] >= 1:
        raise UnsupportedError(
            f"this is libiio {iio.version[0]}.{iio.version[1]}, on which pyadi-iio corrupts "
            "transmit buffers; install libiio 0.24 or 0.25, with pylibiio==0.25"
        )
    return iio, require("adi", "hil")


@contextmanager
def _transfer() -> Iterator[None]:
    """A failure's traceback would keep the buffer open, until the garbage collector came to it.

    That may free the context first, and libiio then crashes the process.
    """
    try:
        yield
    except BaseException as error:
        traceback.clear_frames(error.__traceback__)
        raise


class _EvenGain:
    """Mixed into pyadi-iio's class, whose FIRs above 20 MS/s send 6 dB more than the one below.

    All its filters' taps have about the same sum, and the TX gain is that over the interpolation.
    """

    def _set_iio_dev_attr_str(self, name: str, value: str, *device: object) -> None:
        if name == "filter_fir_config":
            value = value.replace("TX 3 GAIN 0 INT 2", "TX 3 GAIN -6 INT 2")
        super()._set_iio_dev_attr_str(name, value, *device)  # type: ignore[misc]


class IioDriver:
    """See `dfrc_hil.hardware.driver.Driver`."""

    def __init__(self, uri: str) -> None:
        if not _URI.fullmatch(uri):
            raise InputError(
                f"the URI {brief(uri)} does not name one radio; "
                "give ip:HOST, ip:HOST:PORT, usb:BUS.PORT.INTERFACE, local: or sim:"
            )
        self._uri = uri
        self._iio, self._adi = _libraries()
        self.board, self.serial = self._identify()
        self.roles: Sequence[str] = ()
        #: False after a change of rate that left the chips without a sync.
        self.synced = True
        self._sdr: Any = None
        self._attributes: dict[Channel, Any] = {}
        self._tx_open = False
        self.reconnect()

    def _identify(self) -> tuple[boards.Board, str]:
        try:
            context = self._iio.Context(self._uri)
        except OSError as error:
            cause = f": {os.strerror(error.errno)}" if error.errno and error.errno > 0 else ""
            raise RadioError(f"no radio answers at {self._uri}{cause}") from error
        devices = {device.name: device for device in context.devices}
        core = devices.get(boards.BOARDS["pluto"].tx_core())
        rails = sum(channel.scan_element for channel in core.channels) if core else 0
        board = boards.recognise(devices, rails // 2, context.attrs.get("hw_model", ""))
        return board, context.attrs.get("hw_serial", "")

    def reconnect(self) -> None:
        self.close()
        # With the ad9361 binding, pyadi-iio syncs the chips on connecting, which would void a
        # calibration in every run. It still syncs them whenever the rate is set.
        module = self._adi.fmcomms5
        binding, module.libad9361 = module.libad9361, None
        try:
            name = self.board.adi_class
            self._sdr = type(name, (_EvenGain, getattr(self._adi, name)), {})(uri=self._uri)
        except Exception as error:  # pyadi-iio raises nothing narrower.
            raise OSError(errno.ENODEV, str(error)) from error
        finally:
            module.libad9361 = binding
        self._sdr.ctx.set_timeout(TIMEOUT_MS)
        # Never a subset: a smaller one scrambles the antennas, and three have no mask.
        self._sdr.tx_enabled_channels = list(range(self.board.tx_ports))

    def _device(self, name: str) -> Any:
        if self._sdr is None:
            raise OSError(errno.ENOTCONN, os.strerror(errno.ENOTCONN))
        return self._sdr.ctx.find_device(name)

    def _attribute(self, channel: Channel, name: str) -> Any:
        if channel not in self._attributes:
            device = self._device(channel.device)
            if channel.id in (DEVICE, DEBUG):
                found = device.debug_attrs if channel.id == DEBUG else device.attrs
            else:
                owner = device.find_channel(channel.id, channel.output)
                found = owner.attrs if owner else {}
            self._attributes[channel] = found
        return self._attributes[channel].get(name)

    def read(self, channel: Channel, attribute: str) -> str | None:
        found = self._attribute(channel, attribute)
        return None if found is None else str(found.value)

    def write(self, channel: Channel, attribute: str, value: str) -> None:
        if (found := self._attribute(channel, attribute)) is None:
            raise OSError(errno.ENOENT, f"{channel.device} has no {channel.id} {attribute}")
        found.value = value

    def read_register(self, device: str, address: int) -> int:
        return int(self._device(device).reg_read(address))

    def write_register(self, device: str, address: int, value: int) -> None:
        self._device(device).reg_write(address, value)

    def set_rate(self, rate_hz: int) -> None:
        self._sdr.sample_rate = rate_hz
        # Where the ad9361 binding is installed, pyadi-iio has just synced the chips with it.
        if self.board.chips > 1 and self._adi.fmcomms5.libad9361 is None:
            try:
                self._sync()
            except OSError as error:
                if error.errno not in (errno.ENOENT, errno.EINVAL, errno.ENODEV):
                    raise
                self.synced = False
            else:
                self.synced = True

    def _sync(self) -> None:
        """The driver's multichip sync: each step on idle chips, the first chip last.

        That one drives the sync pulse, which the other must be ready for.
        """
        first, second = phys = [self.board.phy(chip) for chip in range(self.board.chips)]
        # Both chips are clocked out alike, if debugfs gives their registers.
        with suppress(FileNotFoundError):
            for address in _LINK_DELAY_REGISTERS:
                self.write_register(second, address, self.read_register(first, address))
        chips = [Channel(phy, DEVICE, False) for phy in reversed(phys)]
        try:
            for chip in chips:
                self.write(chip, "ensm_mode", "alert")
            for step in range(_SYNC_STEPS):
                for chip in chips:
                    self.write(chip, "multichip_sync", str(step))
                time.sleep(_SYNC_STEP_S)
        finally:
            for chip in chips:
                self.write(chip, "ensm_mode", "fdd")

    def new_stamp(self) -> int:
        return 1 + secrets.randbelow(2**31 - 1)

    @contextmanager
    def claim(self) -> Iterator[None]:
        # Not through pyadi-iio, which changes the DAC's source before it opens a buffer.
        core = self._device(self.board.tx_core())
        for channel in core.channels:
            if channel.scan_element:
                channel.enabled = True
        buffer = self._iio.Buffer(core, 16, True)
        try:
            yield
        finally:
            del buffer

    @_transfer()
    def push(self, words: Words, cyclic: bool) -> None:
        if self._tx_open:
            # `tx` would take the words apart only to interleave them again.
            self._sdr._tx_buffer_push(words.data.cast("B"))
            return
        self._sdr.tx_cyclic_buffer = cyclic
        rows = list(to_complex(words))
        self._tx_open = True
        self._sdr.tx(rows if len(rows) > 1 else rows[0])

    def close_tx(self) -> None:
        self._tx_open = False
        if self._sdr is not None:
            self._sdr.tx_destroy_buffer()

    @_transfer()
    def capture(self, samples: int, ports: Sequence[int]) -> Words:
        self._sdr.rx_enabled_channels = list(range(self.board.rx_ports))
        self._sdr.rx_buffer_size = samples
        try:
            received = np.atleast_2d(self._sdr.rx())[list(ports)].T
        finally:
            self._sdr.rx_destroy_buffer()
        return np.stack([received.real, received.imag], axis=-1).astype(np.int16)

    def close(self) -> None:
        # pyadi-iio's own close leaves a buffer open.
        self.close_tx()
        self._attributes.clear()
        if self._sdr is not None:
            self._sdr.close()
            self._sdr = None
