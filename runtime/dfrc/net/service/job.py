"""A request that the C codec left to Python, and the checks that name what is wrong with it."""

from dataclasses import dataclass
from typing import Any

import msgpack

from dfrc.core import checks
from dfrc.core.errors import InputError, TooLargeError, UnsupportedError, brief, check_keys
from dfrc.core.request import OPTIONS, Request, check_request
from dfrc.net import wire
from dfrc.net.service.unpack import unpack

_INFO_KEYS = ("v", "op", "id")
_DESIGN_KEYS = (*_INFO_KEYS, "channel", *OPTIONS, "scenario", "stream")
_KEYS = {"design": dict.fromkeys(_DESIGN_KEYS), "info": dict.fromkeys(_INFO_KEYS)}


@dataclass(slots=True, eq=False)
class Job:
    frame: bytes
    #: On the clock of `time.monotonic`.
    arrived: float
    #: None until `read` has succeeded.
    message: dict[str, Any] | None = None
    id: object = None
    #: The channel's.
    shape: tuple[int, ...] = ()

    def read(self, most_values: int = wire.MAX_VALUES) -> None:
        """Check the header, unless the frame has more than `most_values` msgpack values."""
        message = unpack(self.frame, most_values)
        if message is None:
            return
        self.id = _check_id(message.get("id"))
        _check_header(message)
        if (channel := message.get("channel")) is not None:
            self.shape = wire.channel_shape(channel)
            wire.check_reply_size(self.shape)
        if (stream := message.get("stream")) is not None:
            wire.check_stream(stream)
        if (deadline_ms := message.get("deadline_ms")) is not None:
            checks.number("deadline_ms", deadline_ms, 0)
        overrides = message.get("scenario")
        if overrides is not None and type(overrides) is not dict:
            raise InputError(f"scenario must be a map of its fields, not {brief(overrides)}")
        self.message = message

    def request(self) -> Request:
        """Check the rest of a design request, but for its scenario."""
        message = self.message
        assert message is not None
        if not self.shape and message.get("method") in (None, "sdr", "zf"):
            raise InputError("the request has no channel")
        channel = wire.read_channel(message["channel"], self.shape) if self.shape else None
        given = {name: message[name] for name in OPTIONS if message.get(name) is not None}
        for name, value in given.items():
            if not isinstance(OPTIONS[name], str):
                wire.numbers(name, value)
        return check_request(channel, **given, arrived=self.arrived)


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
