"""Multipath as rays: from a file, or drawn for a delay spread."""

from typing import Any, NamedTuple

import numpy as np

from dfrc.core import checks, textfile
from dfrc.core.arrays import Complex, Real
from dfrc.core.errors import InputError, TooLargeError, brief, check_keys
from dfrc_hil.phy.loopback import complex_noise
from dfrc_hil.simulator.scene import MAX_DELAY_S, MAX_PORTS

FORMAT_VERSION = 1
MAX_BYTES = 8 << 20
#: For one user, and for the clutter.
MAX_RAYS = 1000
_TAPS = 24


class Rays(NamedTuple):
    delays_s: Real
    gains: Complex
    departures_deg: Real
    #: For a user, who has one antenna, these repeat the departures.
    arrivals_deg: Real


class RaysFile(NamedTuple):
    users: list[Rays]
    clutter: Rays | None


def read_rays(path: str) -> RaysFile:
    """Gains are scaled so that each list's largest is about one."""
    fields = textfile.parse_json(textfile.read_text(path, MAX_BYTES), f"the rays file {path}")
    if not isinstance(fields, dict):
        raise InputError(f'the rays file {path} must be an object with "users" or "clutter"')
    textfile.check_version(path, fields.pop("format_version", 1), FORMAT_VERSION)
    check_keys(fields, ("users", "clutter"), f"the rays file {path}")
    try:
        listed = _list("users", fields.get("users", []), MAX_PORTS)
        users = [_rays(f"users[{k}]", rays, ("angle_deg",)) for k, rays in enumerate(listed)]
        returns = _list("clutter", fields.get("clutter", []), MAX_RAYS)
        clutter = _rays("clutter", returns, ("departure_deg", "arrival_deg")) if returns else None
    except InputError as error:
        raise type(error)(f"the rays file {path}: {error}") from error
    if not users and clutter is None:
        raise InputError(f"the rays file {path} has neither users nor clutter")
    return RaysFile(users, clutter)


def _list(name: str, value: object, most: int) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"{name} must be a list, not {brief(value)}")
    if len(value) > most:
        raise TooLargeError(f"{name} has {len(value)} entries; the limit is {most}")
    return value


def _rays(name: str, value: object, angles: tuple[str, ...]) -> Rays:
    rows = [_ray(f"{name}[{i}]", ray, angles) for i, ray in enumerate(_list(name, value, MAX_RAYS))]
    if not rows:
        raise InputError(f"{name} has no rays")
    table = np.array(rows)
    if not (largest := np.abs(table[:, 1:3]).max()):
        raise InputError(f"every gain of {name} is zero")
    gains = table[:, 1] / largest + 1j * (table[:, 2] / largest)
    return Rays(table[:, 0], gains, table[:, 3], table[:, -1])


def _ray(name: str, ray: object, angles: tuple[str, ...]) -> list[float]:
    keys = ("delay_s", "gain", *angles)
    if not isinstance(ray, dict):
        raise InputError(f"{name} must be an object with {', '.join(keys)}; not {brief(ray)}")
    check_keys(ray, keys, name)
    if missing := [key for key in keys if key not in ray]:
        raise InputError(f"{name} has no {missing[0]}")
    if not isinstance(ray["gain"], list) or len(ray["gain"]) != 2:
        raise InputError(f"{name}.gain must be [real, imaginary], not {brief(ray['gain'])}")
    return [
        checks.number(f"{name}.delay_s, in seconds,", ray["delay_s"], 0, MAX_DELAY_S),
        *(checks.number(f"{name}.gain", part) for part in ray["gain"]),
        *(checks.number(f"{name}.{key}", ray[key], -180, 180) for key in angles),
    ]


def draw_taps(rng: np.random.Generator, spread_s: float, antennas: int) -> tuple[Real, Complex]:
    """Delays, and taps x antennas Rayleigh gains, of an exponential power delay profile.

    The delays are stretched until the rms spread of what was drawn is exactly `spread_s`.
    """
    delays = 6 * (np.arange(_TAPS) + rng.random(_TAPS)) / _TAPS
    delays -= delays[0]
    gains = np.exp(-delays / 2)[:, None] * complex_noise(rng, _TAPS, antennas)
    powers = (np.abs(gains) ** 2).sum(axis=1)
    mean = np.average(delays, weights=powers)
    return delays * spread_s / np.sqrt(np.average((delays - mean) ** 2, weights=powers)), gains
