"""A request on its way through the service, and the checks that need no arithmetic."""

import math
from dataclasses import dataclass, replace
from typing import Any

import msgpack
import numpy as np

from dfrc import _kernel
from dfrc.core import checks
from dfrc.core.errors import InputError, TooLargeError, UnsupportedError, brief, check_keys
from dfrc.core.request import OPTIONS, Request
from dfrc.net import wire
from dfrc.net.service.unpack import unpack

_INFO_KEYS = ("v", "op", "id")
_DESIGN_KEYS = (*_INFO_KEYS, "channel", *OPTIONS, "scenario", "stream")
_KEYS = {"design": dict.fromkeys(_DESIGN_KEYS), "info": dict.fromkeys(_INFO_KEYS)}

#: A solve's time grows about as antennas cubed. This much takes a few milliseconds.
_LARGE_WORK = 20_000
#: Fields whose change may call for a slow factorisation.
_GEOMETRY = ("positions_wavelengths", "grid_deg")


@dataclass(slots=True, eq=False)
class Plan:
    """All that was checked of a request with a binary channel, to serve its like again."""

    request: Request
    dtype: np.dtype[Any]
    scenario_key: tuple[bytes, int]
    stream: str | int | None
    #: From arrival to the deadline.
    seconds: float
    large: bool

    def with_channel(self, data: bytes, deadline: float) -> Request | None:
        """The request for other data of the same size, unless that is not finite."""
        old = self.request
        channel = np.ndarray(old.channel.shape, self.dtype, data).astype(np.complex128)
        if not _kernel.all_finite(channel):
            return None
        return replace(old, channel=channel, deadline=deadline)


@dataclass(slots=True, eq=False)
class Job:
    #: The frames that lead a reply back. The first names the client's connection.
    route: list[bytes]
    frame: bytes
    #: On the clock of `time.monotonic`, like `deadline`.
    arrived: float
    #: None until `read` has succeeded.
    message: dict[str, Any] | None = None
    id: object = None
    #: The channel's.
    shape: tuple[int, ...] = ()
    stream: str | int | None = None
    deadline: float = math.inf
    #: Whether it may take long. Such jobs have workers of their own.
    large: bool = True
    #: Set once every check has passed; or, with the channel's `data`, in place of `message`.
    plan: Plan | None = None
    data: bytes = b""

    def read(self, most_values: int = wire.MAX_VALUES) -> None:
        """Fill in the fields, unless the frame has more than `most_values` msgpack values."""
        message = unpack(self.frame, most_values)
        if message is None:
            return
        self.id = _check_id(message.get("id"))
        _check_header(message)
        if (channel := message.get("channel")) is not None:
            self.shape = wire.channel_shape(channel)
            wire.check_reply_size(self.shape)
        if (stream := message.get("stream")) is not None:
            self.stream = wire.check_stream(stream)
        if (deadline_ms := message.get("deadline_ms")) is not None:
            self.deadline = self.arrived + checks.number("deadline_ms", deadline_ms, 0) / 1e3
        overrides = message.get("scenario")
        if overrides is not None and type(overrides) is not dict:
            raise InputError(f"scenario must be a map of its fields, not {brief(overrides)}")
        self.large = _is_large(self.shape, overrides)
        self.message = message


def _check_id(value: object) -> object:
    if value is not None and type(value) is not int:
        size = len(value) if type(value) is bytes else len(_as_bytes(value))
        if size > wire.MAX_NAME_BYTES:
            raise TooLargeError(f"id is longer than the limit of {wire.MAX_NAME_BYTES} bytes")
    return value


def _as_bytes(value: object) -> bytes:
    return value.encode() if isinstance(value, str) else bytes(msgpack.packb(value))


def _check_header(message: dict[str, Any]) -> None:
    version = message.get("v")
    if type(version) is not int or version != wire.VERSION:
        if version is None:
            raise InputError(f"the request has no v; set it to {wire.VERSION}")
        if checks.count("v", version, -(2**63)) != wire.VERSION:
            raise UnsupportedError(
                f"this service speaks protocol version {wire.VERSION}, not {version:g}"
            )
    if "op" not in message:
        raise InputError(f"the request has no op; choose from {', '.join(_KEYS)}")
    known = _KEYS[checks.choice("op", message["op"], _KEYS)]
    if not message.keys() <= known.keys():
        check_keys(message, known, "the request")


def _is_large(shape: tuple[int, ...], overrides: dict[str, Any] | None) -> bool:
    if not shape:
        # Without a channel, the size is the scenario's, which is not built yet.
        return True
    if (shape[0] if len(shape) == 3 else 1) * max(shape[-1], 8) ** 3 > _LARGE_WORK:
        return True
    return overrides is not None and any(overrides.get(name) is not None for name in _GEOMETRY)
