"""Version 1 of the wire protocol, as the service and the client share it: see docs/protocol.md."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import dfrc
from dfrc import _kernel
from dfrc.core import checks
from dfrc.core.arrays import Complex
from dfrc.core.design import STATUSES, Design, DesignBatch, design_fields
from dfrc.core.errors import (
    DfrcError,
    InputError,
    TooLargeError,
    UnsupportedError,
    brief,
    check_keys,
)
from dfrc.core.request import check_channel_shape
from dfrc.core.scenario import FIELDS, Scenario

VERSION = _kernel.WIRE_VERSION
DEFAULT_ENDPOINT = "tcp://127.0.0.1:5555"

MAX_REQUEST_BYTES = _kernel.WIRE_MAX_REQUEST_BYTES
#: ZeroMQ drops a connection as soon as it announces a frame longer than this.
MAX_FRAME_BYTES = _kernel.WIRE_MAX_FRAME_BYTES
#: Of the precoders in one reply.
MAX_REPLY_BYTES = _kernel.WIRE_MAX_REPLY_BYTES
#: msgpack values in a request, counting keys and containers.
MAX_VALUES = _kernel.WIRE_MAX_VALUES
#: Maps and arrays inside one another. A batch in the list form takes five.
MAX_DEPTH = _kernel.WIRE_MAX_DEPTH
#: Of an `id` or a `stream`.
MAX_NAME_BYTES = _kernel.WIRE_MAX_NAME_BYTES

#: The scenario's fields that every release knows. A map that names them all is a whole scenario.
BASIC_FIELDS = FIELDS[:10]

DTYPES: dict[str, np.dtype[Any]] = {"complex128": np.dtype("<c16"), "complex64": np.dtype("<c8")}
_BINARY_KEYS = frozenset(("shape", "dtype", "data"))
_LIST_KEYS = frozenset(("real", "imag"))
_NUMBERS = frozenset((int, float))


class ServiceError(DfrcError):
    """The service could not answer. On the wire: `internal`."""


class BusyError(ServiceError):
    """The service is overloaded or stopping, and did nothing. On the wire: `busy`."""


class ServiceTimeoutError(ServiceError, TimeoutError):
    """No reply came within the client's time-out."""


#: In the order of the codec's `wire_code`. A subclass comes before its base.
ERRORS: dict[str, type[DfrcError]] = {
    "too_large": TooLargeError,
    "bad_request": InputError,
    "unsupported": UnsupportedError,
    "busy": BusyError,
    "internal": ServiceError,
}


def error_fields(error: DfrcError) -> dict[str, Any]:
    """The body of an error reply."""
    code = next((code for code, kind in ERRORS.items() if isinstance(error, kind)), "internal")
    return {"status": "error", "error": {"code": code, "message": str(error)}}


def encode_array(array: Complex) -> dict[str, Any]:
    """The binary form of a complex array."""
    data = array.astype(DTYPES["complex128"], copy=False).tobytes()
    return {"shape": array.shape, "dtype": "complex128", "data": data}


def encode_array_as_lists(array: Complex) -> dict[str, Any]:
    """The list form of a complex array, which JSON can hold too."""
    return {"real": array.real.tolist(), "imag": array.imag.tolist()}


def scenario_fields(scenario: Scenario) -> dict[str, Any]:
    """A whole scenario. Fields beyond the basic ones appear only if set, for older peers' sake."""
    return dict.fromkeys(BASIC_FIELDS) | scenario.to_dict(encode_array)


def describe(solver: str, scenario: dict[str, Any]) -> dict[str, Any]:
    """The keys of `info` that are known before a service starts."""
    versions = {"dfrc": dfrc.__version__, "protocol": [VERSION]}
    return {"versions": versions, "solver": solver, "scenario": scenario}


def reply_fields(
    design: Design | DesignBatch, encode: Callable[[Complex], Any] = encode_array
) -> dict[str, Any]:
    """A reply less its `v` and `id`. With the method "radar", `sinr_db` holds minus infinity."""
    return design_fields(design, encode)


def read_design(fields: dict[str, Any]) -> Design:
    """The inverse of `reply_fields`, for one design."""
    if fields["status"] not in STATUSES:
        raise ValueError(f"unknown status {brief(fields['status'])}")
    design = Design(
        fields["status"],
        backoff_db=fields.get("backoff_db", 0.0),
        iterations=fields.get("iterations", 0),
        solve_ms=fields.get("solve_ms", 0.0),
    )
    if fields.get("w_comm") is not None:
        design.w_comm, design.w_radar = _precoder(fields["w_comm"]), _precoder(fields["w_radar"])
        both = np.concatenate((design.w_comm, design.w_radar), axis=1)
        design.covariance = both.dot(both.conj().T)
        design.sinr_db = np.array(fields["sinr_db"], np.float64)
        design.radar_loss = fields["radar_loss"]
    elif design.status in ("optimal", "reduced"):
        raise ValueError(f"a design that is {design.status} has no precoder")
    if fields.get("outage") is not None:
        design.outage = np.array(fields["outage"], np.float64)
    return design


def _precoder(fields: dict[str, Any]) -> Complex:
    array = np.ndarray(fields["shape"], DTYPES[fields["dtype"]], fields["data"])
    return array.astype(np.complex128)


def channel_shape(fields: object) -> tuple[int, ...]:
    """The shape that a request's channel claims, within the limits. Nothing is allocated."""
    if type(fields) is not dict:
        raise InputError(
            "channel must be a map with shape, dtype and data, or with real and imag, "
            f"not {brief(fields)}"
        )
    if fields.keys() == _BINARY_KEYS:
        sizes = fields["shape"]
        if type(sizes) is not list or len(sizes) > MAX_DEPTH:
            raise InputError(f"the channel's shape must be 2 or 3 sizes, not {brief(sizes)}")
        shape = tuple(
            [n if type(n) is int else checks.count("the channel's shape", n) for n in sizes]
        )
    elif fields.keys() == _LIST_KEYS:
        shape = _list_shape(fields["real"])
    else:
        keys = _BINARY_KEYS if fields.keys().isdisjoint(_LIST_KEYS) else _LIST_KEYS
        check_keys(fields, sorted(keys), "the channel")
        raise InputError(f"the channel lacks {' and '.join(sorted(keys - fields.keys()))}")
    check_channel_shape(shape)
    return shape


def read_channel(fields: dict[str, Any], shape: tuple[int, ...]) -> Complex:
    """The channel whose `channel_shape` is `shape`."""
    if "real" in fields:
        channel = np.empty(shape, np.complex128)
        for name, part in (("real", channel.real), ("imag", channel.imag)):
            label = f"the channel's {name}"
            values = checks.numeric_array(label, numbers(label, fields[name]), "fiu")
            if values.shape != shape:
                raise InputError(f"{label} has shape {values.shape}, but real has {shape}")
            part[...] = values
        return channel
    dtype = DTYPES[checks.choice("the channel's dtype", fields["dtype"], DTYPES)]
    data, size = fields["data"], math.prod(shape) * dtype.itemsize
    if type(data) is not bytes:
        raise InputError(f"the channel's data must be msgpack bin, not {brief(data)}")
    if len(data) != size:
        raise InputError(
            f"the channel's data has {len(data)} bytes, "
            f"but shape {list(shape)} of {fields['dtype']} takes {size}"
        )
    return np.ndarray(shape, dtype, data)


def _list_shape(value: object) -> tuple[int, ...]:
    shape = []
    while type(value) is list:
        shape.append(len(value))
        value = value[0] if value else None
    return tuple(shape)


def numbers(name: str, value: Any) -> Any:
    """`value`, provided that its lists hold only numbers.

    NumPy would take true for 1, and would widen every entry to the longest text among them.
    """
    if type(value) is list and not _NUMBERS.issuperset(map(type, value)):
        for entry in value:
            if type(entry) is list:
                numbers(name, entry)
            elif type(entry) not in _NUMBERS:
                raise InputError(f"{name} must hold numbers, not {brief(entry)}")
    return value


def check_reply_size(shape: tuple[int, ...]) -> None:
    """Refuse a batch whose precoders would not fit in one reply."""
    if len(shape) == 3:
        count, users, antennas = shape
        most = MAX_REPLY_BYTES // (16 * antennas * (antennas + users))
        if count > most:
            raise TooLargeError(
                f"the reply would pass the limit of {MAX_REPLY_BYTES} bytes; "
                f"send at most {most} subcarriers of this size at a time, not {count}"
            )


def check_request_size(size: int) -> None:
    if size > MAX_REQUEST_BYTES:
        raise TooLargeError(f"the request has {size} bytes; the limit is {MAX_REQUEST_BYTES}")


def check_stream(stream: object) -> str | int:
    """A stream's name: text, or a whole number."""
    if not isinstance(stream, str):
        if isinstance(stream, bool) or not isinstance(stream, (int, float, np.integer)):
            raise InputError(f"stream must be text or a whole number, not {brief(stream)}")
        return checks.count("stream", stream, 0, 2**53)
    if len(stream.encode(errors="replace")) > MAX_NAME_BYTES:
        raise TooLargeError(f"stream is longer than the limit of {MAX_NAME_BYTES} bytes")
    return stream
