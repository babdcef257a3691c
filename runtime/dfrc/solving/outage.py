"""How a user's link varies with the error in its channel estimate.

User k meets its target when its surplus, h A h^H with A = (1 + 1/Gamma) w_k w_k^H - R, is at least
its noise. With h complex Gaussian around the estimate, that is an indefinite quadratic form, whose
distribution the saddlepoint approximation (Barndorff-Nielsen's r*) gives to a few percent of the
probability, far into the tail.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from dfrc.core.arrays import Complex, Real

# Saddlepoints to tabulate, in inverse standard deviations. Zero is a removable singularity.
_TILTS = np.concatenate(
    [-np.geomspace(1e7, 30, 24), -np.geomspace(24, 0.05, 36), [0.05, 0.3, 1, 3]]
)
_NORMAL = NormalDist()


@dataclass(frozen=True, eq=False)
class Surplus:
    """The distribution of each user's surplus, as `levels` against normal `scores`."""

    #: On the estimate itself.
    nominal: Real
    levels: Real
    scores: Real

    def quantile(self, probability: float) -> Real:
        score = _NORMAL.inv_cdf(probability)
        return np.array(
            [np.interp(score, *row) for row in zip(self.scores, self.levels, strict=True)]
        )

    def chance_below(self, noise_power: Real) -> Real:
        """Capped at about one half or more: the upper tail is not tabulated."""
        rows = zip(noise_power, self.levels, self.scores, strict=True)
        return np.array([_NORMAL.cdf(float(np.interp(*row))) for row in rows])


def surplus(
    channel: Complex, error_power: Real, w_comm: Complex, covariance: Complex, sinr_db: Real
) -> Surplus:
    """For users whose `error_power`, the variance of each entry's error, is above zero."""
    beams = w_comm.T * np.sqrt(1 + 10 ** (-sinr_db / 10))[:, None]
    values, vectors = np.linalg.eigh(beams[:, :, None] * beams[:, None, :].conj() - covariance)
    offsets = np.abs(channel[:, None, :] @ vectors)[:, 0] ** 2 / error_power[:, None]
    # The surplus is `unit` times the sum of weights * |sqrt(offsets) + a standard normal|^2.
    peak = np.abs(values).max(axis=1)
    deviation = np.sqrt(((values / peak[:, None]) ** 2 * (1 + 2 * offsets)).sum(axis=1))
    weights = values / (peak * deviation)[:, None]
    unit = error_power * peak * deviation

    # Each tilt is bent to stay short of the generating function's nearest pole.
    poles = np.where(_TILTS < 0, weights[:, :1], weights[:, -1:])
    tilts = _TILTS / (1 + np.maximum(_TILTS * poles, 0))
    pull = tilts[:, :, None] * weights[:, None, :]
    gain = 1 / (1 - pull)
    shift = offsets[:, None, :] * gain
    mean = (weights[:, None, :] * gain * (1 + shift)).sum(axis=2)
    stretch = pull * gain
    root = np.sqrt(2 * (stretch * (1 + pull * shift) + np.log1p(-pull)).sum(axis=2))
    wald = np.sqrt((stretch**2 * (1 + 2 * shift)).sum(axis=2))
    scores = np.sign(_TILTS) * (root + np.log(wald / root) / root)
    return Surplus(unit * (weights * offsets).sum(axis=1), unit[:, None] * mean, scores)
