"""The matched filter on a grid of angles, delays and Doppler shifts, and its threshold.

Distances are arcs between unit echoes, in radians: two echoes an arc d apart correlate as cos d.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfrc.core.arrays import Complex, Real
from dfrc_hil.sensing.clutter import Clutter
from dfrc_hil.sensing.correlation import TAP_MARGIN, Taps
from dfrc_hil.sensing.echoes import Geometry, NoAngle

#: The arc between neighbours on each axis. A peak between them loses 0.8 dB at most.
STEP = 0.5
#: A direction with less than this share of the mean power is not searched.
UNLIT = 1e-4
# Two Doppler shifts are ambiguous if their echoes share this much of their energy.
_AMBIGUOUS = 0.8
# Uneven times are trusted up to this many times the Nyquist shift of their mean spacing.
_MOST_FOLDS = 8
# A shift that keeps less of its energy through the clutter's removal counts as standing still.
_STILL = 1e-3
_LEAST_DELAYS = 16
_GUARD = TAP_MARGIN - 0.6
# Grid points on each side of a burst in the non-uniform FFT: an error under 1e-4.
_SPREAD = 5


class Doppler:
    """Sums of values[b] exp(-j turn s[b]) for turns `STEP` apart: a non-uniform FFT."""

    def __init__(self, times: Real, most_turn: float, step: float = STEP) -> None:
        from scipy import fft, sparse

        half = math.ceil(most_turn / step)
        self._index = np.arange(-half, half + 1)
        self.turns: Real = np.linspace(-most_turn, most_turn, len(self._index))
        size = fft.next_fast_len(max(2 * len(self._index), 4 * _SPREAD))
        places = times * (most_turn / half) * size / (2 * np.pi)
        near = np.rint(places).astype(int)[:, None] + np.arange(-_SPREAD, _SPREAD + 1)
        sharpness = 0.75 * np.pi / _SPREAD
        weights = np.exp(-sharpness * (near - places[:, None]) ** 2)
        where = (near.ravel() % size, np.arange(len(times)).repeat(near.shape[1]))
        self._spread = sparse.csr_array((weights.ravel(), where), (size, len(times)), np.float32)
        undo = np.exp((np.pi * self._index / size) ** 2 / sharpness)
        self._undo = (undo[:, None] * math.sqrt(sharpness / np.pi)).astype(np.float32)

    def __call__(self, values: NDArray[Any]) -> Complex:
        """The first axis goes from bursts to turns, in the precision that the values have."""
        from scipy import fft

        rails = np.ascontiguousarray(values).reshape(len(values), -1).view(values.real.dtype)
        spectrum = fft.fft((self._spread @ rails).view(values.dtype), axis=0, overwrite_x=True)
        sums: Complex = spectrum[self._index]
        sums *= self._undo
        return sums.reshape(-1, *values.shape[1:])


def unambiguous_turn(times: Real, wanted: float) -> float:
    """`wanted`, or half the first shift at which these times repeat themselves."""
    wanted = min(wanted, _MOST_FOLDS * np.pi * (len(times) - 1) / float(np.ptp(times)))
    doppler = Doppler(times, 2 * wanted + 2, STEP / 4)
    ahead = doppler.turns >= 0
    alike = np.abs(doppler(np.full(len(times), 1 / len(times), complex))[ahead]) ** 2 > _AMBIGUOUS
    lobes = np.flatnonzero(alike[1:] & ~alike[:-1])
    return min(wanted, doppler.turns[ahead][lobes[0]] / 2) if lobes.size else wanted


class Grid:
    """Its cells are turns x sines x delays."""

    def __init__(
        self, clutter: Clutter, geometry: Geometry, most_delay: float, most_turn: float
    ) -> None:
        block = clutter.block
        self._present = geometry.present
        sent = block.covariances * geometry.present[:, None, None]
        self.sines, angle_arc = _sines(geometry, sent.sum(axis=0))
        self.receive, transmit = geometry.vectors(self.sines)
        pairs = self.receive[:, :, None] * transmit[:, None]
        self._pairs = pairs.reshape(len(pairs), -1).conj()

        #: The mean arc for one unit of sine.
        self.aperture = angle_arc / float(np.ptp(self.sines))
        #: The arc for one sample of delay: 2 pi times the spectrum's standard deviation.
        self.bandwidth = _bandwidth(np.einsum("bmmk,b->k", block.auto, self._present)[block.lags])
        delay_arc = self.bandwidth * most_delay
        self.most_delay = most_delay
        inside = np.linspace(0, most_delay, max(int(delay_arc / STEP) + 2, _LEAST_DELAYS))
        #: The last few lie beyond the search, to catch what would send range sidelobes into it.
        self.delays = np.append(inside, most_delay + np.linspace(0, _GUARD, 5)[1:])
        self._taps = block.taps.weights(self.delays)[0]

        self.doppler = Doppler(geometry.times, most_turn)
        self.turns = self.doppler.turns
        # The clutter's removal, as if the bursts differed only in their antennas' covariance.
        shifted = self.doppler(sent)
        inverse = np.linalg.pinv(block.covariances.sum(axis=0), 1e-9, hermitian=True)
        kept = sent.sum(axis=0) - shifted @ inverse @ shifted.conj().mT
        energy = np.vecdot(transmit, transmit @ kept.mT).real
        lit = np.vecdot(transmit, transmit @ sent.sum(axis=0).T).real
        seen = (energy > _STILL * lit) & (lit > UNLIT * np.trace(sent.sum(axis=0)).real)
        by_turn = np.divide(1 / geometry.elements, energy, np.zeros_like(energy), where=seen)
        by_delay = 1 / np.maximum(1 - clutter.likeness(self.receive, transmit, self._taps), 0.02)
        self._scale = by_turn[:, :, None] * by_delay
        self.no_angle = NoAngle(geometry, sent.sum(axis=0))
        self._arcs = (angle_arc, delay_arc, 2 * most_turn)

    def energies(self, remainder: Complex) -> Real:
        """What a lone echo in each cell would explain."""
        bursts, taps = len(remainder), remainder.shape[-1]
        by_angle = self._pairs @ remainder.reshape(bursts, -1, taps)
        # Single precision is enough once the clutter is gone, but its range may not be.
        size = float(np.linalg.norm(by_angle)) or 1.0
        by_angle *= self._present[:, None, None] / size
        by_delay = (by_angle.reshape(-1, taps) @ self._taps.T).astype(np.complex64)
        sums = self.doppler(by_delay.reshape(bursts, len(self.sines), -1))
        energies: Real = np.abs(sums) ** 2 * self._scale
        energies *= size**2
        return energies

    def threshold(self, false_alarm: float) -> float:
        """The energy over the noise that noise alone passes somewhere with this chance.

        The chance is the mean Euler characteristic of a chi-squared field over the searched box,
        which counts the peaks between the cells too.
        """
        a, b, c = self._arcs
        level = base = -math.log(-math.log1p(-false_alarm))
        for _ in range(20):
            root = math.sqrt((level := max(level, 2)) / math.pi)
            edges = (a + b + c) * root
            faces = (a * b + b * c + c * a) * (level - 0.5) / math.pi
            inside = a * b * c * root * (level - 1.5) / math.pi
            level = base + math.log(1 + edges + faces + inside)
        return level


def _sines(geometry: Geometry, sent: Complex) -> tuple[Real, float]:
    """Sines of angles about `STEP` apart, and their whole arc. Beside a null they crowd."""
    edge = min(geometry.period / 2, 1)
    fine = np.linspace(-edge, edge, int(128 * edge * np.ptp(geometry.positions)) + 3)
    receive, transmit = geometry.vectors(fine)
    passed = transmit @ (sent + UNLIT * np.trace(sent) / len(sent) * np.eye(len(sent))).T
    lit = np.vecdot(transmit, passed).real
    cosines = np.abs(np.vecdot(transmit[1:], passed[:-1]) * np.vecdot(receive[1:], receive[:-1]))
    cosines /= geometry.elements * np.sqrt(lit[1:] * lit[:-1])
    arcs = np.concatenate([[0], np.arccos(np.minimum(cosines, 1)).cumsum()])
    places = np.linspace(0, arcs[-1], int(arcs[-1] / STEP) + 2)
    return np.interp(places, arcs, fine), float(arcs[-1])


def _bandwidth(gram: Complex) -> float:
    """From the Gram matrix of the taps."""
    taps = Taps(len(gram))
    echo, slope = taps.weights(taps.delays[len(gram) // 2])
    energy = (echo @ gram @ echo).real
    variance = (slope @ gram @ slope).real / energy - abs(slope @ gram @ echo / energy) ** 2
    return math.sqrt(max(float(variance), 0))
