"""Frames: guard, preamble, antenna pilots, precoded pilots, data, guard.

The guards hold the pulses' tails, so a frame can be repeated or followed by any other.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from dfrc import Design
from dfrc.core import checks
from dfrc.core.arrays import Complex
from dfrc.core.errors import InputError
from dfrc_hil.phy import modulation as mod
from dfrc_hil.phy import pulses
from dfrc_hil.phy.modulation import Bytes, Symbols

GUARD = pulses.SPAN
PREAMBLE = 256
#: Antennas take turns over this many preambles, so that no user sits in a null of all of them.
PREAMBLE_GROUPS = 4


def fixed_code(label: str, length: int) -> Symbols:
    return mod.modulate(mod.fixed_bytes(label, length // 4))


def orthogonal_pilots(label: str, rows: int, length: int) -> Complex:
    """Unit-modulus rows with P P^H = length I: DFT rows in a shuffled order, under a code."""
    order = np.argsort(mod.fixed_bytes(f"{label} order", 4 * length).view("<u4"), kind="stable")
    tones = np.exp(2j * np.pi * np.outer(np.arange(rows), order) / length)
    pilots: Complex = tones * fixed_code(label, length)
    return pilots


@dataclass(frozen=True)
class Layout:
    """A frame's parts, in symbols."""

    antennas: int
    symbols: int
    pilot_symbols: int
    user_pilot_symbols: int = 0

    @property
    def samples(self) -> int:
        return self.symbols * pulses.SAMPLES_PER_SYMBOL

    @property
    def training(self) -> slice:
        """The preamble and the antenna pilots: what no precoder touches."""
        return slice(GUARD, self.pilots.stop)

    @property
    def pilots(self) -> slice:
        return slice(GUARD + PREAMBLE, GUARD + PREAMBLE + self.pilot_symbols)

    @property
    def user_pilots(self) -> slice:
        return slice(self.pilots.stop, self.pilots.stop + self.user_pilot_symbols)

    @property
    def data(self) -> slice:
        return slice(self.user_pilots.stop, self.symbols - GUARD)

    @property
    def precoded(self) -> slice:
        return slice(self.pilots.stop, self.symbols - GUARD)

    def packet_bytes(self, modulation: str) -> int:
        return int(self.data.stop - self.data.start) * mod.BITS_PER_SYMBOL[modulation] // 8

    @cached_property
    def preambles(self) -> Symbols:
        groups = range(min(self.antennas, PREAMBLE_GROUPS))
        return np.array([fixed_code(f"preamble {group}", PREAMBLE) for group in groups])

    @cached_property
    def training_symbols(self) -> Complex:
        """Antennas x time, of unit power on each antenna."""
        index = np.arange(self.antennas)
        pilots = orthogonal_pilots("antenna pilots", self.antennas, self.pilot_symbols)
        symbols = np.hstack([self.preambles[index % len(self.preambles)], pilots])
        # Quadratic phases keep the training from forming a sharp beam.
        spread: Complex = symbols * np.exp(1j * np.pi * index**2 / self.antennas)[:, None]
        return spread


@cache
def sounding_layout(antennas: int) -> Layout:
    """Nearly all antenna pilots, for a channel estimate."""
    return Layout(antennas, 4096, 4096 - 2 * GUARD - PREAMBLE)


@cache
def data_layout(antennas: int) -> Layout:
    """Under 5% training, since training has no beam and flattens the radiated pattern."""
    return Layout(antennas, 8192, 128, 256)


@cache
def user_pilots(users: int, length: int) -> Symbols:
    return orthogonal_pilots("user pilots", users, length).astype(np.complex64)


@dataclass(frozen=True)
class Frame:
    layout: Layout
    #: x[n], time x antennas, of unit total power.
    symbols: Symbols
    #: Users x bytes, as they are modulated.
    packets: Bytes
    modulation: str = "qpsk"


def _blank(layout: Layout) -> Symbols:
    symbols = np.zeros((layout.symbols, layout.antennas), np.complex64)
    symbols[layout.training] = layout.training_symbols.T / np.sqrt(layout.antennas)
    return symbols


def sounding_frame(antennas: int) -> Frame:
    """A frame of unit total power that carries no data."""
    layout = sounding_layout(antennas)
    return Frame(layout, _blank(layout), np.empty((0, 0), np.uint8))


def unit_power(design: Design, total_power: float) -> tuple[Complex, Complex]:
    """A design's w_comm and w_radar, as `FrameMaker.make` takes them."""
    if design.w_comm is None or design.w_radar is None:
        raise InputError(f"the design has no precoder; its status is {design.status}")
    return design.w_comm / np.sqrt(total_power), design.w_radar / np.sqrt(total_power)


class FrameMaker:
    """Makes data frames: x[n] = w_comm c[n] + w_radar s[n], with new radar codes in each.

    Args:
        payload: Sent to every user, a frame's worth at a time, round and round. Default: random.
    """

    def __init__(
        self, antennas: int, modulation: str = "qpsk", payload: bytes | None = None, seed: int = 0
    ) -> None:
        self.layout = data_layout(antennas)
        self.modulation = checks.choice("modulation", modulation, mod.BITS_PER_SYMBOL)
        self._packet_bytes = self.layout.packet_bytes(modulation)
        #: Payload bytes for each user in one frame.
        self.capacity = mod.payload_capacity(self._packet_bytes)
        self._rng = np.random.default_rng(seed)
        self._payloads = mod.Payloads(payload, self._rng)
        self._blank = _blank(self.layout)

    def make(self, w_comm: Complex, w_radar: Complex) -> Frame:
        """The next frame. The precoder has unit total power; w_comm may have no columns."""
        layout, (antennas, users) = self.layout, w_comm.shape
        if antennas != layout.antennas or w_radar.shape != (antennas, antennas):
            raise InputError(
                f"a precoder for {layout.antennas} antennas cannot have w_comm of shape "
                f"{w_comm.shape} and w_radar of shape {w_radar.shape}"
            )
        length, head = layout.precoded.stop - layout.precoded.start, layout.user_pilot_symbols
        # Time x streams. Codes are drawn for all, so that they are written in one piece.
        width = users + antennas
        codes = mod.random_bytes(self._rng, 1, width * length // 4)
        streams = mod.modulate(codes).reshape(length, width)
        streams[:head, :users] = user_pilots(users, head).T
        packets = self._payloads.next_packets(users, self._packet_bytes)
        for user, packet in enumerate(packets):
            streams[head:, user] = mod.modulate(packet, self.modulation)
        symbols = self._blank.copy()
        precoder = on_rails(np.hstack([w_comm, w_radar]))
        np.matmul(streams.view(np.float32), precoder, out=symbols[layout.precoded].view(np.float32))
        return Frame(layout, symbols, packets, self.modulation)


def on_rails(matrix: Complex) -> NDArray[np.float32]:
    """The real R for which rails(x) @ R = rails(matrix @ x). Thin real products are the faster."""
    rows = np.stack([matrix.mT, 1j * matrix.mT], axis=-2).astype(np.complex64, order="C")
    return rows.view(np.float32).reshape(*matrix.shape[:-2], 2 * matrix.shape[-1], -1)
