"""Turn users' values into plain numbers and arrays, or name the argument that is wrong."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfrc.core.arrays import Real
from dfrc.core.errors import InputError, TooLargeError, brief, suggest


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite real number from `low` to `high`. Booleans and text are not numbers."""
    if (type(value) is float or type(value) is int) and low <= value <= high and abs(value) < 1e308:
        return float(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool) or not isinstance(value, (float, int, np.floating, np.integer)):
        raise InputError(f"{name} must be a number, not {brief(value)}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{name} must be finite, not {result}")
    if not low <= result <= high:
        bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {bounds}, not {result:g}{_db_hint(name, result)}")
    return result


def _db_hint(name: str, value: float) -> str:
    """A negative power was most likely meant in dB."""
    if not (-400 < value < 0 and name.endswith("power")):
        return ""
    linear = 10 ** (value / 10)
    return (
        f"; a bare power is linear: {value:g} dB is {linear:.3g}, and {value:g} dBm is "
        f"{linear / 1e3:.3g} (a command's option takes {value:g}dB or {value:g}dBm)"
    )


def positive(name: str, value: object, high: float = math.inf) -> float:
    """A finite number above zero."""
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be positive, not {result:g}{_db_hint(name, result)}")
    return number(name, result, 0.0, high) if result > high else result


def count(name: str, value: object, low: int = 1, high: float = math.inf) -> int:
    """A whole number. 10.0 passes, since MATLAB sends nothing else."""
    result = number(name, value, low)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, not {result:g}")
    if result > high:
        raise TooLargeError(f"{name} must be at most {high:g}, not {result:g}")
    return int(value) if isinstance(value, (int, np.integer)) else int(result)


def choice(name: str, value: object, known: Collection[str]) -> str:
    """One of a few names."""
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name} cannot be {brief(value)}; {suggest(value, known)}")
    return value


def numeric_array(name: str, value: object, kinds: str) -> NDArray[Any]:
    """An array whose NumPy kind is one of `kinds`."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind not in kinds:
        what = "numbers" if "c" in kinds else "real numbers"
        raise InputError(f"{name} must hold {what}, not {brief(value)}")
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        raise InputError(f"{name} has masked entries")
    return array


def reals(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> Real:
    """A new array of finite real numbers from `low` to `high`, of any shape."""
    if isinstance(value, (list, tuple)) and bool in map(type, value):
        raise InputError(f"{name} must hold real numbers, not {brief(value)}")
    array = numeric_array(name, value, "fiu").astype(np.float64)
    if array.size:
        number(name, array.min(), low, high)
        number(name, array.max(), low, high)
    return array


def series(
    name: str, value: object, most: int, low: float = -math.inf, high: float = math.inf
) -> tuple[float, ...]:
    """A flat list of at most `most` numbers. One number is a list of one."""
    array = reals(name, value, low, high)
    if array.ndim > 1:
        raise InputError(f"{name} must be a flat list, not of shape {array.shape}")
    if array.size > most:
        raise TooLargeError(f"{name} has {array.size} entries; the limit is {most}")
    return tuple(array.reshape(-1).tolist())
