"""Root-raised-cosine pulse shaping, and its matched filter."""

import math
from functools import cache

import numpy as np
from numpy import fft
from numpy.typing import NDArray

from dfrc.core.arrays import Complex, Real
from dfrc_hil.phy.modulation import Symbols

SAMPLES_PER_SYMBOL = 2
ROLL_OFF = 0.35
#: The pulse's whole length in symbols.
SPAN = 16
#: A frame has a multiple of this many symbols.
BLOCK = 8
# Products this small stay in the cache, and OpenBLAS runs them without copying: twice as fast.
_BLOCKS_PER_PRODUCT = 64
_FINE_STEPS = 128


@cache
def taps() -> Real:
    """The pulse, scaled so that samples have the symbols' mean power."""
    half = SPAN * SAMPLES_PER_SYMBOL // 2
    t = np.arange(-half, half + 1) / SAMPLES_PER_SYMBOL
    # The denominator vanishes at |t| = 1 / (4 ROLL_OFF), which is not a sampling instant.
    beta = ROLL_OFF
    pulse = (1 - beta) * np.sinc((1 - beta) * t) + 4 * beta / np.pi * np.cos(np.pi * (1 + beta) * t)
    pulse /= 1 - (4 * beta * t) ** 2
    scaled: Real = pulse * np.sqrt(SAMPLES_PER_SYMBOL / (pulse @ pulse))
    return scaled


@cache
def _block_filter() -> NDArray[np.float32]:
    """The Toeplitz matrix from BLOCK + SPAN symbols to the samples of the middle BLOCK."""
    sample = np.arange(BLOCK * SAMPLES_PER_SYMBOL)[:, None]
    tap = sample + (SPAN - np.arange(BLOCK + SPAN)) * SAMPLES_PER_SYMBOL
    inside = (tap >= 0) & (tap < len(taps()))
    return np.where(inside, taps()[tap * inside], 0).astype(np.float32)


class Shaper:
    """Shapes frames of one size in memory of its own: mapping fresh pages costs more than the work.

    Fill `symbols`, time x antennas, and `run`. The convolution is a matrix product, from a
    column of symbols for each block and rail to a column of samples.
    """

    def __init__(self, count: int, antennas: int) -> None:
        self._padded = np.zeros((count + SPAN, antennas), np.complex64)
        self.symbols = self._padded[SPAN // 2 : SPAN // 2 + count]
        blocks = math.gcd(count // BLOCK, _BLOCKS_PER_PRODUCT)
        starts = np.arange(0, count, BLOCK).reshape(-1, 1, blocks)
        self._places = starts + np.arange(BLOCK + SPAN)[:, None]
        self._columns = np.empty((*self._places.shape, antennas), np.complex64)
        self._samples = np.empty((count * SAMPLES_PER_SYMBOL, antennas), np.complex64)
        #: The row of `run`'s result that holds each sample.
        self.order = np.arange(len(self._samples)).reshape(len(starts), -1, blocks).mT.ravel()

    def run(self) -> Symbols:
        """Samples x antennas, out of order, and valid until the next run."""
        # Any mode but "raise" lets `take` write straight into `out`.
        self._padded.take(self._places, axis=0, out=self._columns, mode="clip")
        columns = self._columns.view(np.float32).reshape(*self._places.shape[:2], -1)
        rails = self._samples.view(np.float32).reshape(len(columns), len(_block_filter()), -1)
        np.matmul(_block_filter(), columns, out=rails)
        return self._samples


def shape(symbols: Symbols) -> Symbols:
    """Time x antennas, from symbols to samples. Symbol n peaks at sample n SAMPLES_PER_SYMBOL."""
    shaper = Shaper(*symbols.shape)
    shaper.symbols[:] = symbols
    return shaper.run().take(shaper.order, axis=0)


@cache
def _response(length: int) -> Real:
    centred = np.roll(np.pad(taps(), (0, length - len(taps()))), -(len(taps()) // 2))
    response: Real = fft.fft(centred).real / SAMPLES_PER_SYMBOL
    return response


def matched_spectrum(samples: NDArray[np.complexfloating]) -> Complex:
    """The spectrum, after the matched filter, of one frame on the last axis."""
    spectrum: Complex = fft.fft(samples) * _response(samples.shape[-1])
    return spectrum


def advance(spectrum: Complex, samples: float) -> Complex:
    """The spectrum of the same frame, earlier by any real number of samples."""
    length = spectrum.shape[-1]
    # A phase ramp is the outer product of a coarse and a fine one, which saves most exponentials.
    fine = math.gcd(length // 2, _FINE_STEPS) if length % 2 == 0 else 1
    turn = 2j * np.pi * samples
    coarse = np.exp(turn * fft.fftfreq(length // fine))
    shifted: Complex = spectrum * np.outer(coarse, np.exp(turn * np.arange(fine) / length)).ravel()
    return shifted


def slope(spectrum: Complex) -> Complex:
    """The spectrum of the derivative with respect to `advance`."""
    derivative: Complex = spectrum * (2j * np.pi * fft.fftfreq(spectrum.shape[-1]))
    return derivative


def to_symbols(spectrum: Complex) -> Complex:
    """One sample a symbol."""
    aliases = spectrum.reshape(*spectrum.shape[:-1], SAMPLES_PER_SYMBOL, -1)
    symbols: Complex = fft.ifft(aliases.mean(axis=-2))
    return symbols
