"""From a radio's samples of a repeating frame to its grid, whatever its timing and its crystal.

1. Each prefix repeats the end of its symbol. That gives the symbols' timing, and the carrier's
   offset within one subcarrier.
2. The preamble's steps in phase from subcarrier to subcarrier show which symbol it is, by how many
   whole subcarriers it is off, and its delay.
3. One crystal drives a radio's carrier and its sample clock, so the first offset gives the second.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dfrc.core.arrays import Real
from dfrc_hil.phy.modulation import Symbols
from dfrc_hil.phy.ofdm import frames
from dfrc_hil.phy.ofdm.frames import Layout
from dfrc_hil.phy.ofdm.numerology import BLOCK, SLOT, SPACING_HZ, Numerology
from dfrc_hil.phy.receiver import NoSignalError, Samples

#: Between two radios that are each good to 25 ppm.
MAX_OFFSET_PPM = 50.0
# The chance that noise alone is taken for a frame.
_FALSE_ALARM = 1e-6
# Samples kept clear at each end of a capture, for the sample clock's error.
_SLACK = 8


@dataclass(frozen=True)
class Reception:
    """One frame at one port, less its mean delay, and with at most a slight offset left."""

    #: Symbols after the preamble x subcarriers.
    grid: Symbols
    #: What a constant in the samples adds to `grid`.
    constant: Symbols
    #: When each symbol was heard. Some may be from the frame's previous period.
    times_s: Real
    #: Of the signal, from this radio's own carrier.
    offset_hz: float


def capture_length(layout: Layout) -> int:
    """So many samples hold each symbol of a repeating frame whole, wherever they begin."""
    return layout.samples + layout.numerology.fft_size + layout.numerology.prefix + 2 * _SLACK


def phasors(turns: NDArray[np.floating]) -> Symbols:
    """exp(2j pi turns), some ten times faster in single precision."""
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def _by_prefixes(samples: Symbols, layout: Layout) -> tuple[int, float]:
    """Where a slot seems to start, which may be whole symbols off; and the offset in spacings."""
    numerology, period = layout.numerology, layout.samples
    size, prefix, slot = numerology.fft_size, numerology.prefix, numerology.slot_samples
    products = samples[size : size + period + prefix] * samples[: period + prefix].conj()
    running = np.cumsum(products, dtype=np.complex128)
    sums = (running[prefix:] - running[:-prefix]).astype(np.complex64)
    twice = np.tile(sums.reshape(-1, slot).sum(axis=0), 2)
    comb = np.zeros(slot, np.complex64)
    for first in numerology.bodies(SLOT) - prefix - 1:
        comb += twice[first : first + slot]
    start = int(np.abs(comb).argmax())
    return start, float(np.angle(comb[start])) / (2 * np.pi)


def _spectra(samples: Symbols, firsts: NDArray[np.int64], size: int, offset: float) -> Symbols:
    """Of the windows that begin at `firsts`, without a carrier offset of `offset` spacings."""
    from scipy import fft

    windows = sliding_window_view(samples, size)[firsts]
    windows *= phasors(-offset / size * np.arange(size))
    windows *= phasors(-offset / size * firsts)[:, None]
    spectra: Symbols = fft.fft(windows, overwrite_x=True)
    return spectra


@lru_cache(maxsize=8)
def _templates(numerology: Numerology, reach: int) -> Symbols:
    """Bins x whole offsets from -reach up: the conjugate of the preamble's steps inside blocks."""
    code = frames.preamble(numerology)
    steps = np.roll(code, -1).conj() * code
    steps[BLOCK - 1 :: BLOCK] = 0
    templates = np.zeros((numerology.fft_size, 2 * reach + 1), np.complex64)
    for column in range(2 * reach + 1):
        templates[numerology.bins + column - reach, column] = steps
    return templates


def _by_preamble(spectra: Symbols, numerology: Numerology, reach: int) -> tuple[int, int, float]:
    """Which window holds it, its whole offset in spacings, and its delay in that window."""
    steps = np.roll(spectra, -1, axis=1) * spectra.conj()
    templates = _templates(numerology, reach)
    # Steps of one size, or a strong tone would decide alone. In noise a score is then exponential.
    votes = np.abs((steps * (1 / np.maximum(np.abs(steps), 1e-20))) @ templates) ** 2
    window, column = map(int, np.unravel_index(votes.argmax(), votes.shape))
    count = numerology.blocks * (BLOCK - 1)
    if not votes[window, column] > count * np.log(votes.size / _FALSE_ALARM):
        raise NoSignalError("no preamble stands out of the noise")
    turns = float(np.angle(steps[window] @ templates[:, column])) / (2 * np.pi)
    return window, column - reach, -turns * numerology.fft_size


def receive(samples: Samples, layout: Layout, freq_hz: float) -> Reception:
    """Find a frame in `capture_length` samples of it, taken at the carrier `freq_hz`."""
    numerology, period = layout.numerology, layout.samples
    size, early = numerology.fft_size, numerology.prefix // 2
    if len(samples) < (length := capture_length(layout)):
        raise NoSignalError(f"{len(samples)} samples cannot hold a frame, which needs {length}")
    heard = samples[:length].astype(np.complex64)
    heard -= heard.mean()
    # Windows begin in the middle of the prefix, so that paths may come both earlier and later.
    places = numerology.bodies(layout.symbols) - early

    start, offset = _by_prefixes(heard, layout)
    firsts = (start + places) % period
    reach = int(np.ceil(MAX_OFFSET_PPM * 1e-6 * freq_hz / SPACING_HZ))
    reach = min(reach, (size - numerology.subcarriers) // 2)
    window, whole, delay = _by_preamble(_spectra(heard, firsts, size, offset), numerology, reach)
    offset += whole

    anchor = firsts[window] + delay - early
    nominal = (anchor + places[1:] - places[0] - _SLACK) % period + _SLACK
    clock_error = np.clip(-offset * SPACING_HZ / freq_hz, -1e-4, 1e-4)
    exact = anchor + (nominal - anchor) * (1 + clock_error)
    firsts = np.rint(exact).astype(np.int64)
    # The FFT's scale goes with the ramp that moves each window to the end of its prefix.
    ramps = phasors(np.outer(exact + early - firsts, numerology.bins / size))
    ramps *= np.float32(np.sqrt(numerology.subcarriers) / size)
    grid = _spectra(heard, firsts, size, offset)[:, numerology.bins] * ramps
    constant = _spectra(np.ones(size, np.complex64), np.zeros(1, np.int64), size, offset)
    constant = constant[:, numerology.bins] * ramps * phasors(-offset / size * firsts)[:, None]
    return Reception(grid, constant, exact / numerology.rate_hz, offset * SPACING_HZ)
