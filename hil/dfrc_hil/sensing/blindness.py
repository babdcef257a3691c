"""Why the radar may not see, and the signs of it that show before any search."""

import math

import numpy as np

from dfrc import Scenario
from dfrc.core.arrays import Real
from dfrc_hil.sensing.correlation import Correlations, Samples, Taps
from dfrc_hil.sensing.search import UNLIT
from dfrc_hil.sensing.targets import BlindError

MIN_BURSTS = 4
UNCALIBRATED = "its chains are not calibrated; run dfrc calibrate with the same settings"
CLIPPED = "an ADC clips; lower --rx-gain-db or --tx-gain-db"
UNSTEADY_LEAK = (
    "the leak from TX to RX is too strong to remove, since it changes from burst to burst; "
    "isolate the antennas better, or lower --tx-gain-db"
)
CHANGED_LEAK = "the leak from TX to RX is not as it was in the empty room, or does not stay so"
CHANGED_ROOM = "the room is not quite as it was when empty, which hides weak still targets"
DROWNING_LEAK = "the leak or the clutter is too strong to remove down to the noise"
UNEXPLAINED = (
    "some echoes fit no target, and may hide others: too much moves, or something moves unevenly, "
    "or beyond the ranges and speeds that are searched"
)
MISCALIBRATED = (
    "the strongest echo fits no direction, so the array's calibration does not hold; "
    "run dfrc calibrate"
)
# This many samples of a burst at its very peak, and fewer just below, are a converter's limit.
_PILE = 8
_WALKING_MPS = 1.0


def check_clipping(heard: Samples) -> None:
    for burst in heard:
        rails = np.abs(np.ascontiguousarray(burst).view(burst.real.dtype))
        peaks = rails.max(axis=1, keepdims=True)
        # The lowest word is one step further from zero than the highest.
        for row, at_peak, peak in zip(rails, rails >= 0.999 * peaks, peaks, strict=True):
            pile = np.count_nonzero(at_peak)
            if pile >= _PILE and 0 < np.count_nonzero(row >= 0.98 * peak) - pile < pile:
                raise BlindError(CLIPPED)


def check_length(times_s: Real, samples: int, antennas: int, taps: Taps, least_s: float) -> None:
    """`least_s` is how long the fastest target takes to turn its echo once."""
    bursts, span_s = len(times_s), float(np.ptp(times_s))
    if bursts < MIN_BURSTS or span_s < least_s:
        raise BlindError(
            f"the block is too short to tell moving from still: it has {bursts} "
            f"burst{'s' * (bursts != 1)} in {1e3 * span_s:.3g} ms, and needs {MIN_BURSTS} in "
            f"{1e3 * least_s:.3g} ms at least"
        )
    if samples < (least := max(4, math.ceil(10 * antennas / bursts)) * taps.count):
        raise BlindError(
            f"the bursts are too short to fit the clutter: {samples} samples of the {least} needed"
        )


def unlit_beams(block: Correlations, scenario: Scenario) -> list[str]:
    """A sentence if some of the scenario's beams got no power."""
    sent = block.covariances.sum(axis=0)
    if not (total := np.trace(sent).real):
        raise BlindError("no power was sent in any direction")
    angles = np.array(scenario.targets_deg, dtype=np.float64)
    towards = scenario.steering(angles).conj()
    unlit = angles[np.vecdot(towards, towards @ sent.T).real <= UNLIT * total]
    names = ", ".join(f"{angle:g}" for angle in unlit)
    return [f"no power was sent towards {names} degrees, so nothing shows there"] * bool(names)


def slow_search(searched_mps: float, asked_mps: float) -> list[str]:
    """A sentence if the search ends below a walker's pace, and below what was asked."""
    text = f"these bursts tell speeds apart only up to {searched_mps:.2g} m/s; take them faster"
    return [text] * bool(searched_mps < min(_WALKING_MPS, 0.99 * asked_mps))
