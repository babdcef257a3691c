"""OFDM frames: a preamble symbol, and then antenna pilots (a sounding) or precoded symbols."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from dfrc.core import checks
from dfrc.core.arrays import Complex
from dfrc.core.errors import InputError
from dfrc_hil.phy import coding
from dfrc_hil.phy import modulation as mod
from dfrc_hil.phy.frames import fixed_code, on_rails, orthogonal_pilots
from dfrc_hil.phy.modulation import Bytes, Symbols
from dfrc_hil.phy.ofdm.numerology import BLOCK, SLOT, Numerology

#: Of a data frame, counted from the symbol after the preamble. Half a slot apart.
PILOT_SYMBOLS = [2, 9]
DATA_SYMBOLS = [symbol for symbol in range(SLOT - 1) if symbol not in PILOT_SYMBOLS]
_ANTENNAS_PER_SOUNDING_SLOT = 16


@dataclass(frozen=True)
class Layout:
    numerology: Numerology
    antennas: int
    slots: int = 1

    @property
    def symbols(self) -> int:
        return self.slots * SLOT

    @property
    def samples(self) -> int:
        return self.slots * self.numerology.slot_samples

    @cached_property
    def antenna_pilots(self) -> Complex:
        """Antennas x a block's elements after the preamble: orthogonal, of unit total power.

        Every antenna is on every element, so none is louder than its mean, however many there are.
        """
        elements = (self.symbols - 1) * BLOCK
        pilots = orthogonal_pilots("ofdm antenna pilots", self.antennas, elements)
        return pilots / math.sqrt(self.antennas)


@cache
def sounding_layout(numerology: Numerology, antennas: int) -> Layout:
    return Layout(numerology, antennas, -(-antennas // _ANTENNAS_PER_SOUNDING_SLOT))


def to_blocks(symbols: Symbols) -> Symbols:
    """From symbols x subcarriers to blocks x symbols x `BLOCK`."""
    return symbols.reshape(len(symbols), -1, BLOCK).swapaxes(0, 1)


@cache
def code(label: str, symbols: int, numerology: Numerology) -> Symbols:
    """Symbols x subcarriers of QPSK that is the same in every release."""
    return fixed_code(f"ofdm {label}", symbols * numerology.subcarriers).reshape(symbols, -1)


def preamble(numerology: Numerology) -> Symbols:
    return code("preamble", 1, numerology).ravel()


def user_pilots(numerology: Numerology, user: int) -> Symbols:
    """Blocks x pilot symbols x `BLOCK`."""
    return to_blocks(code(f"user {user} pilots", len(PILOT_SYMBOLS), numerology))


def sounding_cover(layout: Layout) -> Symbols:
    """Multiplies the antenna pilots, which are alike in all blocks and would add up to pulses."""
    return code("sounding", layout.symbols - 1, layout.numerology)


@dataclass(frozen=True)
class Frame:
    layout: Layout
    #: The grid, of unit total power.
    symbols: Symbols
    #: Users x bytes, before the code.
    packets: Bytes
    #: Users x blocks x symbols after the preamble x `BLOCK`: what each user is to hear.
    streams: Symbols
    #: For each block, whether it carries the users' data.
    served: NDArray[np.bool_]
    modulation: str = "qpsk"


def _sent_preamble(numerology: Numerology, antennas: int) -> Complex:
    """Quadratic phases spread it over all angles, so that it hardly changes a block's pattern.

    Each block steers that spread elsewhere, so that no user is in a null of all.
    """
    index, steps = np.arange(antennas), (math.sqrt(5) - 1) / 2 * np.arange(numerology.blocks)
    turns = index**2 / (2 * antennas) + np.outer(steps, index)
    beams = np.exp(2j * np.pi * turns) / np.sqrt(antennas)
    sent: Complex = preamble(numerology)[:, None] * beams.repeat(BLOCK, axis=0)
    return sent


def sounding_frame(numerology: Numerology, antennas: int) -> Frame:
    layout = sounding_layout(numerology, antennas)
    grid = np.empty((layout.symbols, numerology.subcarriers, antennas), np.complex64)
    grid[0] = _sent_preamble(numerology, antennas)
    pilots = np.tile(layout.antenna_pilots.T.reshape(-1, BLOCK, antennas), (numerology.blocks, 1))
    grid[1:] = pilots * sounding_cover(layout)[..., None]
    nothing = np.empty((0, 0), np.uint8), np.empty(0, np.complex64)
    return Frame(layout, grid, *nothing, np.zeros(numerology.blocks, bool))


class FrameMaker:
    """Makes slots in which each element is w_comm c + w_radar s, by its block's precoder.

    The users' pilots are precoded beside the radar's codes like any data, so they have the designed
    pattern, and meet the interference that the data meets.

    Args:
        payload: Sent to every user, a frame's worth at a time, round and round. Default: random.
    """

    def __init__(
        self,
        numerology: Numerology,
        antennas: int,
        modulation: str = "qpsk",
        payload: bytes | None = None,
        seed: int = 0,
    ) -> None:
        self.layout = Layout(numerology, antennas)
        self.modulation = checks.choice("modulation", modulation, mod.BITS_PER_SYMBOL)
        self._rng = np.random.default_rng(seed)
        self._payloads = mod.Payloads(payload, self._rng)
        self._preamble = _sent_preamble(numerology, antennas).astype(np.complex64)
        # Kept, since mapping fresh pages costs more than the work.
        self._streams: Symbols = np.empty(0, np.complex64)
        #: Payload bytes for each user in one frame, if all blocks serve the users.
        self.capacity = self.capacity_of(numerology.blocks)

    def _coded_bits(self, blocks: int) -> int:
        return blocks * BLOCK * len(DATA_SYMBOLS) * mod.BITS_PER_SYMBOL[self.modulation]

    def capacity_of(self, blocks: int) -> int:
        """Payload bytes for each user in one frame, if so many blocks serve the users."""
        return max(mod.payload_capacity(coding.packet_bytes(self._coded_bits(blocks))), 0)

    def make(self, w_comm: Complex, w_radar: Complex) -> Frame:
        """The next frame, from a precoder of unit total power for each block, or one for all.

        A block whose w_comm is zero carries the radar alone, and the packets are that much shorter.
        """
        numerology, antennas = self.layout.numerology, self.layout.antennas
        blocks, users = numerology.blocks, w_comm.shape[-1]
        fitting = ((antennas,), (blocks, antennas))
        if w_comm.shape[:-1] not in fitting or w_radar.shape != (*w_comm.shape[:-1], antennas):
            raise InputError(
                f"a precoder for {blocks} resource blocks and {antennas} antennas cannot have "
                f"w_comm of shape {w_comm.shape} and w_radar of shape {w_radar.shape}"
            )
        served = np.full(blocks, w_comm.any(axis=(-2, -1)))
        packets, own = self._next_streams(users, np.flatnonzero(served))
        if self._streams.shape[-1] != users + antennas:
            self._streams = np.empty((*own.shape[1:], users + antennas), np.complex64)
        # Codes are drawn for all streams, so that they are written in one piece.
        streams = self._streams
        mod.modulate(mod.random_bytes(self._rng, 1, streams.size // 4), out=streams)
        for user in range(users):
            streams[..., user] = own[user]
        grid = np.empty((SLOT, numerology.subcarriers, antennas), np.complex64)
        grid[0] = self._preamble
        rails = grid[1:].view(np.float32).reshape(SLOT - 1, blocks, BLOCK, -1).swapaxes(0, 1)
        precoders = on_rails(np.concatenate([w_comm, w_radar], axis=-1))
        np.matmul(streams.view(np.float32), precoders[..., None, :, :], out=rails)
        return Frame(self.layout, grid, packets, own, served, self.modulation)

    def _next_streams(self, users: int, blocks: NDArray[np.intp]) -> tuple[Bytes, Symbols]:
        """The users' next packets, and their pilots and data with those packets in `blocks`."""
        numerology, coded_bits = self.layout.numerology, self._coded_bits(len(blocks))
        streams = np.zeros((users, numerology.blocks, SLOT - 1, BLOCK), np.complex64)
        if not len(blocks):
            return np.empty((0, 0), np.uint8), streams
        packets = self._payloads.next_packets(users, coding.packet_bytes(coded_bits))
        for user, packet in enumerate(packets):
            data = mod.modulate(coding.encode(packet, coded_bits), self.modulation)
            streams[user, blocks[:, None], DATA_SYMBOLS] = data.reshape(len(blocks), -1, BLOCK)
            streams[user][:, PILOT_SYMBOLS] = user_pilots(numerology, user)
        return packets, streams
