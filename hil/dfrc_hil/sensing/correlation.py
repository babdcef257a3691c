"""From bursts to their correlations, which are all that detection needs of them.

An element hears y = sum over antennas m and taps l of h[m, l] x_m(t - delay_l). For that filter,
with A the matrix of delayed signals, a burst has `cross` = A^H y and a Gram matrix G = A^H A.
The taps are evenly spaced, so G is block Toeplitz, and `auto` holds one entry for each lag.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray

from dfrc.core.arrays import Complex, Real

Samples = NDArray[np.complexfloating]

#: In samples. Taps this close give any delay between them to about -90 dB, over the whole band.
TAP_SPACING = 0.6
#: In samples, beyond the searched delays on each side.
TAP_MARGIN = 2.4
_LEAST_TAPS = 17
# This many complex numbers stay in the cache while they are multiplied and summed.
_CHUNK = 1 << 15
_SUB_BANDS = 32
# The error of a sum over frequency, relative to its terms.
_EXACT = 1e-14


@dataclass(frozen=True)
class Taps:
    """An odd number of delays, from -`TAP_MARGIN` samples up."""

    count: int

    @classmethod
    def up_to(cls, delay_samples: float) -> Self:
        return cls(
            max(2 * math.ceil((delay_samples / 2 + TAP_MARGIN) / TAP_SPACING) + 1, _LEAST_TAPS)
        )

    @property
    def delays(self) -> Real:
        return TAP_SPACING * np.arange(self.count, dtype=np.float64) - TAP_MARGIN

    def weights(self, delays: ArrayLike) -> tuple[Real, Real]:
        """The taps, on a new last axis, that make each delay; and their slopes by the delay."""
        turns, inverse = _interpolator(self)
        phases = np.asarray(delays)[..., None] * turns
        cos, sin = np.cos(phases), np.sin(phases)
        slopes = np.concatenate([-turns * sin, turns * cos], axis=-1)
        return np.concatenate([cos, sin], axis=-1) @ inverse, slopes @ inverse

    def to_spectrum(self, weights: Real | Complex) -> Complex:
        """The last axis, from taps to the frequencies of `Correlations.spectrum`."""
        spectrum: Complex = weights.reshape(-1, self.count) @ _transforms(self)[0]
        return spectrum.reshape(*weights.shape[:-1], -1)

    def from_spectrum(self, product: Complex) -> Complex:
        """The last axis, from a product with `Correlations.spectrum` back to taps."""
        taps: Complex = product.reshape(-1, product.shape[-1]) @ _transforms(self)[1]
        return taps.reshape(*product.shape[:-1], -1)


@lru_cache(maxsize=8)
def _transforms(taps: Taps) -> tuple[Complex, Complex]:
    """At these sizes a matrix product is faster than an FFT."""
    identity = np.eye(2 * taps.count - 1)
    return np.fft.fft(identity[: taps.count]), np.fft.ifft(identity)[:, taps.count - 1 :].copy()


@lru_cache(maxsize=8)
def _interpolator(taps: Taps) -> tuple[Real, Real]:
    """Frequencies in radians a sample, and the least-squares map from a response there to taps."""
    turns = np.pi * np.cos(np.linspace(0, np.pi / 2, taps.count + 8))
    phases = taps.delays[:, None] * turns
    return turns, np.linalg.pinv(np.hstack([np.cos(phases), np.sin(phases)]), rcond=1e-7)


@dataclass(frozen=True, eq=False)
class Correlations:
    #: Bursts x elements x antennas x taps.
    cross: Complex
    #: Bursts x antennas x antennas x lags. G[(m, l), (n, k)] is at [m, n, l - k + taps - 1].
    auto: Complex

    @property
    def taps(self) -> Taps:
        return Taps(self.cross.shape[-1])

    @cached_property
    def covariances(self) -> Complex:
        """X X^H of each burst, conjugated: the energy sent with weights w is w^H (this) w."""
        return np.ascontiguousarray(self.auto[..., self.taps.count - 1])

    @cached_property
    def lags(self) -> NDArray[np.intp]:
        """Taps x taps: the lag of each entry of a block of G."""
        index = np.arange(self.taps.count)
        return index[:, None] - index + self.taps.count - 1

    @cached_property
    def gram(self) -> Complex:
        """G summed over the bursts."""
        blocks = self.auto.sum(axis=0)[:, :, self.lags].transpose(0, 2, 1, 3)
        gram: Complex = blocks.reshape(2 * [blocks.shape[0] * blocks.shape[1]])
        return gram

    @cached_property
    def spectrum(self) -> Complex:
        """`auto` by frequency in place of lag. There, a product with G is one of antennas only."""
        return np.fft.fft(self.auto)

    def through(self, static: Complex) -> Complex:
        """The `cross` that a static filter, elements x antennas x taps, would give."""
        bursts, elements, antennas, _ = self.cross.shape
        by_frequency = self.spectrum.reshape(bursts * antennas, antennas, -1).transpose(2, 0, 1)
        passed = np.ascontiguousarray(by_frequency) @ self.taps.to_spectrum(static).T.copy()
        flat = self.taps.from_spectrum(passed.reshape(len(passed), -1).T)
        return flat.reshape(bursts, antennas, elements, -1).swapaxes(1, 2)

    def summed(self) -> "Correlations":
        """As one long burst, which is all that a static scene needs."""
        return Correlations(self.cross.sum(0, keepdims=True), self.auto.sum(0, keepdims=True))

    def joined(self, other: "Correlations") -> "Correlations":
        return Correlations(
            np.concatenate([self.cross, other.cross]), np.concatenate([self.auto, other.auto])
        )


def correlate(sent: Samples, heard: Samples, taps: Taps) -> Correlations:
    """Both are bursts x rows x samples. A `sent` of one burst was sent in all of them."""
    (bursts, elements, samples), antennas = heard.shape, sent.shape[1]
    half = taps.count // 2
    near, far = _LagSums.of(samples, half), _LagSums.of(samples, 2 * half)
    # Centring the taps makes their lags symmetric, so that the sums take a real basis.
    centre = np.exp(2j * np.pi * near.frequencies * taps.delays[half])[:, None]
    cross = np.empty((elements, antennas, taps.count, bursts), np.complex128)
    auto = np.empty((antennas, antennas, 2 * taps.count - 1, len(sent)), np.complex128)
    step = max(_CHUNK // samples, 4)
    for start in range(0, bursts, step):
        chunk = slice(start, start + step)
        if start < len(sent):
            x = _spectra(sent[chunk])
            product = np.empty_like(x[0])
            for m in range(antennas):
                x_conj = x[m].conj()
                for n in range(m, antennas):
                    auto[m, n, :, chunk] = far(np.multiply(x_conj, x[n], out=product))
                np.multiply(x_conj, centre, out=x[m])
        y = _spectra(heard[chunk])
        product = np.empty_like(y[0])
        if x.shape[2] != y.shape[2]:  # NumPy broadcasts slowly over a short last axis.
            x = x[:, :, :1].repeat(y.shape[2], axis=2)
        for r, m in np.ndindex(elements, antennas):
            cross[r, m, :, chunk] = near(np.multiply(x[m], y[r], out=product))
    upper, lower = np.triu_indices(antennas, 1)
    auto[lower, upper] = auto[upper, lower].conj()
    every = np.broadcast_to(_by_lag(auto), (bursts, *auto.shape[:3]))
    return Correlations(_by_lag(cross), np.ascontiguousarray(every))


def _spectra(bursts: Samples) -> Complex:
    """Rows x frequencies x bursts, with zeros at the Nyquist frequency to fill the sub-bands."""
    from scipy import fft

    samples = bursts.shape[2]
    by_time = bursts.astype(np.complex128, copy=False).transpose(1, 2, 0)
    spectra: Complex = fft.fft(by_time, axis=1, norm="ortho")
    if missing := -samples % _SUB_BANDS:
        spectra = np.insert(spectra, [(samples + 1) // 2] * missing, 0, axis=1)
    return np.ascontiguousarray(spectra)


class _LagSums(NamedTuple):
    """Sums over frequency, times cosines for lags 0 to `most` and then sines for 1 to `most`.

    In a sub-band these are polynomials of a low degree, so a few moments of it give them all.
    """

    #: In cycles a sample, as `_spectra` has them.
    frequencies: Real
    moments: Real
    lags: Real

    @staticmethod
    @lru_cache(maxsize=4)
    def of(samples: int, most: int) -> "_LagSums":
        width = math.ceil(samples / _SUB_BANDS)
        frequencies = np.fft.fftfreq(width * _SUB_BANDS, samples / (width * _SUB_BANDS))
        turns = 2 * np.pi * TAP_SPACING * np.arange(most + 1)
        half_band = (width - 1) / 2 / samples
        count = 2
        while (turns[-1] * half_band / 2) ** count / math.factorial(count) > _EXACT:
            count += 1
        nodes = chebyshev.chebpts1(count)
        at_bins = chebyshev.chebvander(np.linspace(-1, 1, width), count - 1)
        moments = np.linalg.solve(chebyshev.chebvander(nodes, count - 1).T, at_bins.T)
        phases = np.outer(turns, frequencies[::width, None] + half_band * (1 + nodes))
        lags = np.vstack([np.cos(phases), np.sin(phases[1:])])
        return _LagSums(np.asarray(frequencies, np.float64), np.ascontiguousarray(moments), lags)

    def __call__(self, product: Complex) -> Complex:
        rails = product.view(np.float64).reshape(_SUB_BANDS, self.moments.shape[1], -1)
        return (self.lags @ (self.moments @ rails).reshape(-1, rails.shape[2])).view(np.complex128)


def _by_lag(sums: Complex) -> Complex:
    """From cosine and sine sums with the bursts last, to rising lags with the bursts first."""
    most = sums.shape[2] // 2
    sums = np.moveaxis(sums, -1, 0)
    cos, sin = sums[..., 1 : most + 1], 1j * sums[..., most + 1 :]
    by_lag = np.concatenate([(cos - sin)[..., ::-1], sums[..., :1], cos + sin], axis=-1)
    return np.ascontiguousarray(by_lag)
