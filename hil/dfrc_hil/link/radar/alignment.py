"""Give captures of one cyclic frame, each begun at an unknown sample, a common zero of delay.

TX and RX share a sample clock, so captures differ by whole samples, and the fraction is fixed.
"""

from typing import NamedTuple

import numpy as np

from dfrc.core.arrays import Complex, Real
from dfrc_hil.phy.modulation import Symbols
from dfrc_hil.sensing.clutter import delay_profile
from dfrc_hil.sensing.correlation import Correlations, Taps, correlate
from dfrc_hil.sensing.echoes import Line, NoAngle
from dfrc_hil.sensing.targets import BlindError

NO_REFERENCE = (
    "nothing gives the bursts their timing: the elements hear no leak from TX and no wall, and no "
    "user or probe is on the array's own board"
)
# These many ports are enough to find a burst's start.
_TIMING_PORTS = 4
# Another burst is like the first if their correlation has this much of the first's own signal.
_ALIKE = 0.7
# A correlation's peak counts from this many times its mean power.
_CLEAR_PEAK = 40
# The leak is sought this many samples either side of the strongest still return, in such steps.
_REACH, _STEP = 6, 0.004
# The leak, unlike a wall, fits no direction: by this share of the strongest return at least.
_LEAK_SHARE = 0.1


class Zero(NamedTuple):
    #: Samples from the start of the first burst.
    delay: float
    #: "leak", "port" or "return": the strongest still one, whose own range is unknown.
    source: str


def in_step(heard: Symbols) -> tuple[Symbols, bool]:
    """Bursts x ports x samples, each turned to start where the first does; and if that was sure.

    Where the phase of all that is heard drifts, as between two synthesisers, that is undone too.
    """
    from scipy import fft

    spectra = fft.fft(heard[:, -_TIMING_PORTS:])
    spectra[..., 0] = 0  # The converters' offsets.
    products = fft.ifft((spectra[1:] * spectra[0].conj()).sum(axis=1))
    power = np.abs(products) ** 2
    shifts = power.argmax(axis=1)
    peaks = products[np.arange(len(shifts)), shifts]
    turned = np.array(
        [heard[0], *(np.roll(b, -n, 1) for b, n in zip(heard[1:], shifts, strict=True))]
    )
    sizes = np.abs(peaks)
    if (sizes**2 <= _CLEAR_PEAK * power.mean(axis=1)).any() or sizes.min() < _ALIKE * sizes.max():
        return turned, False
    # Moving targets shake the peaks' sizes as much as their phases.
    if np.std(np.angle(peaks / peaks[0])) > 4 * sizes.std() / sizes.mean() + 0.01:
        turned[1:] *= (peaks.conj() / sizes)[:, None, None]
    return turned, True


def find_zero(sent: Symbols, still: Symbols, port: Symbols | None, line: Line) -> Zero:
    """Where range zero lies in bursts that are in step.

    Args:
        still: Elements x samples: the bursts' mean, with the chains divided out.
        port: The same at a user or probe on the array's board, whose path is taken for short.
    """
    around = _around_peak(sent, still)
    if around is not None:
        block, delays, offset = around
        profile = delay_profile(block, delays)
        paths = block.cross[0] @ block.taps.weights(delays)[0].T
        leak = NoAngle(line, block.covariances[0]).energies(paths)
        if leak.max() > _LEAK_SHARE * profile.max():
            return Zero(offset + delays[leak.argmax()], "leak")
    at_port = None if port is None else _around_peak(sent, port[None])
    if (chosen := at_port or around) is None:
        raise BlindError(NO_REFERENCE)
    block, delays, offset = chosen
    delay = offset + delays[delay_profile(block, delays).argmax()]
    return Zero(delay, "port" if at_port else "return")


def strongest_delay(sent: Symbols, still: Symbols) -> int | None:
    """Of the strongest return in ports x samples, or None if none stands out."""
    from scipy import fft

    x, y = fft.fft(sent), fft.fft(still[:_TIMING_PORTS])
    y[:, 0] = 0
    power = sum((np.abs(fft.ifft(row * x.conj())) ** 2).sum(axis=0) for row in y)
    return int(np.argmax(power)) if np.max(power) > _CLEAR_PEAK * np.mean(power) else None


def _around_peak(sent: Symbols, still: Symbols) -> tuple[Correlations, Real, int] | None:
    """Correlations about the strongest return, the delays to try in them, and their origin."""
    if (peak := strongest_delay(sent, still)) is None:
        return None
    offset = peak - _REACH
    block = correlate(sent[None], np.roll(still, -offset, 1)[None], Taps.up_to(2 * _REACH))
    return block, np.arange(0, 2 * _REACH, _STEP, dtype=np.float64), offset


def filtered(samples: Symbols, response: Complex) -> Symbols:
    """Each period on the last axis, through a response at its FFT's frequencies."""
    from scipy import fft

    spectra = fft.fft(samples)
    spectra *= response.astype(np.complex64)
    passed: Symbols = fft.ifft(spectra, overwrite_x=True)
    return passed
