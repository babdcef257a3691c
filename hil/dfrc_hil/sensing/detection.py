"""Find targets by angle, range and speed in bursts of any cyclic waveform."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dfrc import InputError, Scenario
from dfrc.core import checks
from dfrc.core.errors import brief
from dfrc_hil.sensing import blindness
from dfrc_hil.sensing.correlation import Correlations, Samples, Taps, correlate
from dfrc_hil.sensing.still import DYNAMIC_RANGE_DB, FALSE_ALARM, find_targets
from dfrc_hil.sensing.survey import Survey
from dfrc_hil.sensing.targets import LIGHT_MPS, BlindError, Detection, Detections

__all__ = ["DYNAMIC_RANGE_DB", "FALSE_ALARM", "Detection", "detect", "empty_room", "find_targets"]

#: The default chance that a block without a target reports one.
BLOCK_FALSE_ALARM = 1e-3
MAX_RANGE_M = 45.0
MAX_SPEED_MPS = 6.0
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

    # An echo that turns by more than half within a burst is mostly lost.
    limit = min(fastest, wavelength * rate_hz / (4 * y.shape[2]))
    survey = Survey(scenario.positions, times, wavelength, sample_m, max_range_m, limit, chance)
    found = survey.run(block)
    if background is not None:
        found = survey.with_still(found, block.joined(_checked_background(background, block)))
    found.warnings[:0] = warnings + blindness.slow_search(found.map.speeds_mps[-1], fastest)
    if found.warnings and not found:
        raise BlindError(found.warnings[0])
    highest = max((target.level_db for target in found), default=0)
    found[:] = [replace(target, level_db=target.level_db - highest) for target in found]
    return found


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
