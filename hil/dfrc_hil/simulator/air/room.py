"""The built-in room: 7 by 8 m, seen from above, with its walls traced by their mirror images.

The array is at the origin and faces along x; y points towards positive angles.
"""

import itertools

import numpy as np
from scipy.constants import speed_of_light

from dfrc.core.arrays import Complex
from dfrc_hil.simulator.air.rays import Rays
from dfrc_hil.simulator.scene import Scene, Target

_WALLS_X_M = (-0.3, 6.7)
_WALLS_Y_M = (-4.4, 3.6)
_REFLECTION = -0.45
_BOUNCES = 2
#: It fixes the rays' phases, whatever the carrier.
_WAVELENGTH_M = 0.125
#: Each piece's place, as x + jy in metres, and its echo against a wall's at that distance.
_FURNITURE = {1.9 - 2.6j: 0.3, 3.1 + 2.9j: 0.5, 4.4 - 1.2j: 0.25, 5.9 + 1.3j: 0.6, 6.1 - 3.5j: 0.5}
_GOLDEN = (3 - 5**0.5) / 2

#: A scene with all that a real room has, at levels that fit the default gains.
ROOM = Scene(
    fading="room",
    snr_db=30.0,
    chain_delay_s=8e-9,
    chain_ripple_db=0.5,
    leakage_db=5.0,
    clutter_db=-3.0,
    targets=(
        Target(-25, gain_db=-25, range_m=4.5, speed_mps=-0.6, sideways_mps=0.3, turn_after_s=4),
        Target(20, gain_db=-25, range_m=3.0, speed_mps=0.9, sideways_mps=-0.2, turn_after_s=4),
    ),
)


def _mirror(place: float, walls: tuple[float, float], bounces: int) -> float:
    """Its image after `bounces` between two walls; the sign says beyond which of them."""
    shift = bounces * (walls[1] - walls[0])
    return shift + (sum(walls) - place if bounces % 2 else place)


def _images(place: complex) -> tuple[Complex, Complex]:
    """The images of a place that lie ahead of the array, and what the walls leave of each."""
    orders = itertools.product(range(_BOUNCES + 1), range(-_BOUNCES, _BOUNCES + 1))
    images = {
        complex(_mirror(place.real, _WALLS_X_M, i), _mirror(place.imag, _WALLS_Y_M, j)): i + abs(j)
        for i, j in orders
        if i + abs(j) <= _BOUNCES
    }
    return np.array(list(images)), _REFLECTION ** np.array(list(images.values())) + 0j


def _rays(places: Complex, strengths: Complex, legs: int = 1) -> Rays:
    lengths_m, angles_deg = legs * np.abs(places), np.angle(places, deg=True)
    gains = strengths / lengths_m * np.exp(-2j * np.pi * lengths_m / _WAVELENGTH_M)
    return Rays(lengths_m / speed_of_light, gains, angles_deg, angles_deg)


def users(rng: np.random.Generator, count: int) -> list[Rays]:
    """Steps of the golden section keep any number of users apart in angle."""
    sines = 0.85 * (2 * ((rng.random() + _GOLDEN * np.arange(count)) % 1) - 1)
    places = rng.uniform(2.5, 4.0, count) * np.exp(1j * np.arcsin(sines))
    return [_rays(*_images(place)) for place in places]


def clutter() -> Rays:
    """The far wall, the two corners, and the furniture with its images in the walls."""
    far_m = _WALLS_X_M[1]
    places = [np.array([far_m, *(complex(far_m, y) for y in _WALLS_Y_M)])]
    strengths = [np.array([1, _REFLECTION, _REFLECTION], np.complex128)]
    for place, strength in _FURNITURE.items():
        images, losses = _images(place)
        seen = np.abs(losses) >= abs(_REFLECTION)
        places.append(images[seen])
        strengths.append(strength * losses[seen] ** 2)
    return _rays(np.concatenate(places), np.concatenate(strengths), legs=2)
