"""Which of the fitted echoes are targets, and whether the fit as a whole can be believed."""

import math

import numpy as np
from numpy.typing import NDArray

from dfrc.core.arrays import Real
from dfrc_hil.sensing import blindness
from dfrc_hil.sensing.echoes import DELAY, SINE, TURN, Fit
from dfrc_hil.sensing.pursuit import MAIN_LOBE, SAME_PLACE_DB, Pursuit
from dfrc_hil.sensing.targets import BlindError

#: What changes nearer than this is the leak itself.
LEAK_RANGE_M = 0.75
#: The share of the strongest echo that may fit no angle: chains off by about 10 degrees rms.
MAX_MISMATCH = 0.015
# What is left at the leak's delay may be this many times the noise, or this share of the targets.
_LEAK_OVER_NOISE, _LEAK_OVER_TARGETS = 0.3, 0.1
# Echoes less than this arc apart are one target that is not quite a point.
_SAME_TARGET = 0.3
# A place is restless if its own noise is this many times the rest's.
_RESTLESS = 2.5
# Among many echoes in one place, a target has this share of their energy.
_PREVAILS = 0.6


def screen(pursuit: Pursuit, errors: Real, sample_m: float) -> tuple[list[int], list[str]]:
    """The targets among the echoes, strongest first, and why there may be others.

    Args:
        errors: The standard deviations of the echoes' parameters.
    """
    fit, clutter = pursuit.fit, pursuit.clutter
    excess, count = _left_at_leak(pursuit)
    kept: list[int] = []
    explained = 0.0
    if fit is not None:
        ranges = (fit.parameters[:, DELAY] + errors[:, DELAY]) * sample_m
        at_leak = (ranges < LEAK_RANGE_M) & clutter.has_leak
        strongest = fit.energies.argmax()
        is_off = pursuit.mismatches()[strongest] > MAX_MISMATCH * fit.energies[strongest]
        is_off &= (
            fit.energies[strongest] > 4 * pursuit.threshold * _local_noise(pursuit, fit)[strongest]
        )
        if is_off and not (clutter.has_leak and ranges[strongest] < 2 * LEAK_RANGE_M):
            raise BlindError(blindness.MISCALIBRATED)
        excess += fit.gains[at_leak].sum()
        is_real = _is_inside(pursuit, fit, errors, sample_m) & ~at_leak
        is_real &= fit.energies >= _least_energies(pursuit, fit, excess)
        apart = np.linalg.norm(pursuit.arcs(fit.parameters), axis=2)
        for k in np.argsort(-fit.energies):
            if is_real[k] and (apart[k, kept] > _SAME_TARGET).all():
                kept.append(int(k))
        explained = fit.energies[kept].sum()

    restless = _restless_delay(pursuit, explained)
    allowed = _LEAK_OVER_NOISE * count * pursuit.noise + _LEAK_OVER_TARGETS * explained
    is_leak_restless = clutter.has_leak and restless is not None and abs(restless) < 0.5
    if clutter.hides_noise(pursuit.noise):
        return kept, [blindness.DROWNING_LEAK]
    if excess > allowed or (is_leak_restless and not kept):
        has_background = not pursuit.geometry.present.all()
        raise BlindError(blindness.CHANGED_LEAK if has_background else blindness.UNSTEADY_LEAK)
    return kept, [blindness.UNEXPLAINED] * (restless is not None or pursuit.is_cut_short)


def _restless_delay(pursuit: Pursuit, explained: float) -> float | None:
    """Where much more is left than at other delays, which noise would not do."""
    by_tap = (np.abs(pursuit.remainder) ** 2).sum(axis=(0, 1, 2))
    is_uneven = by_tap.max() > (3 + 50 / math.sqrt(pursuit.clutter.noise_samples)) * by_tap.min()
    matters = pursuit.threshold * pursuit.noise > explained * 10 ** (-SAME_PLACE_DB / 10)
    delay = float(pursuit.clutter.block.taps.delays[by_tap.argmax()])
    return delay if is_uneven and matters else None


def _is_inside(pursuit: Pursuit, fit: Fit, errors: Real, sample_m: float) -> NDArray[np.bool_]:
    """Within the search, and no sidelobe of something beyond it."""
    grid, (_, delays, turns) = pursuit.grid, fit.parameters[:, :3].T
    reach = np.minimum(3 * errors[:, DELAY], 1) + 0.5 / sample_m
    arcs = pursuit.arcs(fit.parameters)
    in_line = (np.hypot(arcs[..., SINE], arcs[..., TURN]) < _SAME_TARGET) & (
        fit.energies > 0.1 * fit.energies[:, None]
    )
    is_far = (in_line & (delays > grid.most_delay + reach)).any(axis=1) | (in_line.sum(axis=1) > 3)
    is_fast = np.abs(turns) > grid.turns[-1] + 3 * errors[:, TURN] + 0.1
    # What moves too fast or unevenly leaves many echoes in one place, none of which prevails.
    here = np.hypot(arcs[..., SINE], arcs[..., DELAY]) < _SAME_TARGET
    is_fast |= (here.sum(axis=1) > 3) & (fit.gains < _PREVAILS * (here @ fit.gains))
    return np.asarray(~(is_far | is_fast) & (delays > -reach - 1 / sample_m))


def _least_energies(pursuit: Pursuit, fit: Fit, excess: float) -> Real:
    """What a ghost may have at each echo: of the leak's `excess`, of others, or of its place."""
    present, (_, delays, turns) = pursuit.geometry.present, fit.parameters[:, :3].T
    # A leak that wobbles spreads over all speeds. One that has changed stands still.
    share = np.where(
        (np.abs(turns) < MAIN_LOBE) & (not present.all()), 1, pursuit.threshold / len(present)
    )
    by_leak = excess * share * (np.abs(delays) * pursuit.grid.bandwidth < MAIN_LOBE)
    floors = pursuit.floor(fit.parameters[:, SINE]).T
    by_echoes = [
        np.interp(turn, pursuit.grid.turns, row) for turn, row in zip(turns, floors, strict=True)
    ]
    by_place = max(pursuit.threshold, len(present)) * _local_noise(pursuit, fit)
    least: Real = np.max([by_leak, by_echoes, by_place], axis=0)
    return least


def _local_noise(pursuit: Pursuit, fit: Fit) -> Real:
    """The power left over the bursts at each echo's own place, or zero where that is usual."""
    block, geometry = pursuit.clutter.block, pursuit.geometry
    receive, transmit = geometry.vectors(fit.parameters[:, SINE])
    paths = pursuit.remainder @ block.taps.weights(fit.parameters[:, DELAY])[0].T
    left = np.einsum("brmk,kr,km->bk", paths, receive.conj(), transmit.conj())
    sent = np.tensordot(geometry.present, block.covariances, 1)
    lit = geometry.elements * np.vecdot(transmit, transmit @ sent.T).real
    noise = geometry.present @ np.abs(left) ** 2 / lit
    return np.where(noise > _RESTLESS * pursuit.noise_towards(fit.parameters[:, SINE]), noise, 0)


def _left_at_leak(pursuit: Pursuit) -> tuple[float, int]:
    """The energy beyond the noise's at and about delay zero, and its degrees of freedom."""
    block = pursuit.clutter.block
    if not pursuit.clutter.has_leak:
        return 0.0, 0
    bursts, elements, antennas, _ = block.cross.shape
    shapes = np.stack(block.taps.weights(0.0))
    by_lag = np.zeros((block.auto.shape[-1], 2, 2))
    np.add.at(by_lag, block.lags, np.einsum("il,jk->lkij", shapes, shapes))
    grams = np.tensordot(block.auto, by_lag, 1).transpose(0, 1, 3, 2, 4)
    values, vectors = np.linalg.eigh(grams.reshape(bursts, 2 * antennas, -1))
    used = values > 1e-4 * values[:, -1:]
    left = (pursuit.remainder @ shapes.T).reshape(bursts, elements, -1) @ vectors.conj()
    energy = float(((np.abs(left) ** 2).sum(axis=1)[used] / values[used]).sum())
    count = int(used.sum()) * elements
    return max(energy - (count + 4 * math.sqrt(count)) * pursuit.noise, 0), count
