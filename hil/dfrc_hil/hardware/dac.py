"""From x[n] to the DAC's integers, with one scale for all antennas."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfrc.core import checks
from dfrc.core.arrays import Complex
from dfrc.core.errors import InputError
from dfrc_hil.hardware.boards import DAC_SHIFT, FULL_SCALE
from dfrc_hil.phy import pulses
from dfrc_hil.phy.modulation import Symbols
from dfrc_hil.phy.pulses import BLOCK

#: Time x channels x (I, Q): the order on the wire.
Words = NDArray[np.int16]

DEFAULT_HEADROOM_DB = 12.0
_LARGEST = FULL_SCALE - 1
_MAX_WORKSPACES = 4


@dataclass
class Levels:
    """Running totals over all that a `Packer` has packed, in units of one DAC step."""

    samples: int = 0
    #: Samples whose I or Q was held at full scale.
    clipped: int = 0
    energy: float = 0.0
    peak_power: float = 0.0

    @property
    def papr_db(self) -> float | None:
        """The largest sample's power over the mean, across the antennas, before any clipping."""
        if not self.energy:
            return None
        return float(10 * np.log10(self.peak_power * self.samples / self.energy))


def check_headroom(headroom_db: object) -> float:
    return checks.number("headroom_db", headroom_db, 0, 40)


class _Workspace(NamedTuple):
    shaper: pulses.Shaper
    #: Repeated for every symbol, since NumPy broadcasts slowly over a short last axis.
    weights: Symbols
    magnitudes: NDArray[np.float32]
    words: Words


class Quantiser(ABC):
    """Rounds and saturates samples, at a scale that leaves room for the chains' correction.

    The scale is fixed, never fitted to a frame, so a channel estimate from one frame holds for the
    next.

    Args:
        chains: Each antenna's TX gain, which is to be divided out.
        antenna_power: The most mean power that one antenna will be given.
        headroom_db: From that mean power up to full scale.
    """

    def __init__(
        self, chains: Complex, antenna_power: float, headroom_db: float = DEFAULT_HEADROOM_DB
    ) -> None:
        amplitude = FULL_SCALE * 10 ** (-check_headroom(headroom_db) / 20)
        self._scale = float(amplitude * np.abs(chains).min() / np.sqrt(antenna_power))
        self.levels = Levels()

    @abstractmethod
    def pack(self, symbols: Symbols, out: Words | None = None) -> Words:
        """A frame's symbols in; the words of its antennas out, in `out` if it is given."""

    def _quantise(self, samples: Symbols, magnitudes: NDArray[np.float32], words: Words) -> None:
        """From scaled `samples` into `words`. The first two arguments are overwritten."""
        rails = samples.view(np.float32).reshape(*samples.shape, 2)
        peak = float(np.abs(samples, out=magnitudes).max())
        if not math.isfinite(peak):
            raise InputError("the symbols are not all finite")
        self.levels.samples += samples.size
        self.levels.energy += float(np.vdot(magnitudes, magnitudes))
        self.levels.peak_power = max(self.levels.peak_power, peak**2)
        np.rint(rails, out=rails)
        if peak > _LARGEST:
            pairs, suspects = rails.reshape(-1, 2), np.flatnonzero(magnitudes > _LARGEST)
            self.levels.clipped += int((np.abs(pairs[suspects]) > _LARGEST).any(axis=1).sum())
            pairs[suspects] = pairs[suspects].clip(-_LARGEST, _LARGEST)
        np.copyto(words, rails, casting="unsafe")
        np.multiply(words, 1 << DAC_SHIFT, out=words)


class Packer(Quantiser):
    """Corrects the chains' complex gains, shapes single-carrier pulses, and quantises."""

    def __init__(
        self, chains: Complex, antenna_power: float, headroom_db: float = DEFAULT_HEADROOM_DB
    ) -> None:
        super().__init__(chains, antenna_power, headroom_db)
        self._weights = (self._scale / chains).astype(np.complex64)
        self._workspaces: dict[int, _Workspace] = {}

    def pack(self, symbols: Symbols, out: Words | None = None) -> Words:
        """Time x antennas in; the words of those antennas out, in `out` if it is given."""
        if symbols.shape[1:] != self._weights.shape or not symbols.size or len(symbols) % BLOCK:
            raise InputError(
                f"symbols must be time x {len(self._weights)} antennas, with a multiple of "
                f"{BLOCK} times; their shape is {symbols.shape}"
            )
        work = self._workspace(len(symbols))
        np.multiply(symbols, work.weights, out=work.shaper.symbols)
        self._quantise(work.shaper.run(), work.magnitudes, work.words)
        words: Words = work.words.take(work.shaper.order, axis=0, out=out, mode="clip")
        return words

    def _workspace(self, count: int) -> _Workspace:
        if count not in self._workspaces:
            if len(self._workspaces) == _MAX_WORKSPACES:
                self._workspaces.clear()
            shape = (count * pulses.SAMPLES_PER_SYMBOL, len(self._weights))
            self._workspaces[count] = _Workspace(
                pulses.Shaper(count, len(self._weights)),
                np.tile(self._weights, (count, 1)),
                np.empty(shape, np.float32),
                np.empty((*shape, 2), np.int16),
            )
        return self._workspaces[count]


def to_complex(words: Words) -> Symbols:
    """Channels x time."""
    samples: Symbols = words.astype(np.float32, order="C").view(np.complex64)[..., 0].T
    return samples
