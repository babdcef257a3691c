"""Periodic signals as spectra, where a delay of any fraction of a sample is exact.

A spectrum's bins run from the lowest frequency up.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from dfrc.core.arrays import Real
from dfrc_hil.phy.modulation import Symbols


def spectrum(period: Symbols) -> Symbols:
    bins: Symbols = fft.fftshift(fft.fft(period), axes=-1)
    return bins


def frequencies(bins: int) -> Real:
    """In cycles a sample."""
    return (np.arange(bins) - bins // 2) / bins


def rotations(cycles: ArrayLike, first: float, count: int) -> Symbols:
    """exp(2j pi c n) for `count` n from `first` on; a row for each c.

    It is an outer product of two short tables, which costs a twentieth of the exponentials.
    """
    turns = 2j * np.pi * np.reshape(cycles, (-1, 1))
    width = math.isqrt(count) + 1
    coarse = np.exp(turns * (first + np.arange(0, count, width))).astype(np.complex64)
    fine = np.exp(turns * np.arange(width)).astype(np.complex64)
    table: Symbols = coarse[:, :, None] * fine[:, None, :]
    return table.reshape(len(turns), -1)[:, :count]


def delays(samples: ArrayLike, bins: int) -> Symbols:
    """The response of each delay, one a row."""
    return rotations(-np.asarray(samples) / bins, -(bins // 2), bins)


def sample(spectra: Symbols, start: float, step: float, count: int) -> Symbols:
    """Each row's signal at `count` times, `step` samples apart from `start` on."""
    bins = spectra.shape[-1]
    if step == 1 and start == round(start):
        period = fft.ifft(fft.ifftshift(spectra, axes=-1), overwrite_x=True)
        first = round(start) % bins
        repeated: Symbols = np.tile(period, -(-(first + count) // bins))
        return repeated[:, first : first + count]
    before, kernel, after = _chirps(bins, step, count)
    padded = fft.fft(spectra * (before * delays(-(start % bins), bins)), len(kernel))
    padded *= kernel
    samples: Symbols = fft.ifft(padded, overwrite_x=True)[:, bins - 1 : bins - 1 + count] * after
    return samples


@lru_cache(maxsize=32)
def _chirps(bins: int, step: float, count: int) -> tuple[Symbols, Symbols, Symbols]:
    """Bluestein's: since 2 k n = k^2 + n^2 - (n - k)^2, the sum over bins k is a convolution."""

    def chirp(first: int, length: int) -> Symbols:
        cycles = np.arange(first, first + length) ** 2 * (step / (2 * bins))
        angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
        return np.stack([np.cos(angles), np.sin(angles)], axis=1).view(np.complex64)[:, 0]

    lowest, lags = -(bins // 2), bins + count - 1
    kernel = fft.fft(chirp(1 - bins - lowest, lags).conj(), fft.next_fast_len(lags))
    return chirp(lowest, bins), kernel, chirp(0, count) / np.float32(bins)
