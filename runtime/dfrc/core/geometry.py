"""Element positions, directions and steering vectors.

Positions are in wavelengths: x forward, y horizontal, z up. A direction is an azimuth, or an
(azimuth, elevation) pair, in degrees. The field towards a steering vector a is a^H x.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from dfrc.core import checks
from dfrc.core.arrays import Complex, Real, read_only
from dfrc.core.errors import InputError

PAPER_GRID_DEG: Real = read_only(np.arange(-900, 901) / 10.0)

# Elements this near to a plane, in wavelengths, cannot tell its two sides apart.
_FLAT = 1e-3


def steering_vectors(positions: Real, angles_deg: ArrayLike) -> Complex:
    """A line's exp(2j pi position sin(theta)), with the elements on a new last axis."""
    sines = np.sin(np.radians(np.asarray(angles_deg, dtype=np.float64)))
    vectors: Complex = np.exp(2j * np.pi * sines[..., None] * positions)
    return vectors


def as_pairs(angles_deg: ArrayLike) -> Real:
    """(azimuth, elevation) on the last axis. A number, or a flat list, is at elevation 0."""
    angles = np.asarray(angles_deg, dtype=np.float64)
    if angles.ndim < 2:
        return np.stack([angles, np.zeros_like(angles)], axis=-1)
    if angles.shape[-1] != 2:
        raise InputError(
            f"angles must be azimuths or (azimuth, elevation) pairs, not of shape {angles.shape}"
        )
    return angles


def unit_vectors(angles_deg: ArrayLike) -> Real:
    """u = (cos el cos az, cos el sin az, sin el)."""
    azimuth, elevation = np.moveaxis(np.radians(as_pairs(angles_deg)), -1, 0)
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


def far_field_vectors(elements: Real, angles_deg: ArrayLike) -> Complex:
    """exp(-2j pi p . u), with the elements on the last axis."""
    vectors: Complex = np.exp(-2j * np.pi * (unit_vectors(angles_deg) @ elements.T))
    return vectors


def phase_slopes(elements: Real, angles_deg: ArrayLike) -> Real:
    """The derivative of each element's phase by azimuth, about the array's centre, in rad/rad."""
    turned = np.cross([0.0, 0.0, 1.0], unit_vectors(angles_deg))
    slopes: Real = -2 * np.pi * (turned @ (elements - elements.mean(axis=0)).T)
    return slopes


def near_field_vectors(
    elements_wavelengths: ArrayLike, points_wavelengths: ArrayLike, spreading: bool = False
) -> Complex:
    """Steering vectors that focus on points: exp(2j pi (|q - p| - |q|)) for an element at p.

    Elements are M x 3 and points (..., 3); the result is (..., M). As a point q recedes, its
    vector becomes the far field's. With `spreading`, each entry is also scaled by |q| / |q - p|.
    """
    elements = checks.reals("elements_wavelengths", elements_wavelengths, -1e12, 1e12)
    points = checks.reals("points_wavelengths", points_wavelengths, -1e12, 1e12)
    if elements.ndim != 2 or elements.shape[1] != 3:
        raise InputError(f"elements_wavelengths must be M x 3, not of shape {elements.shape}")
    if points.shape[-1:] != (3,):
        raise InputError(f"points_wavelengths must be P x 3, not of shape {points.shape}")
    distances = np.linalg.norm(points[..., None, :] - elements, axis=-1)
    ranges = np.linalg.norm(points, axis=-1, keepdims=True)
    if not distances.all() or (spreading and not ranges.all()):
        place = "at the origin" if distances.all() else "on an element"
        raise InputError(f"points_wavelengths has a point {place}")
    # |q - p| - |q|, without the cancellation.
    extra = ((elements**2).sum(axis=1) - 2 * points @ elements.T) / (distances + ranges)
    vectors: Complex = np.exp(2j * np.pi * extra) * (ranges / distances if spreading else 1.0)
    return vectors


def panel_elements(rows: int, columns: int, spacing: float) -> Real:
    """A centred panel that faces x, in Sionna's order: each column from the top, as y rises."""
    column, row = np.divmod(np.arange(rows * columns), rows)
    y, z = column - (columns - 1) / 2, (rows - 1) / 2 - row
    return spacing * np.stack([np.zeros_like(y), y, z], axis=1)


def default_grid(elements: Real, targets_deg: ArrayLike) -> Real:
    """Evenly spread (azimuth, elevation) pairs, without the targets' mirror images.

    A level array with level targets gets the horizon. Any other flat array gets the half of the
    sphere in which its targets lie, and the rest get all of it.
    """
    targets = unit_vectors(targets_deg)
    depth, _, height = np.ptp(elements, axis=0)
    if height < _FLAT and not targets[:, 2].any():
        is_ahead = depth < _FLAT and (targets[:, 0] >= 0).all()
        return as_pairs(PAPER_GRID_DEG if is_ahead else np.arange(-719, 721) / 4)
    centred = elements - elements.mean(axis=0)
    normal = np.eye(3)[0] if depth < _FLAT else np.linalg.svd(centred)[2][-1]
    normal = normal * np.sign(normal[np.abs(normal).argmax()])
    if np.ptp(centred @ normal) < _FLAT:
        for side in (normal, -normal):
            if (targets @ side > -1e-9).all():
                return _hemisphere(tuple(side.tolist()))
    return _sphere(2.5)


@lru_cache(maxsize=8)
def _hemisphere(side: tuple[float, ...]) -> Real:
    sphere = _sphere(2.0)
    half: Real = sphere[unit_vectors(sphere) @ np.array(side) > -1e-9]
    return read_only(half)


@lru_cache
def _sphere(step_deg: float) -> Real:
    """Each point stands for the same area, so that a plain mean does not favour the poles."""
    circles = []
    for elevation in np.linspace(-90, 90, round(180 / step_deg) + 1):
        count = max(1, 2 * round(180 / step_deg * np.cos(np.radians(elevation))))
        azimuths = (np.arange(count) - (count - 1) // 2) * 360 / count
        circles.append(np.stack([azimuths, np.full(count, elevation)], axis=1))
    return read_only(np.concatenate(circles))
