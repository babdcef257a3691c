"""NR's CP-OFDM (3GPP TS 38.211, 5.3.1): 30 kHz apart, normal prefix, no phase term for the carrier.

A grid is symbols x subcarriers x antennas, from the lowest frequency up. A resource element has
the mean power of the samples that it becomes.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from dfrc.core.arrays import Real
from dfrc.core.errors import InputError
from dfrc_hil.phy.modulation import Symbols

SPACING_HZ = 30e3
#: Subcarriers in a resource block.
BLOCK = 12
#: Symbols in a slot, which lasts 0.5 ms.
SLOT = 14
DEFAULT_RATE_HZ = 30.72e6
# Resource blocks for each size of FFT. From 256 up, those of NR's 5, 10, 15, 20 and 40 MHz.
_BLOCKS = {128: 6, 256: 11, 512: 24, 768: 38, 1024: 51, 2048: 106}


@dataclass(frozen=True)
class Numerology:
    fft_size: int
    blocks: int

    @property
    def rate_hz(self) -> float:
        return self.fft_size * SPACING_HZ

    @property
    def subcarriers(self) -> int:
        return BLOCK * self.blocks

    @property
    def prefix(self) -> int:
        """In samples. A slot's first symbol has a longer one."""
        return 9 * self.fft_size // 128

    @property
    def slot_samples(self) -> int:
        return 15 * self.fft_size

    @cached_property
    def bins(self) -> NDArray[np.int64]:
        """Each subcarrier's distance from the carrier, in spacings."""
        return np.arange(self.subcarriers) - self.subcarriers // 2

    @cached_property
    def offsets_hz(self) -> Real:
        return np.asarray(SPACING_HZ * self.bins, np.float64)

    @cached_property
    def block_offsets_hz(self) -> Real:
        centres: Real = self.offsets_hz.reshape(-1, BLOCK).mean(axis=1)
        return centres

    def bodies(self, symbols: int) -> NDArray[np.int64]:
        """The sample at which each symbol's prefix ends."""
        slot, index = np.divmod(np.arange(symbols), SLOT)
        ends = (slot + 1) * self.slot_samples - (SLOT - 1 - index) * (self.fft_size + self.prefix)
        return np.asarray(ends - self.fft_size, np.int64)


@cache
def at_rate(rate_hz: float) -> Numerology:
    for size, blocks in _BLOCKS.items():
        if rate_hz == size * SPACING_HZ:
            return Numerology(size, blocks)
    rates = ", ".join(f"{size * SPACING_HZ / 1e6:g}e6" for size in _BLOCKS)
    raise InputError(f"the sample rate of OFDM must be one of {rates} Hz, not {rate_hz:g}")


class Modulator:
    """Turns grids of one size into samples, in memory of its own.

    Args:
        weights: Multiply each symbol: one number, or subcarriers x antennas.
    """

    def __init__(
        self, numerology: Numerology, symbols: int, antennas: int, weights: Symbols | float = 1.0
    ) -> None:
        size, count = numerology.fft_size, numerology.subcarriers
        self._weights = np.full((count, antennas), weights / np.sqrt(count), np.complex64)
        self._spectra = np.empty((symbols, size, antennas), np.complex64)
        bodies = numerology.bodies(symbols)
        time = np.arange(bodies[-1] + size)
        symbol = np.searchsorted(bodies + size, time, side="right")
        #: The row of `run`'s result that holds each sample. A prefix repeats some.
        self.order = symbol * size + (time - bodies[symbol]) % size

    def run(self, grid: Symbols) -> Symbols:
        """The symbols without their prefixes, samples x antennas, valid until the next run."""
        # Loaded late: it takes a tenth of a second, and single carrier has no need of it.
        from scipy import fft

        spectra, half = self._spectra, grid.shape[1] // 2
        np.multiply(grid[:, half:], self._weights[half:], out=spectra[:, :half])
        np.multiply(grid[:, :half], self._weights[:half], out=spectra[:, -half:])
        spectra[:, half:-half] = 0
        bodies: Symbols = fft.ifft(spectra, axis=1, norm="forward", overwrite_x=True)
        return bodies.reshape(-1, grid.shape[2])


def modulate(grid: Symbols, numerology: Numerology) -> Symbols:
    """Samples x antennas, from a slot's first sample on."""
    modulator = Modulator(numerology, len(grid), grid.shape[2])
    return modulator.run(grid).take(modulator.order, axis=0)
