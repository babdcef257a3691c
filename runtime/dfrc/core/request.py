"""A checked request: the one place where a design's arguments are declared and validated.

An argument of `check_request` is an option of every design: the wire, the client and the
command take their names and defaults from `OPTIONS`.
"""

import inspect
import math
import time
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from dfrc import _kernel
from dfrc.core import checks, limits
from dfrc.core.arrays import COMPLEX, Complex, Real
from dfrc.core.errors import InputError, TooLargeError

#: In the order of the kernel's `dfrc_method`.
METHODS = ("sdr", "zf", "radar")
ON_INFEASIBLE = ("report", "reduce")
DEFAULT_OUTAGE = 0.05
OUTAGE_RANGE = (1e-6, 0.5)

_REAL = np.dtype(np.float64)
_FLOAT = frozenset((float,))


@dataclass(slots=True, eq=False)
class Request:
    """Made by `check_request`. A batch has one more leading axis on every array."""

    #: K x M. Of shape (0, 0) for a radar-only design without a channel.
    channel: Complex
    sinr_db: Real
    noise_power: Real
    method: str = "sdr"
    on_infeasible: str = "report"
    #: On the clock of `time.monotonic`.
    deadline: float = math.inf
    #: None for an exact channel.
    channel_error_power: Real | None = None
    outage: float = DEFAULT_OUTAGE

    def item(self, index: int | slice) -> Self:
        """One subcarrier of a batch, or a run of them."""
        values = (getattr(self, name) for name in Request.__slots__)
        parts: list[Any] = [v[index] if isinstance(v, np.ndarray) else v for v in values]
        return type(self)(*parts)


def check_request(
    channel: object,
    sinr_db: object = None,
    noise_power: object = None,
    method: object = "sdr",
    on_infeasible: object = "report",
    deadline_ms: object = None,
    channel_error_power: object = None,
    outage: object = None,
    arrived: float | None = None,
) -> Request:
    """Check the arguments of `Precoder.design`. The deadline counts from `arrived`, or now."""
    deadline = math.inf
    if deadline_ms is not None:
        start = time.monotonic() if arrived is None else arrived
        deadline = start + checks.number("deadline_ms", deadline_ms, 0) / 1e3
    method = checks.choice("method", method, METHODS)
    radar = method == "radar"
    matrix = np.empty((0, 0), np.complex128) if radar and channel is None else _channel(channel)
    if radar:
        sinr_db = 0.0 if sinr_db is None else sinr_db
        noise_power = 1.0 if noise_power is None else noise_power
    shape = matrix.shape[:-1]
    request = Request(
        matrix,
        _per_user("sinr_db", sinr_db, shape, -limits.MAX_SINR_DB, limits.MAX_SINR_DB),
        _per_user("noise_power", noise_power, shape, None),
        method,
        checks.choice("on_infeasible", on_infeasible, ON_INFEASIBLE),
        deadline,
    )
    if outage is not None:
        request.outage = checks.number("outage", outage, *OUTAGE_RANGE)
    if channel_error_power is not None:
        error = _per_user("channel_error_power", channel_error_power, shape, 0.0)
        if not radar and (error.item(0) or error.any()):
            request.channel_error_power = error
    return request


#: What a design takes beside its channel, in the order of `check_request`, with the defaults.
OPTIONS: dict[str, Any] = {
    name: parameter.default
    for name, parameter in inspect.signature(check_request).parameters.items()
    if name not in ("channel", "arrived")
}


def check_channel_shape(shape: tuple[int, ...]) -> None:
    """Enforce the limits on a channel's shape; callers can do so before they allocate it."""
    if len(shape) not in (2, 3) or min(shape) < 1:
        raise InputError(
            "channel H must be users x antennas, or subcarriers x users x antennas, "
            f"not of shape {shape}"
        )
    users, antennas = shape[-2:]
    if antennas > limits.MAX_ANTENNAS:
        raise TooLargeError(
            f"channel H has {antennas} antennas; the limit is {limits.MAX_ANTENNAS}"
        )
    if users > antennas:
        raise InputError(
            f"channel H has more users ({users}) than antennas ({antennas}); "
            "it must be users x antennas"
        )
    if users > limits.MAX_USERS:
        raise TooLargeError(f"channel H has {users} users; the limit is {limits.MAX_USERS}")
    if len(shape) == 3 and shape[0] > limits.MAX_BATCH:
        raise TooLargeError(
            f"channel H has {shape[0]} subcarriers; the limit is {limits.MAX_BATCH}"
        )


_check_shape_once = lru_cache(maxsize=64)(check_channel_shape)


def _channel(channel: object) -> Complex:
    if type(channel) is not np.ndarray or channel.dtype is not COMPLEX:
        channel = checks.numeric_array("channel H", channel, "cfiu")
    _check_shape_once(channel.shape)
    # A copy: the kernel runs without the GIL, while the caller may refill its buffer.
    matrix = channel.astype(COMPLEX, "C")
    if not _kernel.all_finite(matrix):
        place = tuple(np.argwhere(~np.isfinite(matrix))[0].tolist())
        raise InputError(f"channel H must be finite, but entry {place} is {matrix[place]}")
    return matrix


@lru_cache(maxsize=64, typed=True)
def _same_for_all(name: str, value: float, users: int, low: float | None, high: float) -> Real:
    """Cached, since a loop asks for the same target and noise thousands of times a second."""
    one = checks.positive(name, value) if low is None else checks.number(name, value, low, high)
    result = np.full(users, one)
    result.flags.writeable = False
    return result


def _all_within(values: list[float], low: float | None, high: float) -> bool:
    """A yes is sure. A no leaves it to the slower checks to find the fault, if there is one."""
    if not values or not math.isfinite(sum(values)):
        return False
    return (min(values) > 0 if low is None else min(values) >= low) and max(values) <= high


def _per_user(
    name: str, value: object, shape: tuple[int, ...], low: float | None, high: float = math.inf
) -> Real:
    """Spread one number, or one a user, over `shape`. A `low` of None means above zero."""
    if isinstance(value, (float, int)):
        row = _same_for_all(name, value, shape[-1], low, high)
        return row if len(shape) == 1 else np.full(shape, float(value))
    if type(value) is np.ndarray and value.dtype is _REAL and value.shape == shape[-1:] == shape:
        # For a few users, Python's own min and max are several times quicker than NumPy's.
        array = value.copy()
        if _all_within(array.tolist(), low, high):
            return array
    listed = type(value) is list and (len(value),) == shape and _FLOAT.issuperset(map(type, value))
    if listed and _all_within(value, low, high):  # type: ignore[arg-type]
        return np.array(value)
    if value is None:
        raise InputError(f"{name} is required")
    array = checks.reals(name, value, -math.inf if low is None else low, high)
    if array.shape not in ((), (1,), shape[-1:], shape):
        raise InputError(
            f"{name} must be one number or one a user ({shape[-1]}), not of shape {array.shape}"
        )
    if low is None and array.size:
        checks.positive(name, array.min())
    return np.full(shape, array)
