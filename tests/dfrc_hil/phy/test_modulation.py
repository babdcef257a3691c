import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfrc_hil.phy import modulation as mod

EVERY_BYTE = np.arange(256, dtype=np.uint8)


@pytest.mark.parametrize(("name", "bits", "gap"), [("qpsk", 2, 2**0.5), ("16qam", 4, 0.4**0.5)])
def test_constellations_have_unit_power_and_gray_neighbours(name, bits, gap):
    symbols = mod.modulate(EVERY_BYTE, name)
    assert np.mean(np.abs(symbols) ** 2) == pytest.approx(1)
    points = symbols.reshape(256, -1)[: 2**bits, -1]
    pairs = itertools.combinations(range(2**bits), 2)
    neighbours = [i ^ j for i, j in pairs if abs(points[i] - points[j]) < 1.01 * gap]
    assert len(neighbours) == {2: 4, 4: 24}[bits]
    assert {difference.bit_count() for difference in neighbours} == {1}
    for push in (1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j):
        assert (mod.demodulate(symbols + 0.49 * gap * push, name) == EVERY_BYTE).all()


@given(st.binary(max_size=58), st.integers(0, 31), st.integers(0, 10**6))
def test_a_packet_gives_its_payload_back_or_nothing(payload, user, place):
    packet = mod.pack(payload, user, 64)
    assert mod.unpack(packet, user) == payload
    assert mod.unpack(packet, user + 1) is None
    bit = place % (8 * (6 + len(payload)))
    packet[bit // 8] ^= 1 << bit % 8
    assert mod.unpack(packet, user) is None


def test_a_payload_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="holds 58"):
        mod.pack(bytes(59), 0, 64)
