"""Find targets by angle, range and speed in bursts of any cyclic waveform."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dfrc import InputError, Scenario
from dfrc.core import checks
from dfrc.core.errors import brief
from dfrc_hil.sensing import blindness
from dfrc_hil.sensing.clutter import Clutter
from dfrc_hil.sensing.correlation import Correlations, Samples, Taps, correlate
from dfrc_hil.sensing.echoes import DELAY, SINE, SINE_RATE, TURN, Geometry
from dfrc_hil.sensing.pursuit import MAIN_LOBE, Pursuit
from dfrc_hil.sensing.screening import screen
from dfrc_hil.sensing.search import Grid, unambiguous_turn
from dfrc_hil.sensing.still import DYNAMIC_RANGE_DB, FALSE_ALARM, find_targets
from dfrc_hil.sensing.targets import LIGHT_MPS, BlindError, Detection, Detections, RangeSpeedMap

__all__ = ["DYNAMIC_RANGE_DB", "FALSE_ALARM", "Detection", "detect", "empty_room", "find_targets"]

#: The default chance that a block without a target reports one.
BLOCK_FALSE_ALARM = 1e-3
MAX_RANGE_M = 45.0
MAX_SPEED_MPS = 6.0
# The strongest static return is the leak if it is this near: walls pull its peak outwards.
_LEAK_PEAK_M = 1.5
# How a person's motion changes within a block: sine a second, m/s and m/s^2.
_USUAL_MOTION = np.array([1.0, 6.0, 3.0])
# In samples. The work grows with the cube of the delays that are searched.
_MAX_DELAY = 128


def detect(
    sent: ArrayLike,
    heard: ArrayLike,
    times_s: ArrayLike,
    scenario: Scenario,
    freq_hz: float,
    rate_hz: float,
    *,
    false_alarm: float = BLOCK_FALSE_ALARM,
    max_range_m: float = MAX_RANGE_M,
    max_speed_mps: float = MAX_SPEED_MPS,
    background: Correlations | None = None,
) -> Detections:
    """Targets, strongest first. Raises a `BlindError` that says why, if it cannot see.

    A target returns conj(a) a^H x(t - 2 range / c) exp(-4j pi speed t / wavelength).

    Args:
        sent: Bursts x antennas x samples, calibrated. Each is one period of a cyclic frame. If all
            are the same, one will do.
        heard: Bursts x elements x samples, calibrated, and aligned with `sent`. Element i stands
            at antenna i.
        times_s: When each burst starts.
        false_alarm: The chance that a block without a target reports one.
        max_speed_mps: Less is searched if the times leave that ambiguous.
        background: From `empty_room`. With it, still targets show too.
    """
    x, y = _bursts(sent, heard, scenario)
    times = checks.reals("times_s", times_s)
    if times.shape != y.shape[:1]:
        raise InputError(f"times_s has shape {times.shape}, but heard has {len(y)} bursts")
    wavelength = LIGHT_MPS / checks.number("freq_hz", freq_hz, 1e6, 1e12)
    sample_m, taps = _taps(rate_hz, max_range_m)
    chance = check_false_alarm("false_alarm", false_alarm)
    fastest = checks.positive("max_speed_mps", max_speed_mps, 1e4)
    blindness.check_length(times, y.shape[2], x.shape[1], taps, wavelength / 2 / fastest)
    blindness.check_clipping(y)
    block = _correlate(x, y, taps)
    warnings = blindness.unlit_beams(block, scenario)

    spread_s = float(times.std())
    turn_mps = -wavelength / (4 * np.pi * spread_s)
    s, present = (times - times.mean()) / spread_s, np.ones(len(times))
    # An echo that turns by more than half within a burst is mostly lost.
    fastest = min(fastest, wavelength * rate_hz / (4 * y.shape[2]))
    most_turn = unambiguous_turn(s, fastest / -turn_mps)
    if background is not None:
        block = block.joined(_checked_background(background, block))
        s, present = np.append(s, 0), np.append(present, 0)
    geometry = Geometry(scenario.positions, y.shape[1], s, present)
    clutter = Clutter(block, _LEAK_PEAK_M / sample_m)
    grid = Grid(clutter, geometry, max_range_m / sample_m, most_turn)
    motion = _USUAL_MOTION * spread_s * [1, 1 / sample_m, 0.5 / -turn_mps]
    high = np.array([grid.sines[-1] + 0.3, taps.delays[-1], most_turn + MAIN_LOBE, *5 * motion])
    limits = np.array([-high, high])
    limits[0, DELAY] = taps.delays[0]
    pursuit = Pursuit(clutter, geometry, grid, grid.threshold(chance), limits, motion)
    pursuit.run()

    targets, doubts = _targets(pursuit, sample_m, turn_mps)
    warnings += doubts
    if warnings and not targets:
        raise BlindError(warnings[0])
    return Detections(targets, _map(pursuit, sample_m, turn_mps), float(times.mean()), warnings)


def empty_room(
    sent: ArrayLike,
    heard: ArrayLike,
    scenario: Scenario,
    rate_hz: float,
    max_range_m: float = MAX_RANGE_M,
) -> Correlations:
    """A `background` for `detect`, from bursts as it takes them, with nobody there.

    Still targets show only in directions that these bursts light, so send on all antennas
    independently, at the scale of the later bursts.
    """
    x, y = _bursts(sent, heard, scenario)
    blindness.check_clipping(y)
    return _correlate(x, y, _taps(rate_hz, max_range_m)[1]).summed()


def check_false_alarm(name: str, chance: object) -> float:
    return checks.number(name, chance, 1e-15, 0.5)


def _bursts(sent: ArrayLike, heard: ArrayLike, scenario: Scenario) -> tuple[Samples, Samples]:
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be a dfrc.Scenario, not {brief(scenario)}")
    scenario.require_line("the radar")
    pair = []
    for name, value in (("sent", sent), ("heard", heard)):
        array = checks.numeric_array(name, value, "cfiu")
        if array.ndim != 3 or not array.size:
            raise InputError(f"{name} must be bursts x antennas x samples, not {array.shape}")
        if not np.isfinite(array.sum()):
            raise InputError(f"{name} must be finite")
        pair.append(array if array.dtype == np.complex64 else array.astype(complex, copy=False))
    x, y = pair
    if x.shape[1] != scenario.antennas or y.shape[1] > scenario.antennas:
        raise InputError(
            f"sent has {x.shape[1]} antennas and heard {y.shape[1]}, but the scenario has "
            f"{scenario.antennas}; the axes are bursts x antennas x samples"
        )
    if len(x) not in (1, len(y)) or x.shape[2] != y.shape[2]:
        raise InputError(f"sent has shape {x.shape}, but heard has shape {y.shape}")
    if not np.ptp(scenario.positions):
        raise BlindError("antennas in one place cannot tell angles; the radar needs two or more")
    return x, y


def _taps(rate_hz: float, max_range_m: float) -> tuple[float, Taps]:
    """The range of one sample of delay, and the taps that reach `max_range_m`."""
    sample_m = LIGHT_MPS / 2 / checks.number("rate_hz", rate_hz, 1e3, 1e11)
    farthest = checks.positive("max_range_m", max_range_m, _MAX_DELAY * sample_m)
    return sample_m, Taps.up_to(farthest / sample_m)


def _correlate(x: Samples, y: Samples, taps: Taps) -> Correlations:
    if silent := np.flatnonzero([not any(map(np.any, row)) for row in y.swapaxes(0, 1)]).tolist():
        raise BlindError(f"radar element {silent[0]} hears nothing at all, not even noise")
    return correlate(x[:1] if all(np.array_equal(x[0], row) for row in x[1:]) else x, y, taps)


def _checked_background(background: object, block: Correlations) -> Correlations:
    if not isinstance(background, Correlations):
        raise InputError(f"background must come from empty_room, not be {brief(background)}")
    if background.cross.shape != (1, *block.cross.shape[1:]):
        raise InputError("the background is of other elements, antennas, rate or max_range_m")
    return background


def _targets(
    pursuit: Pursuit, sample_m: float, turn_mps: float
) -> tuple[list[Detection], list[str]]:
    fit, geometry = pursuit.fit, pursuit.geometry
    if fit is None:
        return [], screen(pursuit, np.empty(0), sample_m)[1]
    errors = fit.errors(pursuit.precisions(fit.energies), pursuit.noise)
    kept, warnings = screen(pursuit, errors, sample_m)
    sines = np.clip(geometry.folded(fit.parameters[:, SINE]), -1, 1)
    delays = np.maximum(fit.parameters[:, DELAY], 0)
    # The fit's phases are those at the array's centre, and a speed is from the first antenna.
    to_first = sum(slopes[0].imag for slopes in geometry.slopes())
    turns = fit.parameters[:, TURN] + to_first * fit.parameters[:, SINE_RATE]
    sizes, cosines = np.abs(fit.amplitudes), np.sqrt(np.maximum(1 - sines**2, errors[:, SINE]))
    targets = [
        Detection(
            angle_deg=math.degrees(math.asin(sines[k])),
            delay_samples=float(delays[k]),
            level_db=20 * math.log10(sizes[k] / sizes[kept].max()),
            range_m=float(delays[k]) * sample_m,
            speed_mps=float(turns[k]) * turn_mps,
            snr_db=10 * math.log10(fit.energies[k] / pursuit.noise),
            angle_error_deg=math.degrees(errors[k, SINE] / cosines[k]),
            range_error_m=float(errors[k, DELAY]) * sample_m,
            speed_error_mps=float(errors[k, TURN]) * -turn_mps,
        )
        for k in kept
    ]
    return targets, warnings


def _map(pursuit: Pursuit, sample_m: float, turn_mps: float) -> RangeSpeedMap:
    grid = pursuit.grid
    inside = grid.delays <= grid.most_delay
    over_noise = pursuit.first_energies / pursuit.noise_towards(grid.sines)[:, None]
    return RangeSpeedMap(
        ranges_m=grid.delays[inside] * sample_m,
        speeds_mps=grid.turns[::-1] * turn_mps,
        snr_db=10 * np.log10(np.maximum(over_noise.max(axis=1), 1))[::-1, inside].T,
        threshold_db=10 * math.log10(pursuit.threshold),
    )
