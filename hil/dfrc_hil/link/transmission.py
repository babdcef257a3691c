"""Keep x[n] on the air: one frame over and over, or a stream of new ones."""

import logging
import math
import time
from collections.abc import Callable

import numpy as np

from dfrc.core.arrays import Complex
from dfrc.core.errors import InputError
from dfrc_hil.hardware.boards import KERNEL_BUFFERS
from dfrc_hil.hardware.dac import Quantiser, Words
from dfrc_hil.hardware.radio import Radio
from dfrc_hil.link.recording import Recorder
from dfrc_hil.link.station import BaseStation
from dfrc_hil.phy.frames import FrameMaker
from dfrc_hil.phy.ofdm import frames as ofdm

log = logging.getLogger(__name__)

#: Gives w_comm and w_radar, of unit total power. A stream calls it before every frame.
Precoders = Callable[[], tuple[Complex, Complex]]

Maker = FrameMaker | ofdm.FrameMaker

FRAMES_PER_BLOCK = 4
#: Samples a second that a link is known to sustain, shared by all channels.
USB_BUDGET = 5e6
ETHERNET_BUDGET = 9e6
_PING_S = 0.1


def link_budget(radio: Radio) -> float:
    """A Pluto's network interface runs over USB too."""
    if radio.uri.startswith(("sim:", "local:")):
        return math.inf
    return USB_BUDGET if radio.board.is_pluto or radio.uri.startswith("usb:") else ETHERNET_BUDGET


def frames_per_cycle(maker: Maker) -> int:
    """An OFDM frame is one slot, which holds little of a payload."""
    return FRAMES_PER_BLOCK if isinstance(maker, ofdm.FrameMaker) else 1


def make_block(maker: Maker, packer: Quantiser, precoders: Precoders, frames: int) -> Words:
    layout = maker.layout
    block = np.empty((frames, layout.samples, layout.antennas, 2), np.int16)
    for words in block:
        packer.pack(maker.make(*precoders()).symbols, out=words)
    return block.reshape(-1, layout.antennas, 2)


class Transmission:
    """`frames` counts those made so far, and stays right if a run is interrupted."""

    def __init__(
        self,
        station: BaseStation,
        maker: Maker,
        precoders: Precoders,
        recorder: Recorder | None = None,
    ) -> None:
        if not isinstance(station.radio, Radio):
            raise InputError(f"{station.radio.name} cannot stream; use the station's own send")
        self.frames = 0
        self._radio, self._packer = station.radio, station.packer
        self._maker, self._precoders, self._recorder = maker, precoders, recorder

    def _send(self, send: Callable[[Words], None], frames: int) -> Words:
        words = make_block(self._maker, self._packer, self._precoders, frames)
        if self._recorder is not None:
            self._recorder.add(words, f"frame {self.frames + 1}")
        self.frames += frames
        send(words)
        return words

    def repeat(self, duration_s: float = math.inf) -> None:
        """The radio repeats one buffer by itself, so the link carries nothing meanwhile."""
        self._send(self._radio.transmit, count := frames_per_cycle(self._maker))
        log.info("Transmitting %s cyclically.", "one frame" if count == 1 else f"{count} slots")
        end = time.monotonic() + duration_s
        while (left := end - time.monotonic()) > 0:
            time.sleep(min(left, _PING_S))
            self._radio.ping()
        self._radio.mute()

    def stream(self, duration_s: float = math.inf) -> None:
        """Send whole blocks until they last `duration_s`."""
        radio = self._radio
        assert radio.settings is not None
        rate_hz = radio.settings.rate_hz
        if (load := rate_hz * radio.board.tx_ports) > link_budget(radio):
            log.warning(
                "%d channels at %g MS/s need %g MS/s, and this link is good for about %g; expect "
                "gaps. Lower --rate, or transmit cyclically.",
                *(radio.board.tx_ports, rate_hz / 1e6, load / 1e6, link_budget(radio) / 1e6),
            )
        words = self._send(radio.stream, FRAMES_PER_BLOCK)
        log.info("Streaming.")
        while self.frames * self._maker.layout.samples < duration_s * rate_hz:
            before = radio.underflows
            self._send(radio.stream, FRAMES_PER_BLOCK)
            if radio.underflows and not before:
                log.warning("The DAC ran dry, so the signal has gaps; lower --rate.")
        # Silence pushes the last frames out of the kernel's queue.
        for _ in range(KERNEL_BUFFERS):
            radio.stream(np.zeros_like(words))
        radio.mute()
