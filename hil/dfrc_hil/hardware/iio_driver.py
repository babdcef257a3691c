"""The driver for real radios, on pyadi-iio and libiio."""

import errno
import logging
import os
import re
import secrets
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numpy as np

from dfrc.core.errors import InputError, UnsupportedError, brief, require
from dfrc_hil.hardware import boards
from dfrc_hil.hardware.boards import RadioError
from dfrc_hil.hardware.dac import Words, to_complex
from dfrc_hil.hardware.driver import Channel

log = logging.getLogger(__name__)

TIMEOUT_MS = 5000
# Without a host or an address, libiio would search for a radio.
_URI = re.compile(
    r"ip:\[?(\w|::)[\w.:%\]-]*|usb:\d+\.\d+(\.\d+)?|serial:[!-~]+|local:",
    re.ASCII,
)


def _libraries() -> tuple[ModuleType, ModuleType]:
    try:
        iio = require("iio", "hil")
    except (OSError, AttributeError, TypeError) as error:
        # The binding loads libiio as it is imported, and fails in any of these ways without it.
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
        self._sdr: Any = None
        self._channels: dict[Channel, Any] = {}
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
            self._sdr = getattr(self._adi, self.board.adi_class)(uri=self._uri)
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
        if channel not in self._channels:
            found = self._device(channel.device).find_channel(channel.id, channel.output)
            self._channels[channel] = found
        return self._channels[channel] and self._channels[channel].attrs.get(name)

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
        if self.board.chips > 1 and self._adi.fmcomms5.libad9361 is None:
            log.warning(
                "The ad9361 Python binding is not installed, so the two chips were not synced; "
                "on hardware their samples may be offset."
            )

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
        self._channels.clear()
        if self._sdr is not None:
            self._sdr.close()
            self._sdr = None
