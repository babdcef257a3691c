"""Find targets in one frame's echoes: take the strongest, fit all again, and look again.

This is for clean air: one frame cannot tell a leak or a wall from a target by its speed.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfrc import Scenario, metrics
from dfrc.core import limits
from dfrc.core.arrays import Complex, Real
from dfrc_hil.phy import pulses
from dfrc_hil.sensing import radar
from dfrc_hil.sensing.echoes import Line, NoAngle
from dfrc_hil.sensing.targets import BlindError, Detection

#: For one cell of range and angle; a frame has up to a few million.
FALSE_ALARM = 1e-12
#: Imperfect subtraction leaves traces, so echoes this far under the strongest are not reported.
DYNAMIC_RANGE_DB = 20.0
NO_DIRECTION = (
    "an echo fits no direction: it is a leak from TX to RX, or the calibration does not hold"
)
CROWDED = "too many echoes share one range cell to tell their angles apart"
_MAX_SEARCH_ANGLES = 256
# A target has this many times the energy that fits no angle at its delay.
_POINT_OVER_REST = 3.0
# In samples: echoes this near share a range cell, and those this near are fitted together.
_CELL, _NEIGHBOURS = 1.0, 8.0
# A trace is followed this far under the strongest echo, unless no sine then moves by this much.
_TRACE_DB, _UNMOVED = 40.0, 0.01
_MAX_STEPS = 30


class _Echoes(NamedTuple):
    sines: Real
    delays: Real
    amplitudes: Complex


def find_targets(scenario: Scenario, echoes: Complex, sent: Complex) -> list[Detection]:
    """By rising angle. Raises a `BlindError` if the echoes are not those of a few targets.

    Args:
        echoes: One frame at the first few elements of the array, with their chains corrected.
        sent: Antennas x the same samples.
    """
    scenario.require_line("the radar")
    elements, length = echoes.shape
    line, spectrum = Line(scenario.positions, elements), np.fft.fft(sent, norm="ortho")
    # `radar` takes a whole array; absent elements hear nothing.
    left = np.pad(echoes, ((0, scenario.antennas - elements), (0, 0)))
    count = int(min(4 * np.ptp(scenario.positions) + 3, _MAX_SEARCH_ANGLES))
    search = np.degrees(np.arcsin(np.linspace(-1, 1, count)))
    lit = metrics.beam_pattern(sent @ sent.conj().T, scenario, search)
    no_angle = NoAngle(line, sent.conj() @ sent.T)
    found, strongest = _Echoes(np.empty(0), np.empty(0), np.empty(0, np.complex128)), 0.0
    while len(found.sines) < limits.MAX_TARGETS:
        strength = np.abs(radar.range_profile(scenario, left, sent, search)) ** 2 * lit[:, None]
        delay = int(strength.max(axis=0).argmax())
        cell = radar.range_bin(left, sent, delay)
        angles, heights = radar.find_peaks(scenario, cell, 1, _likelihood)
        # Other targets' code sidelobes count as noise. All of it lies in the signal's band.
        noise = pulses.SAMPLES_PER_SYMBOL * np.trace(cell.received).real / scenario.antennas
        statistic = float(np.abs(heights).max(initial=0)) ** 2
        strongest = strongest or statistic
        signed = (delay + length // 2) % length - length // 2
        # Between echoes that share a cell, a faint trace may be all that shows of another.
        is_shared = np.count_nonzero(np.abs(found.delays - signed) < _CELL) > 1
        least = strongest * 10 ** (-(_TRACE_DB if is_shared else DYNAMIC_RANGE_DB) / 10)
        if statistic <= max(noise * radar.glrt_threshold(FALSE_ALARM), least):
            break
        is_trace = statistic <= strongest * 10 ** (-DYNAMIC_RANGE_DB / 10)
        # In the statistic's unit, as the noise is.
        energy = no_angle.energies(length * cell.cross[:elements, :, None])[0]
        rest = 2 * (energy * elements / scenario.antennas - noise * no_angle.dimensions)
        if statistic < _POINT_OVER_REST * rest:
            if is_trace:
                break
            raise BlindError(NO_DIRECTION)
        more = _Echoes(*map(np.append, found, (math.sin(math.radians(angles[0])), signed, 0)))
        _refit(line, spectrum, left[:elements], more, np.abs(more.delays - signed) < _NEIGHBOURS)
        if is_trace and np.abs(more.sines[:-1] - found.sines).max() < _UNMOVED:
            break
        _check_crowding(line, found := more)
    sizes = np.abs(found.amplitudes)
    angles = np.degrees(np.arcsin(np.clip(line.folded(found.sines), -1, 1)))
    return [
        Detection(float(angles[k]), float(found.delays[k]), 20 * math.log10(sizes[k] / sizes.max()))
        for k in np.argsort(angles)
        if sizes[k] > sizes.max() * 10 ** (-DYNAMIC_RANGE_DB / 10)
    ]


def _likelihood(scenario: Scenario, cell: radar.RangeBin, angles_deg: Real | None) -> Complex:
    """The root of the GLRT. Unlike the least-squares amplitude, the beam does not pull its peak."""
    return np.sqrt(radar.glrt(scenario, cell, angles_deg, 1.0)).astype(np.complex128)


def _check_crowding(line: Line, found: _Echoes) -> None:
    """A cell's response has one entry for each sum of positions, and a target takes up two."""
    same_cell = np.abs(found.delays[:, None] - found.delays) < _CELL
    beamwidths = np.abs(line.folded(found.sines[:, None] - found.sines)) * np.ptp(line.positions)
    too_many = 2 * same_cell.sum(axis=1).max() > max(len(line.positions) + line.elements - 1, 2)
    if too_many or np.count_nonzero(same_cell & (beamwidths < 0.15)) > len(beamwidths):
        raise BlindError(CROWDED)


def _refit(
    line: Line, sent: Complex, left: Complex, found: _Echoes, which: NDArray[np.bool_]
) -> None:
    """Gauss-Newton on some of the echoes, in place, and in `left`. `sent` is a spectrum."""
    sines, delays, amplitudes = found.sines[which], found.delays[which], found.amplitudes[which]
    count, (by_element, by_antenna) = len(sines), line.slopes

    def factors() -> tuple[Complex, Complex]:
        """Of the echoes, of two parts of their slopes by the sine, and of those by the delay."""
        back, out = line.vectors(sines)
        fields = np.stack([out, out * by_antenna], axis=1) @ sent
        own, turned = np.stack(list(map(pulses.advance, fields, -delays)), axis=1)
        receive = np.vstack([back, back * by_element, back, back])
        return receive, np.vstack([own, own, turned, -pulses.slope(own)])

    receive, transmit = factors()
    heard = np.fft.fft(left, norm="ortho") + (receive[:count].T * amplitudes) @ transmit[:count]
    total = np.kron(np.eye(3)[[0, 1, 1, 2]], np.eye(count))
    largest = np.repeat([0.2 / max(np.ptp(line.positions), 1), 0.5], count)
    for remaining in range(_MAX_STEPS, -1, -1):
        gram = total.T @ ((receive.conj() @ receive.T) * (transmit.conj() @ transmit.T)) @ total
        data = np.vecdot(transmit, receive.conj() @ heard) @ total
        inverse, mixed = np.linalg.pinv(gram[:count, :count], 1e-9), gram[count:, :count]
        amplitudes = inverse @ data[:count]
        scale = np.tile(amplitudes, 2)
        across = gram[count:, count:] - mixed @ inverse @ mixed.conj().T
        descent = (scale.conj() * (data[count:] - mixed @ amplitudes)).real
        step = np.linalg.lstsq((scale.conj()[:, None] * across * scale).real, descent, 1e-9)[0]
        if not remaining or (reach := np.abs(step / largest).max()) < 1e-3:
            break
        sines, delays = np.array([sines, delays]) + step.reshape(2, count) / max(reach, 1)
        receive, transmit = factors()
    left[:] = np.fft.ifft(heard - (receive[:count].T * amplitudes) @ transmit[:count], norm="ortho")
    found.sines[which], found.delays[which], found.amplitudes[which] = sines, delays, amplitudes
