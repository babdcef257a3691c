"""The rate-1/2 convolutional code of IEEE 802.11 (constraint length 7), and an interleaver."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dfrc_hil._viterbi import decode as _viterbi
from dfrc_hil.phy.modulation import Bytes, SoftBits

#: The zeros that bring the encoder back to its first state.
TAIL = 6
# The generators 133 and 171 (octal), as the delays that they tap.
_TAPS = ((0, 2, 3, 5, 6), (0, 1, 2, 3, 6))


def convolve(bits: Bytes) -> Bytes:
    """Two coded bits for each of `bits`, which should end in `TAIL` zeros. A bit is a byte."""
    padded = np.concatenate([np.zeros(TAIL, np.uint8), bits])
    coded = np.empty((len(bits), 2), np.uint8)
    for column, delays in enumerate(_TAPS):
        parity = bits.copy()
        for delay in delays[1:]:
            parity ^= padded[TAIL - delay : -delay]
        coded[:, column] = parity
    return coded.ravel()


def viterbi(soft: SoftBits) -> Bytes:
    """The likeliest input of `convolve` that ends in `TAIL` zeros."""
    return np.frombuffer(_viterbi(np.ascontiguousarray(soft, np.float32)), np.uint8)


@lru_cache(maxsize=16)
def interleaver(length: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where each coded bit is sent, and the inverse.

    Steps of the golden section keep every run of neighbours spread over the whole band.
    """
    stride = round(length * (math.sqrt(5) - 1) / 2)
    while math.gcd(stride, length) > 1:
        stride += 1
    index = np.arange(length, dtype=np.int64)
    return index * stride % length, index * pow(stride, -1, length) % length


def packet_bytes(coded_bits: int) -> int:
    return (coded_bits // 2 - TAIL) // 8


def encode(packet: Bytes, coded_bits: int) -> Bytes:
    """The packet, zeros to fill `coded_bits`, encoded and interleaved; eight bits to a byte."""
    coded = convolve(np.unpackbits(packet, count=coded_bits // 2))
    return np.packbits(coded.take(interleaver(coded_bits)[1]))


def decode(soft: SoftBits) -> Bytes:
    """The packet that `encode` was given."""
    bits = viterbi(soft.take(interleaver(len(soft))[0]))
    return np.packbits(bits[: 8 * packet_bytes(len(soft))])
