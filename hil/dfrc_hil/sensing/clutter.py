"""Remove what stands still: one least-squares MIMO filter for all bursts.

No burst needs a channel estimate of its own, so the precoder may be singular and may change.
Where a leak dominates, each burst also gets a complex gain on that filter: the leak is then the
phase reference, and a wobble that is common to all chains costs nothing.
"""

import numpy as np

from dfrc.core.arrays import Complex, Real
from dfrc_hil.sensing.correlation import Correlations

# Added to a Gram matrix's diagonal, relative to its trace: just above the rounding errors.
_RIDGE = 1e-13
# A leak holds at least this many times the energy of all that changes.
_DOMINANT = 10
# No noise is taken for weaker than this, against all that is heard: the taps are no more exact.
_NOISELESS = 1e-13


class Clutter:
    """The projection that removes it, and the `remainder` of the correlations.

    Args:
        leak_within: A static return that peaks within this many samples of zero is the leak.
    """

    def __init__(self, block: Correlations, leak_within: float) -> None:
        self.block = block
        self._whiten = whitener(block.gram)
        #: Elements x antennas x taps.
        self.static = self.fit(block.cross)
        self._heard = np.ascontiguousarray(block.through(self.static))
        #: The energy of the static filter's output.
        self.energy = float(np.vdot(self.static, self._heard.sum(axis=0)).real)
        self.remainder = block.cross - self._heard
        self.has_leak = False
        if _power(self._heard) > _DOMINANT * _power(self.remainder):
            delays = np.linspace(block.taps.delays[0], block.taps.delays[-1], 16 * block.taps.count)
            profile = delay_profile(block, delays)
            self.has_leak = abs(delays[profile.argmax()]) <= leak_within + delays[1] - delays[0]
        # The first burst's gain is the filter's own.
        self._free = slice(1, None) if self.has_leak else slice(0)
        self._energies = self._by_burst(self._heard).real
        self._overlap = self._whitened(self._heard[self._free])
        energies = self._energies[self._free]
        self._whiten_gains = whitener(np.diag(energies) - self._overlap.conj() @ self._overlap.T)
        self.remainder = self.remove(self.remainder)
        self._noise_gain, self.noise_samples = self._noise_statistics()
        heard = self.energy + _power(self.remainder) / self._noise_gain
        self._least_noise = _NOISELESS * heard

    def fit(self, cross: Complex) -> Complex:
        """The static filter, elements x antennas x taps, that best explains correlations."""
        return self._filter(self._whitened(cross.sum(axis=0)[None]))

    def coordinates(self, summed: Complex, by_burst: Complex) -> Complex:
        """Signals x orthonormal coordinates of their parts that the projection removes.

        Args:
            summed: Signals x elements x antennas x taps: their correlations, over all bursts.
            by_burst: Signals x bursts: their inner products with the static filter's output.
        """
        static = self._whitened(summed)
        gains = (by_burst[:, self._free] - static @ self._overlap.conj().T) @ self._whiten_gains.T
        return np.hstack([static, gains])

    def remove(self, cross: Complex) -> Complex:
        both = self.coordinates(cross.sum(axis=0)[None], self._by_burst(cross)[None])[0]
        static, gains = np.split(both, [self._overlap.shape[1]])
        gains = gains @ self._whiten_gains.conj()
        left = cross - self.block.through(self._filter(static - gains @ self._overlap))
        left[self._free] -= gains[:, None, None, None] * self._heard[self._free]
        return left

    def likeness(self, receive: Complex, transmit: Complex, taps: Real) -> Real:
        """Angles x delays: the share of a moving echo that goes with the bursts' gains."""
        if not self.has_leak:
            return np.zeros((len(receive), len(taps)))
        heard = np.tensordot(transmit.conj(), self._heard.sum(axis=0), (1, 1))
        overlap = np.einsum("arl,ar->al", heard, receive.conj()) @ taps.T
        sent = np.vecdot(transmit, transmit @ self.block.covariances.sum(axis=0).T).real
        own = receive.shape[1] * np.maximum(sent, np.finfo(float).tiny) * self.energy
        share: Real = np.minimum(np.abs(overlap) ** 2 / own[:, None], 1)
        return share

    def noise(self, remainder: Complex) -> Complex:
        """Elements x elements: the noise covariance of one sample, in the signal's band."""
        rows = remainder.swapaxes(0, 1).reshape(remainder.shape[1], -1)
        covariance = rows @ rows.conj().T / self._noise_gain
        loaded: Complex = covariance + self._least_noise * np.eye(len(rows))
        return loaded

    def hides_noise(self, noise: float) -> bool:
        """Whether that estimate is nearly all the error of the clutter's removal."""
        return _NOISELESS * self.energy > 0.9 * noise

    def _noise_statistics(self) -> tuple[float, float]:
        """What unit noise leaves in an element's correlations, and in how many independent ones."""
        block = self.block
        each, total = block.covariances, block.covariances.sum(axis=0)
        fitted = each @ np.linalg.pinv(total, 1e-9, hermitian=True) @ each
        whole = block.taps.count * np.trace(total).real
        left = whole - block.taps.count * np.trace(fitted.sum(axis=0)).real
        energies = np.maximum(self._energies[self._free], np.finfo(float).tiny)
        by_gains = (np.abs(self._heard[self._free]) ** 2).sum(axis=(1, 2, 3)) / energies
        left -= by_gains.sum() / block.cross.shape[1]
        lag_counts = np.bincount(block.lags.ravel())
        spread = float((np.abs(block.auto) ** 2).sum(axis=(0, 1, 2)) @ lag_counts)
        return max(float(left), 1e-6 * whole), float(max(left, 0) * whole / spread)

    def _by_burst(self, cross: Complex) -> Complex:
        products: Complex = cross.reshape(len(cross), -1) @ self.static.conj().ravel()
        return products

    def _whitened(self, summed: Complex) -> Complex:
        white: Complex = summed.reshape(-1, len(self._whiten)) @ self._whiten.T
        return white.reshape(len(summed), self.block.cross[0].size)

    def _filter(self, whitened: Complex) -> Complex:
        taps: Complex = whitened.reshape(-1, len(self._whiten)) @ self._whiten.conj()
        return taps.reshape(self.block.cross.shape[1:])


def delay_profile(block: Correlations, delays: Real) -> Real:
    """The static energy that one path of each delay explains, whatever its antennas' gains."""
    paths = block.cross.sum(axis=0) @ block.taps.weights(delays)[0].T
    white = whitener(block.covariances.sum(axis=0), 1e-6) @ paths
    profile: Real = (np.abs(white) ** 2).sum(axis=(0, 1))
    return profile


def whitener(gram: Complex, ridge: float = _RIDGE) -> Complex:
    """W with W G W^H = I, but for the directions in which G is as good as zero."""
    from scipy import linalg

    if not gram.size:
        return gram
    identity = np.eye(len(gram))
    factor = np.linalg.cholesky(gram + ridge * np.trace(gram).real * identity)
    return np.asarray(linalg.solve_triangular(factor, identity, lower=True), np.complex128)


def _power(values: Complex) -> float:
    return float(np.vdot(values, values).real)
