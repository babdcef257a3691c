"""The radar loss as a short sum of squares.

A line array's pattern is band-limited, so its values at a few probe directions fix it on the
whole grid. That map depends on the array and the grid alone, and is cached. The best scale of
the desired pattern is a projection, which makes new beams a rank-one change to the map.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dfrc import _kernel
from dfrc.core.arrays import Complex, Real

if TYPE_CHECKING:
    from dfrc.core.scenario import Scenario

PAPER_GRID_DEG: Real = np.arange(-900, 901) / 10.0
PAPER_GRID_DEG.flags.writeable = False

# Relative error at which a non-uniform array's pattern counts as fixed by its probes.
_INTERPOLATION_ERROR = 1e-11


def steering_vectors(positions: Real, angles_deg: ArrayLike) -> Complex:
    """exp(2j pi position sin(theta)), with the elements on a new last axis."""
    sines = np.sin(np.radians(np.asarray(angles_deg, dtype=np.float64)))
    vectors: Complex = np.exp(2j * np.pi * sines[..., None] * positions)
    return vectors


@dataclass(frozen=True, eq=False)
class Loss:
    """L(R) = |weights @ p|^2 + pair_weight * sum over i < j of |t_i^H R t_j|^2.

    p[i] = v_i^H R v_i, where v_i is row i of `probes` and t_i is row i of `targets`.
    """

    probes: Complex
    weights: Real
    targets: Complex
    pair_weight: float
    total_power: float
    per_antenna: bool

    @cached_property
    def native(self) -> _kernel.Scenario:
        """The same numbers, held by the C kernel."""
        return _kernel.Scenario(
            np.ascontiguousarray(self.probes),
            np.ascontiguousarray(self.weights),
            np.ascontiguousarray(self.targets),
            self.pair_weight,
            self.total_power,
            self.per_antenna,
        )

    def matrices(self) -> Complex:
        """Hermitian F_i, stacked, such that L(R) is the sum of trace(F_i R)^2."""
        outer = self.probes[:, :, None] * self.probes[:, None, :].conj()
        first, second = np.triu_indices(len(self.targets), 1)
        cross = self.targets[second, :, None] * self.targets[first, None, :].conj()
        cross *= math.sqrt(self.pair_weight) / 2
        flipped = cross.conj().transpose(0, 2, 1)
        pattern = np.tensordot(self.weights, outer, axes=1)
        return np.concatenate([pattern, cross + flipped, (cross - flipped) / 1j])


def reduce_loss(scenario: "Scenario") -> Loss:
    """The loss of `scenario`, with the scale of its desired pattern eliminated."""
    probes, basis, factor = _pattern_space(
        scenario.antennas, scenario.spacing, scenario.positions_wavelengths, scenario.grid_deg
    )
    desired = scenario.desired / scenario.desired.max()
    desired /= math.sqrt(desired @ desired)
    inside = basis @ desired
    outside = desired - inside @ basis
    # The square root of I - u u^T is I - u u^T / (1 + sqrt(1 - |u|^2)).
    shrunk = inside / (1 + math.sqrt(outside @ outside))
    count = len(scenario.targets_deg)
    crossed = count > 1 and scenario.cross_weight > 0
    return Loss(
        probes=probes,
        weights=factor - shrunk[:, None] * (inside @ factor),
        targets=scenario.steering(scenario.targets_deg if crossed else ()),
        pair_weight=2 * scenario.cross_weight / (count * (count - 1)) if crossed else 0.0,
        total_power=scenario.total_power,
        per_antenna=scenario.power_constraint == "per_antenna",
    )


@lru_cache(maxsize=8)
def _pattern_space(
    antennas: int,
    spacing: float,
    positions: Sequence[float] | None,
    grid_deg: Sequence[float] | None,
) -> tuple[Complex, Real, Real]:
    """Probes, and a QR factorisation (Q transposed) of the map from their powers to the grid."""
    grid = PAPER_GRID_DEG if grid_deg is None else np.array(grid_deg)
    if positions is None:
        probes, interpolation = _uniform_probes(antennas, spacing, grid)
    else:
        probes, interpolation = _chosen_probes(np.array(positions), grid)
    basis, factor = np.linalg.qr(interpolation / math.sqrt(len(grid)))
    return probes, np.ascontiguousarray(basis.T), factor


def _uniform_probes(antennas: int, spacing: float, grid_deg: Real) -> tuple[Complex, Real]:
    """The pattern is a trigonometric polynomial, which 2M - 1 even samples fix exactly."""
    count = 2 * antennas - 1
    elements = np.arange(antennas, dtype=np.float64)
    probes = np.exp(2j * np.pi * np.outer(np.arange(count) / count, elements))
    overlap = steering_vectors(spacing * elements, grid_deg) @ probes.conj().T
    return probes, (2 * overlap.real - 1) / count


def _chosen_probes(positions: Real, grid_deg: Real) -> tuple[Complex, Real]:
    """Pick grid angles whose powers fix all others, by a pivoted QR of the pattern's waves."""
    import scipy.linalg

    lags = np.unique(np.abs(positions[:, None] - positions))
    enough = int(4 * lags[-1]) + 40
    if len(lags) > enough:
        # Waves at these Chebyshev points span those at every shorter lag.
        lags = lags[-1] * np.sin(np.linspace(0, np.pi / 2, enough))
    waves = steering_vectors(lags, grid_deg).T
    upper, order = scipy.linalg.qr(np.vstack([waves.real, waves.imag]), mode="r", pivoting=True)
    pivots = np.abs(np.diag(upper))
    rank = int(np.count_nonzero(pivots > _INTERPOLATION_ERROR * pivots[0]))
    interpolation = np.empty((len(grid_deg), rank))
    interpolation[order] = scipy.linalg.solve_triangular(upper[:rank, :rank], upper[:rank]).T
    return steering_vectors(positions, grid_deg[order[:rank]]), interpolation
