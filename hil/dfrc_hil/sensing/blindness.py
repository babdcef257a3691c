"""Signs that the radar cannot see. Each check raises a `BlindError` that names the cause."""

import math

import numpy as np

from dfrc import Scenario
from dfrc.core.arrays import Complex, Real
from dfrc_hil.sensing.correlation import Correlations, Samples, Taps
from dfrc_hil.sensing.echoes import DELAY, TURN
from dfrc_hil.sensing.pursuit import Pursuit
from dfrc_hil.sensing.search import UNLIT
from dfrc_hil.sensing.targets import BlindError

MIN_BURSTS = 4
CLIPPED = "an ADC clips; lower --rx-gain-db or --tx-gain-db"
UNSTEADY_LEAK = (
    "the leak from TX to RX is too strong to remove, since it changes from burst to burst; "
    "isolate the antennas better, or lower --tx-gain-db"
)
MISCALIBRATED = (
    "the strongest echo fits no direction, so the array's calibration does not hold; "
    "run dfrc calibrate"
)
#: The share of the strongest echo that may lie off the array's response: about 10 degrees rms.
MAX_MISMATCH = 0.03
# This many samples of a burst at its very peak, and fewer just below, are a converter's limit.
_PILE = 8
# What is left at the leak's delay may be this many times the noise, or this share of the echoes.
_LEAK_OVER_NOISE, _LEAK_OVER_ECHOES = 1.3, 0.1


def check_clipping(heard: Samples) -> None:
    for burst in heard:
        rails = np.abs(np.ascontiguousarray(burst).view(burst.real.dtype))
        peaks = rails.max(axis=1, keepdims=True)
        # The lowest word is one step further from zero than the highest.
        piles = np.count_nonzero(rails >= 0.999 * peaks, axis=1)
        for row in np.flatnonzero(piles >= _PILE):
            below = np.count_nonzero(rails[row] >= 0.98 * peaks[row]) - piles[row]
            if 0 < below < piles[row]:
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
            f"the bursts are too short to fit the clutter: {samples} samples, and {least} are needed"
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


def check_leak(pursuit: Pursuit) -> None:
    """Whether more than noise is left at the leak's own delay, whatever the antennas' gains."""
    block = pursuit.clutter.block
    if not pursuit.clutter.has_leak:
        return
    shapes = np.stack(block.taps.weights(0.0))
    by_lag = np.zeros((block.auto.shape[-1], 2, 2))
    np.add.at(by_lag, block.lags, np.einsum("il,jk->lkij", shapes, shapes))
    grams = np.tensordot(block.auto, by_lag, 1).transpose(0, 1, 3, 2, 4)
    bursts, elements, antennas, _ = block.cross.shape
    left = (pursuit.remainder @ shapes.T).reshape(bursts, elements, -1)
    energy, count = _energy(grams.reshape(bursts, 2 * antennas, -1), left)
    explained = 0.0 if pursuit.fit is None else pursuit.fit.explained
    allowed = max(_LEAK_OVER_NOISE * count, count + 6 * math.sqrt(count)) * pursuit.noise
    if energy > allowed + _LEAK_OVER_ECHOES * explained:
        raise BlindError(UNSTEADY_LEAK)


def mismatch(pursuit: Pursuit) -> float:
    """The energy at the strongest echo's delay and speed that neither echoes nor noise explain."""
    fit, block, geometry = pursuit.fit, pursuit.clutter.block, pursuit.geometry
    assert fit is not None
    strongest = fit.parameters[fit.energies.argmax()]
    turning = geometry.present * np.exp(-1j * strongest[TURN] * geometry.times)
    left = np.tensordot(turning, pursuit.remainder @ block.taps.weights(strongest[DELAY])[0], 1)
    energy, count = _energy(np.tensordot(geometry.present, block.covariances, 1)[None], left[None])
    return max(energy - (count + 6 * math.sqrt(count) + 10) * pursuit.noise, 0)


def local_noise(pursuit: Pursuit) -> Real:
    """For each echo, the power that is left at its own angle and delay, over the bursts."""
    fit, block, geometry = pursuit.fit, pursuit.clutter.block, pursuit.geometry
    assert fit is not None
    receive, transmit = geometry.vectors(fit.parameters[:, 0])
    paths = pursuit.remainder @ block.taps.weights(fit.parameters[:, DELAY])[0].T
    left = np.einsum("brmk,kr,km->bk", paths, receive.conj(), transmit.conj())
    sent = np.tensordot(geometry.present, block.covariances, 1)
    lit = geometry.elements * np.vecdot(transmit, transmit @ sent.T).real
    noise: Real = geometry.present @ np.abs(left) ** 2 / lit
    return noise


def _energy(grams: Complex, cross: Complex) -> tuple[float, int]:
    """The signal energy behind correlations, looks x elements x n, and its degrees of freedom."""
    values, vectors = np.linalg.eigh(grams)
    used = values > 1e-4 * values[:, -1:]
    parts = (np.abs(cross @ vectors.conj()) ** 2).sum(axis=1)
    return float((parts[used] / values[used]).sum()), int(used.sum()) * cross.shape[1]
