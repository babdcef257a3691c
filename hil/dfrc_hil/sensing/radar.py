"""The radar receiver: echoes, range compression, angle spectra, peaks and detection.

One array transmits and receives. A target of amplitude beta at angle theta, n' samples away,
returns y[n] = beta a^* a^H x[n - n'] (Liu et al.). The block X is M x N and repeats, as a cyclic
buffer does, so a delay is a rotation and the received block Y is M x N too.

    cell = range_bin(received, waveform, delay=20)
    angles_deg, amplitudes = find_peaks(scenario, cell, count=3)
    present = glrt(scenario, cell, angles_deg, noise_power) > glrt_threshold(1e-4)
"""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dfrc import InputError, Scenario
from dfrc.core import checks
from dfrc.core.arrays import Complex, Real
from dfrc.core.loss import PAPER_GRID_DEG

# Added to the diagonal of Ryy, relative to its mean, so that a noiseless echo has a spectrum.
_LOADING = 1e-12
# A direction with less than this share of the transmitted power is unlit: its amplitude is zero.
_UNLIT = 1e-12
# Each zoom narrows a peak tenfold: from the grid's 0.1 degrees to 0.0001.
_ZOOM_DEG = np.outer([0.1, 0.01, 0.001], np.linspace(-1, 1, 21))


class Target(NamedTuple):
    """A point target. Its delay, in samples, is its range bin."""

    delay: int
    angle_deg: float
    amplitude: complex = 1.0


class RangeBin(NamedTuple):
    """All that the spectra and the test need of one range bin: three M x M matrices, and N."""

    #: Y X^H / N, with X delayed to the bin. Leading axes hold separate looks.
    cross: Complex
    #: Ryy = Y Y^H / N.
    received: Complex
    #: Rxx = X X^H / N.
    sent: Complex
    samples: int


def echoes(
    scenario: Scenario,
    waveform: ArrayLike,
    targets: Iterable[Target],
    noise_power: float = 0.0,
    seed: int | np.random.Generator | None = None,
) -> Complex:
    """Y, M x N: the targets' returns of the M x N `waveform`, in white complex Gaussian noise."""
    sent = _block("waveform", waveform)
    _check_antennas(scenario, sent)
    received = np.zeros_like(sent)
    for delay, angle_deg, amplitude in targets:
        back = scenario.steering(checks.number("a target's angle_deg", angle_deg, -90, 90)).conj()
        shift = checks.count("a target's delay", delay, 0, sent.shape[1] - 1)
        received += np.outer(amplitude * back, np.roll(back @ sent, shift))
    if checks.number("noise_power", noise_power, 0):
        pairs = np.random.default_rng(seed).standard_normal((*sent.shape, 2))
        received += math.sqrt(noise_power / 2) * pairs.view(np.complex128)[..., 0]
    return received


def range_bin(received: ArrayLike, waveform: ArrayLike, delay: int = 0) -> RangeBin:
    """Range compression for one bin: correlate Y with X delayed by `delay` samples."""
    y, x = _blocks(received, waveform)
    samples = x.shape[1]
    x = np.roll(x, checks.count("delay", delay, 0, samples - 1), axis=1)
    x_h = x.conj().T
    return RangeBin(y @ x_h / samples, y @ y.conj().T / samples, x @ x_h / samples, samples)


def range_profile(
    scenario: Scenario, received: ArrayLike, waveform: ArrayLike, angles_deg: ArrayLike
) -> Complex:
    """Range compression for all bins: the least-squares amplitude towards each angle.

    The delay, 0 to N - 1, is a new last axis.
    """
    y, x = _blocks(received, waveform)
    _check_antennas(scenario, x)
    steering = _steering(scenario, angles_deg)
    heard, field = steering @ y, steering.conj() @ x
    correlation = np.fft.ifft(np.fft.fft(heard) * np.fft.fft(field).conj())
    energy = _lit((np.abs(field) ** 2).sum(axis=-1, keepdims=True), float(np.vdot(x, x).real))
    profile: Complex = correlation / (scenario.antennas * energy)
    return profile


def least_squares_spectrum(
    scenario: Scenario, cell: RangeBin, angles_deg: ArrayLike | None = None
) -> Complex:
    """beta(theta) = a^T Y X^H a / (N M a^H Rxx a). Default angles: -90 to 90 in steps of 0.1."""
    _check_antennas(scenario, cell.sent)
    a = _steering(scenario, angles_deg)
    return _form(a, cell.cross, a) / (scenario.antennas * _illumination(a, cell))


def capon_spectrum(
    scenario: Scenario, cell: RangeBin, angles_deg: ArrayLike | None = None
) -> Complex:
    """beta(theta) = a^T Ryy^-1 Y X^H a / (N (a^T Ryy^-1 a^*) (a^H Rxx a)), for one look.

    Its peaks are far narrower than those of least squares, so it needs a well calibrated array.
    """
    _check_antennas(scenario, cell.sent)
    size = scenario.antennas
    if cell.samples < size:
        raise InputError(f"Capon needs at least {size} samples, one an antenna, not {cell.samples}")
    level = np.trace(cell.received).real / size or 1.0
    inverse = np.linalg.inv(cell.received / level + _LOADING * np.eye(size))
    a = _steering(scenario, angles_deg)
    weights = a @ inverse
    gain = np.vecdot(a, weights).real
    spectrum: Complex = _form(weights, cell.cross, a) / (gain * _illumination(a, cell))
    return spectrum


def find_peaks(
    scenario: Scenario,
    cell: RangeBin,
    count: int,
    spectrum: Callable[[Scenario, RangeBin, Real | None], Complex] = capon_spectrum,
) -> tuple[Real, Complex]:
    """The angles, in rising order, and the amplitudes of the `count` highest peaks of a spectrum.

    Angles are refined to 0.0001 degrees. A spectrum with fewer peaks gives fewer.
    """
    count = checks.count("count", count)
    height = np.pad(np.abs(spectrum(scenario, cell, None)), 1)
    tops = np.flatnonzero((height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:]))
    # A narrow peak can fall between grid angles, so spare ones are refined before the ranking.
    angles = PAPER_GRID_DEG[tops[np.argsort(-height[tops + 1])[: 2 * count]]]
    rows = np.arange(len(angles))
    for offsets in _ZOOM_DEG:
        nearby = np.clip(angles[:, None] + offsets, -90, 90)
        values = spectrum(scenario, cell, nearby.ravel()).reshape(nearby.shape)
        best = np.abs(values).argmax(axis=1)
        angles, amplitudes = nearby[rows, best], values[rows, best]
    kept = np.argsort(-np.abs(amplitudes))[:count]
    kept = kept[np.argsort(angles[kept])]
    return angles[kept], amplitudes[kept]


def glrt(
    scenario: Scenario, cell: RangeBin, angles_deg: ArrayLike | None, noise_power: float
) -> Real:
    """T = 2 |a^T Y X^H a|^2 / (noise M N a^H Rxx a), for one target in white noise of known power.

    T is chi-squared with two degrees of freedom, and with `noncentrality` if the target is there.
    """
    amplitude = least_squares_spectrum(scenario, cell, angles_deg)
    power: Real = np.abs(amplitude) ** 2
    return power * noncentrality(scenario, cell, angles_deg, noise_power)


def noncentrality(
    scenario: Scenario,
    cell: RangeBin,
    angles_deg: ArrayLike | None,
    noise_power: float,
    amplitude: complex = 1.0,
) -> Real:
    """2 |beta|^2 M N a^H Rxx a / noise: twice the target's SNR after matched filtering."""
    _check_antennas(scenario, cell.sent)
    a = _steering(scenario, angles_deg)
    power = np.maximum(_form(a.conj(), cell.sent, a).real, 0)
    gain = 2 * abs(amplitude) ** 2 * scenario.antennas * cell.samples
    shift: Real = gain * power / checks.positive("noise_power", noise_power)
    return shift


def glrt_threshold(false_alarm: float) -> float:
    """The level that `glrt` passes with probability `false_alarm` in noise alone."""
    return -2 * math.log(checks.positive("false_alarm", false_alarm, 1))


def detection_probability(noncentrality: ArrayLike, false_alarm: float) -> Real:
    """The chance that `glrt` passes its threshold: Marcum's Q function."""
    from scipy.special import chndtr

    threshold = glrt_threshold(false_alarm)
    # Past this the answer is 1 to the last bit, and the series is slow.
    shift = np.minimum(checks.reals("noncentrality", noncentrality, 0), 4 * threshold + 400)
    return np.asarray(1 - chndtr(threshold, 2, shift), dtype=np.float64)


def _form(left: Complex, matrix: Complex, right: Complex) -> Complex:
    """left^T matrix right, for each vector along the last axis."""
    value: Complex = np.einsum("...m,...m->...", left @ matrix, right)
    return value


def _illumination(steering: Complex, cell: RangeBin) -> Real:
    return _lit(_form(steering.conj(), cell.sent, steering).real, np.trace(cell.sent).real)


def _lit(power: Real, total: float) -> Real:
    return np.where(power > _UNLIT * total, power, np.inf)


def _steering(scenario: Scenario, angles_deg: ArrayLike | None) -> Complex:
    if angles_deg is None:
        return _grid_steering(scenario)
    return scenario.steering(checks.reals("angles_deg", angles_deg, -90, 90))


@lru_cache(maxsize=4)
def _grid_steering(scenario: Scenario) -> Complex:
    return scenario.steering(PAPER_GRID_DEG)


def _block(name: str, value: ArrayLike) -> Complex:
    block = checks.numeric_array(name, value, "cfiu").astype(np.complex128, copy=False)
    if block.ndim != 2 or not block.size:
        raise InputError(f"{name} must be antennas x samples, not of shape {block.shape}")
    if not np.isfinite(block.sum()):
        raise InputError(f"{name} must be finite")
    return block


def _blocks(received: ArrayLike, waveform: ArrayLike) -> tuple[Complex, Complex]:
    y, x = _block("received", received), _block("waveform", waveform)
    if y.shape != x.shape:
        raise InputError(f"received has shape {y.shape}, but waveform has shape {x.shape}")
    return y, x


def _check_antennas(scenario: Scenario, rows: Complex) -> None:
    scenario.require_line("the radar")
    if len(rows) != scenario.antennas:
        raise InputError(
            f"waveform has {len(rows)} antennas (rows), but the scenario has {scenario.antennas}"
        )
