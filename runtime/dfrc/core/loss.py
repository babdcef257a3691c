"""The radar's goal in the short form that the solvers take.

A pattern is band-limited, so its values at a few probe directions fix it on the whole grid. That
map depends on the array and the grid alone, and is cached. The best scale of the desired pattern
is a projection, which makes new beams a rank-one change to the map.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from dfrc import _kernel
from dfrc.core import geometry, limits
from dfrc.core.arrays import Complex, Real
from dfrc.core.errors import TooLargeError
from dfrc.core.geometry import PAPER_GRID_DEG as PAPER_GRID_DEG
from dfrc.core.geometry import steering_vectors as steering_vectors
from dfrc.core.specification import OBJECTIVES, Specification

# Relative error at which an irregular array's pattern counts as fixed by its probes.
_INTERPOLATION_ERROR = 1e-11
# Random patterns drawn at a time, and how many of them must bring nothing new.
_DRAWS, _SPARE_DRAWS = 48, 8


@dataclass(frozen=True, eq=False)
class Loss:
    """For the pattern, L(R) = |weights @ p|^2 + pair_weight * sum over i < j of |t_i^H R t_j|^2.

    p[i] = v_i^H R v_i, where v_i is row i of `probes` and t_i is row i of `targets`. The other
    objectives have no probes, and depend on `targets` and `slopes` alone.
    """

    probes: Complex
    weights: Real
    targets: Complex
    pair_weight: float
    total_power: float
    per_antenna: bool
    objective: str = "pattern"
    #: For "crb": da / d azimuth in radians, with the phase centre that makes it orthogonal to a.
    slopes: Complex | None = None
    #: Each antenna's group, numbered from 0 without gaps.
    groups: Sequence[int] | None = None
    #: How many of the limits are caps. The floors follow them.
    caps: int = 0
    limit_vectors: Complex | None = None
    limit_powers: Real | None = None

    @property
    def has_goal(self) -> bool:
        """Whether this goes beyond the paper's program, by its objective or a constraint."""
        is_plain = self.groups is None and self.limit_vectors is None
        return self.objective != "pattern" or not is_plain

    @property
    def nbytes(self) -> int:
        """The memory that its arrays take."""
        return sum(v.nbytes for v in vars(self).values() if isinstance(v, np.ndarray))

    @cached_property
    def native(self) -> _kernel.Scenario:
        """The same numbers, held by the C kernel."""
        goal: tuple[Any, ...] = (
            OBJECTIVES.index(self.objective),
            self.slopes,
            self.groups,
            self.caps,
            self.limit_vectors,
            self.limit_powers,
        )
        return _kernel.Scenario(
            np.ascontiguousarray(self.probes),
            np.ascontiguousarray(self.weights),
            np.ascontiguousarray(self.targets),
            self.pair_weight,
            self.total_power,
            self.per_antenna,
            *(goal if self.has_goal else ()),
        )

    def matrices(self) -> Complex:
        """Hermitian F_i, stacked, such that the pattern's L(R) is the sum of trace(F_i R)^2."""
        outer = self.probes[:, :, None] * self.probes[:, None, :].conj()
        first, second = np.triu_indices(len(self.targets), 1)
        cross = self.targets[second, :, None] * self.targets[first, None, :].conj()
        cross *= math.sqrt(self.pair_weight) / 2
        flipped = cross.conj().transpose(0, 2, 1)
        pattern = np.tensordot(self.weights, outer, axes=1)
        return np.concatenate([pattern, cross + flipped, (cross - flipped) / 1j])


def reduce_loss(scenario: Specification) -> Loss:
    """The goal of `scenario`. The pattern's is the paper's (14), with alpha eliminated."""
    targets, pair_weight = scenario.target_steering(), 0.0
    goal: dict[str, Any] = {"objective": scenario.objective}
    if scenario.objective == "pattern":
        probes, weights = _pattern_terms(scenario)
        if len(targets) > 1 and scenario.cross_weight > 0:
            pair_weight = scenario.cross_weight / math.comb(len(targets), 2)
        else:
            targets = targets[:0]
    else:
        probes, weights = targets[:0], np.empty((0, 0))
    if scenario.objective == "crb":
        slopes = geometry.phase_slopes(scenario.elements, scenario.targets_deg)
        goal["slopes"] = 1j * slopes * targets
    if scenario.antenna_groups is not None:
        numbers = sorted(set(scenario.antenna_groups))
        goal["groups"] = tuple(map(numbers.index, scenario.antenna_groups))
    if power_limits := (*scenario.caps, *scenario.floors):
        goal["caps"] = len(scenario.caps)
        goal["limit_vectors"] = scenario.limit_steering()
        goal["limit_powers"] = np.array([limit["power"] for limit in power_limits])
    per_antenna = scenario.power_constraint == "per_antenna"
    return Loss(probes, weights, targets, pair_weight, scenario.total_power, per_antenna, **goal)


class _PatternSpace(NamedTuple):
    """The pattern on a grid of L points, over sqrt(L), is (factor @ probes' powers) @ basis."""

    probes: Complex
    #: Orthonormal rows.
    basis: Real
    #: Upper triangular, as the weights then are: the kernel skips their zeros.
    factor: Real


def _pattern_terms(scenario: Specification) -> tuple[Complex, Real]:
    if scenario.grid_vectors is not None:
        space = _given_space(scenario.antennas, scenario.grid_vectors.tobytes())
    elif scenario.is_line:
        line = scenario.antennas, scenario.spacing, scenario.positions_wavelengths
        space = _line_space(*line, scenario.grid_deg)
    else:
        space = _array_space(
            scenario.elements.tobytes(), geometry.as_pairs(scenario.grid).tobytes()
        )
    probes, basis, factor = space
    desired = scenario.desired / scenario.desired.max()
    desired /= math.sqrt(desired @ desired)
    inside = basis @ desired
    outside = desired - inside @ basis
    weights = _downdate(factor, inside, outside @ outside)
    if scenario.hidden_weight:
        hidden = _hidden_vectors(space)
        weights = np.pad(weights, ((0, 1), (0, len(hidden))))
        weights[-1, len(probes) :] = math.sqrt(scenario.hidden_weight * scenario.antennas)
        probes = np.vstack([probes, hidden])
        _check_probes(len(probes))
    return probes, weights


def _downdate(factor: Real, u: Real, rest: float) -> Real:
    """C @ factor, for the upper triangular C with C^T C = I - u u^T, where `rest` is 1 - |u|^2."""
    # From entry i on, the norm of (u, sqrt(rest)).
    norms = np.sqrt(np.concatenate(([rest + 1e-200], u[::-1] ** 2)).cumsum())[::-1]
    later = (u[:0:-1, None] * factor[:0:-1]).cumsum(axis=0)[::-1]
    result: Real = (norms[1:] / norms[:-1])[:, None] * factor
    result[:-1] -= (u / (norms[1:] * norms[:-1]))[:-1, None] * later
    return result


def _hidden_vectors(space: _PatternSpace) -> Complex:
    """Rows v, such that the sum of v^H R v is `metrics.hidden_power`."""
    shares = space.basis.sum(axis=1) @ space.factor / math.sqrt(space.basis.shape[1])
    seen, modes = np.linalg.eigh(space.probes.T * shares @ space.probes.conj())
    missed = seen.mean() - seen
    # One row at least, so that there are never more terms than probes.
    count = max(1, int(np.count_nonzero(missed > 0)))
    rows: Complex = modes.T[:count] * np.sqrt(missed[:count, None].clip(0))
    return rows


def _check_probes(count: int) -> None:
    if count > limits.MAX_PROBES:
        raise TooLargeError(
            f"this array's pattern takes more than the limit of {limits.MAX_PROBES} directions "
            "to fix; give a grid of at most that many points, or a gain objective"
        )


@lru_cache(maxsize=8)
def _line_space(
    antennas: int, spacing: float, positions: Sequence[float] | None, grid_deg: Any
) -> _PatternSpace:
    grid = PAPER_GRID_DEG if grid_deg is None else np.array(grid_deg)
    if positions is not None:
        return _chosen_probes(steering_vectors(np.array(positions), grid))
    return _lattice_space([(np.arange(antennas), spacing * np.sin(np.radians(grid)))])


@lru_cache(maxsize=4)
def _array_space(element_bytes: bytes, grid_bytes: bytes) -> _PatternSpace:
    elements = np.frombuffer(element_bytes).reshape(-1, 3)
    grid = np.frombuffer(grid_bytes).reshape(-1, 2)
    axes, cells, is_even = [], 1, True
    for offsets, cosines in zip(elements.T, geometry.unit_vectors(grid).T, strict=True):
        levels, index = np.unique(offsets, return_inverse=True)
        step = np.ptp(levels) / max(len(levels) - 1, 1)
        is_even &= np.abs(offsets - levels[0] - step * index).max() < _INTERPOLATION_ERROR / 10
        cells *= len(levels)
        axes.append((index, -step * cosines))
    if is_even and cells <= len(elements):
        return _lattice_space(axes)
    return _chosen_probes(geometry.far_field_vectors(elements, grid))


@lru_cache(maxsize=4)
def _given_space(antennas: int, vector_bytes: bytes) -> _PatternSpace:
    return _chosen_probes(np.frombuffer(vector_bytes, np.complex128).reshape(-1, antennas))


def _lattice_space(axes: list[tuple[Any, Real]]) -> _PatternSpace:
    """Along an axis of n evenly spaced elements, 2n - 1 even samples fix the pattern exactly.

    An axis is each element's index along it, and each direction's phase step in turns.
    """
    antennas, points = map(len, axes[0])
    probes, interpolation = np.ones((1, antennas), np.complex128), np.ones((points, 1))
    for index, turns in axes:
        steps = np.arange(index.max() + 1)
        count = 2 * len(steps) - 1
        samples = np.exp(2j * np.pi * np.outer(np.arange(count) / count, steps))
        overlap = np.exp(2j * np.pi * np.outer(turns, steps)) @ samples.conj().T
        kernel = (2 * overlap.real - 1) / count
        probes = (probes[:, None] * samples[:, index]).reshape(-1, antennas)
        interpolation = (interpolation[:, :, None] * kernel[:, None]).reshape(points, -1)
    basis, factor = np.linalg.qr(interpolation / math.sqrt(points))
    return _PatternSpace(probes, np.ascontiguousarray(basis.T), factor)


def _chosen_probes(vectors: Complex) -> _PatternSpace:
    """Span the patterns of random beams, then let LU's pivots pick the probes from the grid."""
    import scipy.linalg

    points, antennas = vectors.shape
    random = np.random.default_rng(0)
    basis, found = np.empty((0, points)), _DRAWS
    while found > _DRAWS - _SPARE_DRAWS:
        beams = random.standard_normal((_DRAWS, 2 * antennas)).view(np.complex128)
        patterns = np.abs(beams @ vectors.T) ** 2
        negligible = _INTERPOLATION_ERROR * np.linalg.norm(patterns)
        patterns -= patterns @ basis.T @ basis
        directions, sizes, _ = np.linalg.svd(patterns.T, full_matrices=False)
        new = directions[:, sizes > negligible]
        basis = np.vstack([basis, np.linalg.qr(new - basis.T @ (basis @ new))[0].T])
        found = new.shape[1]
        _check_probes(len(basis))
    order = np.argsort(scipy.linalg.lu(basis.T, p_indices=True)[0])
    chosen = np.sort(order[: len(basis)])
    turn, factor = np.linalg.qr(np.linalg.inv(basis[:, chosen].T) / math.sqrt(points))
    return _PatternSpace(vectors[chosen], turn.T @ basis, factor)
