"""Turn a stranger's frame into a map, within limits that hold before anything is built."""

from contextlib import suppress
from typing import Any

import msgpack

from dfrc.core.errors import InputError, TooLargeError, brief
from dfrc.net import wire

_PLAIN, _TEXT, _ARRAY, _MAP, _FOREIGN = range(5)
_MOST_KEYS = 64


def _formats() -> list[tuple[int, int, int]]:
    """For each first byte of a value: its kind, its size, and the width of a size that follows."""
    table = [(_PLAIN, 0, 0)] * 256
    table[0x80:0x90] = [(_MAP, size, 0) for size in range(16)]
    table[0x90:0xA0] = [(_ARRAY, size, 0) for size in range(16)]
    table[0xA0:0xC0] = [(_TEXT, size, 0) for size in range(32)]
    table[0xC4:0xC7] = table[0xD9:0xDC] = [(_TEXT, 0, width) for width in (1, 2, 4)]
    table[0xCA:0xD4] = [(_PLAIN, size, 0) for size in (4, 8, 1, 2, 4, 8, 1, 2, 4, 8)]
    table[0xDC:0xE0] = [(kind, 0, width) for kind in (_ARRAY, _MAP) for width in (2, 4)]
    for byte in (0xC1, *range(0xC7, 0xCA), *range(0xD4, 0xD9)):
        table[byte] = (_FOREIGN, 0, 0)
    return table


_FORMATS = _formats()
#: The whole length of a value whose first byte gives it, and otherwise 0.
_LENGTHS = [1 + size if kind <= _TEXT and not width else 0 for kind, size, width in _FORMATS]


def count_values(frame: bytes, most: int) -> int:
    """Walk the headers and enforce the nesting limit. Stops once the count has passed `most`.

    msgpack limits only each container's length, so a few megabytes of empty lists inside lists
    would take it gigabytes.
    """
    wire.check_request_size(len(frame))
    lengths = _LENGTHS
    at, left, total = 0, 1, 1
    outer: list[int] = []
    try:
        while left or outer:
            if not left:
                left = outer.pop()
                continue
            left -= 1
            if length := lengths[frame[at]]:
                at += length
                continue
            kind, size, width = _FORMATS[frame[at]]
            at += 1 + width
            if width:
                size = int.from_bytes(frame[at - width : at])
            if kind == _TEXT:
                at += size
                continue
            if kind == _FOREIGN:
                raise InputError("the request is not msgpack, or uses an extension type")
            outer.append(left)
            left = 2 * size if kind == _MAP else size
            total += left
            if len(outer) > wire.MAX_DEPTH:
                raise TooLargeError(f"the request is nested past the limit of {wire.MAX_DEPTH}")
            if total > most:
                return total
    except IndexError:
        at = len(frame) + 1
    if at != len(frame):
        fault = "is cut short" if at > len(frame) else "has bytes after its first value"
        raise InputError(f"the request must be one msgpack map, but it {fault}")
    return total


def unpack(frame: bytes, most: int = wire.MAX_VALUES) -> dict[str, Any] | None:
    """The request's map. None if it has more than `most` values and might be within the limit."""
    count = count_values(frame, most)
    if count > wire.MAX_VALUES:
        raise TooLargeError(
            f"the request has more than the limit of {wire.MAX_VALUES} msgpack values; "
            "send a large channel in the binary form"
        )
    if count > most:
        return None
    try:
        message = msgpack.unpackb(frame, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except UnicodeDecodeError as error:
        raise InputError("the request has a str that is not UTF-8; send data as bin") from error
    except (ValueError, TypeError) as error:
        raise InputError("the request has a map whose keys are not all text") from error
    if type(message) is not dict:
        raise InputError(f"the request must be a msgpack map, not {brief(message)}")
    return message


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        seen = set()
        for key, _ in pairs:
            if key in seen:
                raise InputError(f"the request has the key {brief(key)} twice")
            seen.add(key)
    return fields


def find_id(frame: bytes) -> object:
    """The `id` of a request that will not be unpacked, if it is a number or short text."""
    most = wire.MAX_NAME_BYTES
    reader = msgpack.Unpacker(
        read_size=1,
        max_buffer_size=len(frame) + 1,
        max_str_len=most,
        max_bin_len=most,
        max_array_len=0,
        max_map_len=0,
        max_ext_len=0,
    )
    with suppress(ValueError, msgpack.UnpackException):
        reader.feed(frame)
        for _ in range(min(reader.read_map_header(), _MOST_KEYS)):
            if reader.unpack() == "id":
                found = reader.unpack()
                return found if type(found) in (int, float, str, bytes) else None
            reader.skip()
    return None
