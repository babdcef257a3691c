"""Find targets in one frame's echoes: take the strongest, subtract it, and look again."""

import numpy as np

from dfrc import Scenario, metrics
from dfrc.core import limits
from dfrc.core.arrays import Complex, Real
from dfrc_hil.phy import pulses
from dfrc_hil.sensing import radar
from dfrc_hil.sensing.targets import Detection

#: For one cell of range and angle; a frame has up to a few million.
FALSE_ALARM = 1e-12
#: Imperfect subtraction leaves traces, so echoes this far under the strongest are not reported.
DYNAMIC_RANGE_DB = 20.0
_MAX_SEARCH_ANGLES = 256


def find_targets(scenario: Scenario, echoes: Complex, sent: Complex) -> list[Detection]:
    """By rising angle.

    Args:
        echoes: One frame at the first few elements of the array, with their chains corrected.
        sent: Antennas x the same samples.
    """
    elements = len(echoes)
    # `radar` takes a whole array; absent elements hear nothing.
    left = np.pad(echoes, ((0, scenario.antennas - elements), (0, 0)))
    count = int(min(4 * np.ptp(scenario.positions) + 3, _MAX_SEARCH_ANGLES))
    search = np.degrees(np.arcsin(np.linspace(-1, 1, count)))
    lit = metrics.beam_pattern(sent @ sent.conj().T, scenario, search)
    found: list[tuple[float, float, float]] = []
    floor = 0.0
    while len(found) < limits.MAX_TARGETS:
        strength = np.abs(radar.range_profile(scenario, left, sent, search)) ** 2 * lit[:, None]
        delay = int(strength.max(axis=0).argmax())
        cell = radar.range_bin(left, sent, delay)
        angles, heights = radar.find_peaks(scenario, cell, 1, _likelihood)
        # Other targets' code sidelobes count as noise. All of it lies in the signal's band.
        noise = pulses.SAMPLES_PER_SYMBOL * np.trace(cell.received).real / scenario.antennas
        statistic = float(np.abs(heights).max(initial=0)) ** 2
        if statistic <= max(noise * radar.glrt_threshold(FALSE_ALARM), floor):
            break
        floor = floor or statistic * 10 ** (-DYNAMIC_RANGE_DB / 10)
        back = scenario.steering(angles[0]).conj()
        fraction, amplitude = _subtract(left[:elements], back[:elements], back @ sent, delay)
        signed = (delay + sent.shape[1] // 2) % sent.shape[1] - sent.shape[1] // 2
        found.append((float(angles[0]), signed + fraction, amplitude))
    strongest = max((amplitude for *_, amplitude in found), default=0.0)
    return [Detection(a, d, float(20 * np.log10(size / strongest))) for a, d, size in sorted(found)]


def _likelihood(scenario: Scenario, cell: radar.RangeBin, angles_deg: Real | None) -> Complex:
    """The root of the GLRT. Unlike the least-squares amplitude, the beam does not pull its peak."""
    return np.sqrt(radar.glrt(scenario, cell, angles_deg, 1.0)).astype(np.complex128)


def _subtract(echoes: Complex, back: Complex, field: Complex, delay: int) -> tuple[float, float]:
    """Remove one target in place. Gives the rest of its delay, and its amplitude."""
    heard = np.fft.fft(back.conj() @ echoes) / len(back)
    spectrum = np.fft.fft(field)
    fraction = 0.0
    for _ in range(3):
        echo = pulses.advance(spectrum, -delay - fraction)
        slope = pulses.slope(echo)
        amplitude = np.vdot(echo, heard) / np.vdot(echo, echo)
        step = np.vdot(slope, heard / amplitude - echo).real / np.vdot(slope, slope).real
        fraction -= float(np.clip(step, -0.5, 0.5))
    echoes -= np.outer(amplitude * back, np.fft.ifft(echo))
    return fraction, float(abs(amplitude))
