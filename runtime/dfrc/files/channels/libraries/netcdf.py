"""netCDF-3, through SciPy; and the attribute conventions, which netCDF-4 takes into HDF5."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import IO, Any

import numpy as np

from dfrc.core.errors import InputError
from dfrc.files.channels.variable import Array, Index, Reading, Variable, check_tree, take

#: Those that `unpack` follows.
ATTRIBUTES = (
    "scale_factor",
    "add_offset",
    "_Unsigned",
    "_FillValue",
    "missing_value",
    "valid_range",
    "valid_min",
    "valid_max",
)
#: What the netCDF library leaves in an entry that was never written. Bytes have no such value.
_DEFAULT_FILLS = {"h": -32767, "i": -2147483647} | dict.fromkeys("fd", 9.969209968386869e36)


def variables(file: IO[bytes], reading: Reading) -> Iterator[Variable]:
    from scipy.io import netcdf_file

    if file.read(4) == b"CDF\5":
        raise InputError("it is netCDF's CDF-5, which is not read; convert it with nccopy -k nc4")
    file.seek(0)
    source = netcdf_file(file, mmap=True)
    names = list(filter(reading.needs, source.variables))
    check_tree(len(names))
    for name in names:
        found = source.variables[name]
        if found.typecode() != "c":
            read = partial(_read, source, name)
            unit = text_of(getattr(found, "units", ""))
            yield Variable(name, found.shape, False, read, found.dimensions, unit=unit)


def _read(source: Any, name: str, index: Index) -> Array:
    found = source.variables[name]
    return unpack(take(found.data, index), vars(found), _DEFAULT_FILLS.get(found.typecode()))


def text_of(value: object) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def unpack(stored: Array, attributes: Mapping[str, Any], default_fill: object) -> Array:
    """stored * scale_factor + add_offset, with NaN where it is missing or out of its valid range.

    Both of those are stated in terms of the stored numbers.
    """
    kind = stored.dtype
    if kind.kind == "i" and text_of(attributes.get("_Unsigned")).lower() == "true":
        stored = stored.astype(f"u{kind.itemsize}")

    def numbers(name: str, default: object) -> Array:
        values = np.ravel(attributes.get(name, default))
        if values.dtype.kind not in "fiuc":
            raise InputError(f"its attribute {name} is not a number")
        return values

    def as_stored(name: str, default: object = ()) -> Array:
        values = numbers(name, default)
        alike = kind.kind in "fc" or (kind.kind, kind.itemsize) == (
            values.dtype.kind,
            values.itemsize,
        )
        return values.astype(stored.dtype) if alike else values

    marks = [as_stored("_FillValue", () if default_fill is None else default_fill)]
    missing = np.isin(stored, np.concatenate([*marks, as_stored("missing_value")]))
    limits = as_stored("valid_range")
    for low in (*limits[:1], *as_stored("valid_min")):
        missing |= (stored.real < low.real) | (kind.kind == "c") & (stored.imag < low.real)
    for high in (*limits[1:], *as_stored("valid_max")):
        missing |= (stored.real > high.real) | (kind.kind == "c") & (stored.imag > high.real)
    scale, offset = numbers("scale_factor", 1.0), numbers("add_offset", 0.0)
    if scale.size != 1 or offset.size != 1:
        raise InputError("its scale_factor and add_offset must be one number each")
    if kind.kind == "c" and offset[0]:
        raise InputError("it is complex, so its add_offset may or may not be for both parts")
    if scale[0] == 1 and offset[0] == 0 and not missing.any():
        return stored
    wide = stored.astype(np.result_type(stored, np.float64))
    return np.where(missing, np.nan, wide * scale[0] + offset[0])
