"""Check the scenario's values that are more than numbers: directions, vectors, caps and floors."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfrc.core import checks, limits
from dfrc.core.arrays import Complex, Real, read_only
from dfrc.core.errors import InputError, TooLargeError, brief, check_keys

Direction = float | Sequence[float]

_DTYPES = {"complex128": "<c16", "complex64": "<c8"}
_FARTHEST = 1e6


@dataclass(frozen=True, eq=False)
class Limit(Mapping[str, Any]):
    """A cap or a floor on a^H R a. It reads as the map that it was made from."""

    power: float
    angle_deg: Direction | None = None
    vector: Sequence[complex] | None = None

    def __getitem__(self, key: str) -> Any:
        if key not in tuple(self):
            raise KeyError(key)
        return getattr(self, key)

    def __iter__(self) -> Iterator[str]:
        return iter(("angle_deg" if self.vector is None else "vector", "power"))

    def __len__(self) -> int:
        return 2

    def __hash__(self) -> int:
        return hash(tuple(self.items()))

    def __repr__(self) -> str:
        return repr(dict(self))


def table(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> Real:
    """Finite real numbers in a list, or in a list of rows."""
    _refuse_booleans(name, value)
    return checks.reals(name, value, low, high)


def _refuse_booleans(name: str, value: object) -> None:
    """NumPy would take one among numbers for 0 or 1."""
    if isinstance(value, (list, tuple)):
        for row in value if value and isinstance(value[0], (list, tuple)) else [value]:
            if isinstance(row, (list, tuple)) and bool in map(type, row):
                raise InputError(f"{name} must hold real numbers, not {brief(row)}")


def positions(value: object) -> tuple[float, ...]:
    """A line's `positions_wavelengths`."""
    name = "positions_wavelengths"
    line = checks.series(name, value, limits.MAX_ANTENNAS, -_FARTHEST, _FARTHEST)
    aperture = max(line, default=0) - min(line, default=0)
    checks.number(f"the span of {name}", aperture, 0, limits.MAX_APERTURE_WAVELENGTHS)
    return line


def elements(value: object) -> tuple[tuple[float, ...], ...]:
    """Any array's `elements_wavelengths`."""
    name = "elements_wavelengths"
    rows = table(name, value, -_FARTHEST, _FARTHEST)
    if rows.shape[1:] != (3,):
        raise InputError(f"{name} must be M x 3 (x, y, z), not of shape {rows.shape}")
    if len(rows) > limits.MAX_ANTENNAS:
        raise TooLargeError(f"{name} has {len(rows)} entries; the limit is {limits.MAX_ANTENNAS}")
    return tuple(map(tuple, rows.tolist()))


def panel(value: object) -> tuple[int, int]:
    """A panel's rows and columns."""
    sizes = table("panel", value)
    if sizes.shape != (2,):
        raise InputError(f"panel must be (rows, columns), not {brief(value)}")
    rows, columns = (checks.count("panel", size, 1, limits.MAX_ANTENNAS) for size in sizes)
    checks.count("panel's number of elements", rows * columns, 1, limits.MAX_ANTENNAS)
    return rows, columns


def directions(name: str, value: object, most: int, of_line: bool) -> tuple[Direction, ...]:
    """Azimuths, or (azimuth, elevation) pairs if any entry is one."""
    widest = 90 if of_line else 180
    if isinstance(value, (list, tuple)):
        # Beams may move at every solve, and a few plain numbers are checked sooner without NumPy.
        is_plain = len(value) <= most and {float, int}.issuperset(map(type, value))
        if is_plain and all(-widest <= angle <= widest for angle in value):
            return tuple(map(float, value))
        is_pair = [isinstance(v, (list, tuple)) or getattr(v, "ndim", 0) > 0 for v in value]
        if any(is_pair):
            value = [v if pair else (v, 0) for v, pair in zip(value, is_pair, strict=True)]
    angles = table(name, value, -widest, widest)
    if angles.ndim > 1 and of_line:
        raise InputError(
            f"{name} must be a flat list, not of shape {angles.shape}: a line has no elevation; "
            "(azimuth, elevation) pairs need panel or elements_wavelengths"
        )
    if angles.ndim > 1 and angles.shape[1:] != (2,):
        raise InputError(
            f"{name} must hold azimuths or (azimuth, elevation) pairs, not shape {angles.shape}"
        )
    if angles.ndim and len(angles) > most:
        raise TooLargeError(f"{name} has {len(angles)} entries; the limit is {most}")
    if angles.ndim < 2:
        return tuple(angles.reshape(-1).tolist())
    checks.reals(f"an elevation in {name}", angles[:, 1], -90, 90)
    return tuple(map(tuple, angles.tolist()))


def vectors(name: str, value: object, most: int, allow_zero: bool = False) -> Complex:
    """Steering vectors as the rows of a new, locked array. One vector is one row."""
    if names_a_file(value):
        raise InputError(
            f"{name} must hold numbers, not {brief(value)}; only a scenario file may name a file"
        )
    _refuse_booleans(name, value)
    given = _decode(name, value) if isinstance(value, Mapping) else value
    array = checks.numeric_array(name, given, "cfiu")
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{name} must have a steering vector in each row, not shape {array.shape}")
    rows = np.atleast_2d(array)
    if len(rows) > most or rows.shape[1] > limits.MAX_ANTENNAS:
        raise TooLargeError(
            f"{name} has {len(rows)} vectors (rows) of {rows.shape[1]} antennas; "
            f"the limits are {most} and {limits.MAX_ANTENNAS}"
        )
    with np.errstate(all="ignore"):
        result = np.array(rows, np.complex128, order="C") + 0  # Equal values, equal bytes.
        norms = np.linalg.norm(result, axis=1)
    if not np.isfinite(result).all():
        raise InputError(f"{name} has an entry that is not finite")
    if not (result.any() if allow_zero else result.any(axis=1).all()):
        raise InputError(f"{name} has a vector that is all zero")
    for norm in (norms.max(), norms.max() if allow_zero else norms.min()):
        checks.number(f"a norm of {name}", norm, 1 / limits.MAX_VECTOR_NORM, limits.MAX_VECTOR_NORM)
    return read_only(result)


def names_a_file(value: object) -> bool:
    """Whether a file stands where steering vectors belong."""
    return isinstance(value, (str, os.PathLike)) or (isinstance(value, Mapping) and "file" in value)


def _decode(name: str, fields: Mapping[Any, Any]) -> Complex:
    """A complex array from either of the wire's forms."""
    if fields.keys() == {"real", "imag"}:
        real, imag = (table(f"{name}'s {part}", fields[part]) for part in ("real", "imag"))
        if real.shape != imag.shape:
            raise InputError(f"{name}'s real has shape {real.shape}, but its imag {imag.shape}")
        return real + 1j * imag
    if fields.keys() != {"shape", "dtype", "data"}:
        raise InputError(
            f"{name} must have real and imag, or shape, dtype and data; not {brief(list(fields))}"
        )
    sizes = checks.series(f"{name}'s shape", fields["shape"], 2)
    shape = [checks.count(f"{name}'s shape", size) for size in sizes]
    dtype = np.dtype(_DTYPES[checks.choice(f"{name}'s dtype", fields["dtype"], _DTYPES)])
    data, size = fields["data"], math.prod(shape) * dtype.itemsize
    if not isinstance(data, bytes) or len(data) != size:
        raise InputError(f"{name}'s data must be {size} bytes for its shape and dtype")
    return np.frombuffer(data, dtype).reshape(shape)


def power_limits(name: str, value: object, of_line: bool) -> tuple[Limit, ...]:
    """The caps, or the floors. One map is a list of one, since MATLAB sends nothing else."""
    entries = () if value is None else [value] if isinstance(value, Mapping) else value
    if not isinstance(entries, (list, tuple)):
        raise InputError(f"{name} must be a list of maps, not {brief(value)}")
    if len(entries) > limits.MAX_LIMITS:
        raise TooLargeError(f"{name} has {len(entries)} entries; the limit is {limits.MAX_LIMITS}")
    return tuple(_limit(f"{name}[{n}]", entry, of_line) for n, entry in enumerate(entries))


def _limit(name: str, entry: object, of_line: bool) -> Limit:
    form = f"{name} must be a map of power and either angle_deg or vector"
    if not isinstance(entry, Mapping):
        raise InputError(f"{form}, not {brief(entry)}")
    check_keys(entry, ("angle_deg", "vector", "power"), name)
    angle, vector = entry.get("angle_deg"), entry.get("vector")
    if "power" not in entry or (angle is None) == (vector is None):
        raise InputError(f"{form}; it has {brief(list(entry))}")
    power = checks.positive(f"{name}'s power", entry["power"])
    if vector is not None:
        return Limit(power, vector=tuple(vectors(f"{name}'s vector", vector, 1)[0].tolist()))
    return Limit(power, angle_deg=directions(f"{name}'s angle_deg", [angle], 1, of_line)[0])
