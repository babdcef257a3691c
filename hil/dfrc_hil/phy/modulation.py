"""Bytes to Gray-coded symbols and back, and the packet that carries a payload."""

import hashlib
import struct
import zlib
from functools import cache

import numpy as np
from numpy.typing import NDArray

from dfrc.core.errors import TooLargeError

Bytes = NDArray[np.uint8]
Symbols = NDArray[np.complex64]
#: Log-likelihood ratios, up to a common factor: positive for a zero.
SoftBits = NDArray[np.float32]

BITS_PER_SYMBOL = {"qpsk": 2, "16qam": 4}
# The amplitude of one rail, indexed by its bits. A symbol has unit mean power.
_LEVELS = {"qpsk": np.array([1, -1]) / np.sqrt(2), "16qam": np.array([1, 3, -1, -3]) / np.sqrt(10)}

_HEADER = struct.Struct("<HI")  # Length and CRC-32.


def _rail_shifts(modulation: str) -> NDArray[np.int64]:
    """Where each rail's bits lie in a byte: I then Q, most significant first."""
    width = BITS_PER_SYMBOL[modulation] // 2
    return np.arange(8 - width, -1, -width)


@cache
def _symbols_of_byte(modulation: str) -> Symbols:
    levels = _LEVELS[modulation]
    rails = levels[(np.arange(256)[:, None] >> _rail_shifts(modulation)) % len(levels)]
    symbols: Symbols = rails.astype(np.float32).view(np.complex64)
    return symbols


def modulate(data: Bytes, modulation: str = "qpsk", out: Symbols | None = None) -> Symbols:
    """Unit-power symbols for the bytes on the last axis, in a contiguous `out` if it is given."""
    room = None if out is None else out.reshape(*data.shape, -1)
    symbols = _symbols_of_byte(modulation).take(data, axis=0, out=room, mode="clip")
    return symbols.reshape(*data.shape[:-1], -1)


def demodulate(symbols: NDArray[np.complexfloating], modulation: str = "qpsk") -> Bytes:
    """The bytes of the nearest symbols."""
    rails = np.stack([symbols.real, symbols.imag], axis=-1)
    bits = (rails < 0).astype(np.int64)
    if modulation == "16qam":
        bits = 2 * bits + (np.abs(rails) > _LEVELS[modulation][:2].mean())
    shifts = _rail_shifts(modulation)
    grouped = bits.reshape(*symbols.shape[:-1], -1, len(shifts))
    data: Bytes = (grouped << shifts).sum(axis=-1).astype(np.uint8)
    return data


def soft_bits(symbols: Symbols, sinr: NDArray[np.floating], modulation: str = "qpsk") -> SoftBits:
    """For a row of symbols, each with its SINR, in the order of `np.unpackbits`."""
    rails = symbols.astype(np.complex64).view(np.float32).reshape(-1, 2, 1)
    if modulation == "16qam":
        between = np.float32(_LEVELS[modulation][:2].mean())
        rails = np.concatenate([rails, between - np.abs(rails)], axis=-1)
    soft: SoftBits = rails.ravel() * sinr.astype(np.float32).repeat(BITS_PER_SYMBOL[modulation])
    return soft


def random_bytes(rng: np.random.Generator, rows: int, length: int) -> Bytes:
    """Straight from the bit generator, which is several times faster than `rng.bytes`."""
    raw = rng.bit_generator.random_raw(-(-rows * length // 8)).astype("<u8", copy=False)
    return raw.view(np.uint8)[: rows * length].reshape(rows, length)


@cache
def fixed_bytes(label: str, length: int) -> Bytes:
    """Pseudo-random bytes that are the same in every release: SHAKE-128 of `label`."""
    return np.frombuffer(hashlib.shake_128(label.encode()).digest(length), np.uint8)


def bit_errors(sent: Bytes, received: Bytes) -> int:
    return int(np.bitwise_count(sent ^ received).sum())


def payload_capacity(packet_bytes: int) -> int:
    return packet_bytes - _HEADER.size


def pack(payload: bytes, user: int, packet_bytes: int) -> Bytes:
    """Header, payload and padding, scrambled.

    The precoder assumes white, independent streams. Each user has its own scrambler, so that holds
    even when all of them are sent the same text.
    """
    if len(payload) > (capacity := payload_capacity(packet_bytes)):
        raise TooLargeError(f"the payload has {len(payload)} bytes; a frame holds {capacity}")
    packet = (_HEADER.pack(len(payload), zlib.crc32(payload)) + payload).ljust(packet_bytes, b"\0")
    return np.frombuffer(packet, np.uint8) ^ fixed_bytes(f"user {user}", packet_bytes)


def unpack(packet: Bytes, user: int) -> bytes | None:
    """The payload, or None if it is damaged."""
    plain = (packet ^ fixed_bytes(f"user {user}", len(packet))).tobytes()
    length, checksum = _HEADER.unpack_from(plain)
    payload = plain[_HEADER.size :][:length]
    return payload if len(payload) == length and zlib.crc32(payload) == checksum else None


class Payloads:
    """Gives all users `payload`, a packet's worth at a time, round and round; or random bytes."""

    def __init__(self, payload: bytes | None, rng: np.random.Generator) -> None:
        self._payload, self._rng = payload, rng
        self._offset = 0

    def next_packets(self, users: int, packet_bytes: int) -> Bytes:
        """Users x `packet_bytes`."""
        capacity = payload_capacity(packet_bytes)
        if self._payload is None:
            payloads = [row.tobytes() for row in random_bytes(self._rng, users, capacity)]
        else:
            start, end = self._offset, self._offset + capacity
            self._offset = end if end < len(self._payload) else 0
            payloads = [self._payload[start:end]] * users
        packets = [pack(payload, user, packet_bytes) for user, payload in enumerate(payloads)]
        return np.array(packets, np.uint8).reshape(users, packet_bytes)
