import komm
import numpy as np
import pytest

from dfrc_hil import _viterbi
from dfrc_hil.phy import coding
from dfrc_hil.phy import modulation as mod
from dfrc_hil.phy.loopback import complex_noise


def reference(length):
    """komm numbers the taps from the lowest bit, so 133 and 171 are mirrored."""
    mirrored = [int(f"{taps:07b}"[::-1], 2) for taps in (0o133, 0o171)]
    return komm.TerminatedConvolutionalCode(komm.ConvolutionalCode([mirrored]), length)


def terminated(bits):
    return np.pad(bits, (0, coding.TAIL)).astype(np.uint8)


def test_the_impulse_response_is_the_standards_pair_of_generators():
    first, second = coding.convolve(terminated([1])).reshape(-1, 2).T
    assert [int("".join(map(str, taps)), 2) for taps in (first, second)] == [0o133, 0o171]


@pytest.mark.parametrize(("seed", "sigma"), [(0, 0.5), (1, 1.0), (2, 1.3), (3, 3.0)])
def test_it_encodes_and_decodes_as_komm_does_even_when_both_are_wrong(seed, sigma):
    rng = np.random.default_rng(seed)
    bits, code = rng.integers(0, 2, 300), reference(300)
    coded = coding.convolve(terminated(bits))
    np.testing.assert_array_equal(coded, code.encode(bits))
    soft = (1.0 - 2.0 * coded + sigma * rng.standard_normal(len(coded))).astype(np.float32)
    theirs = komm.ViterbiDecoder(code, input_type="soft").decode(soft.astype(float))
    np.testing.assert_array_equal(coding.viterbi(soft), terminated(theirs))
    assert sigma == 1 or (theirs != bits).any() == (sigma > 1)


@pytest.mark.parametrize("length", [264, 528, 1584, 13464, 55968])
def test_a_packet_survives_the_loss_of_a_quarter_of_the_band(length):
    places, inverse = coding.interleaver(length)
    np.testing.assert_array_equal(places[inverse], np.arange(length))
    packet = mod.random_bytes(np.random.default_rng(length), 1, coding.packet_bytes(length))[0]
    soft = 1 - 2 * np.unpackbits(coding.encode(packet, length)).astype(np.float32)
    soft[length // 3 :][: length // 4] = 0
    np.testing.assert_array_equal(coding.decode(soft), packet)


@pytest.mark.parametrize(("modulation", "sinr_db"), [("qpsk", 3), ("16qam", 9)])
def test_soft_decisions_mend_what_hard_ones_cannot(modulation, sinr_db):
    rng, length = np.random.default_rng(0), 26928
    packet = mod.random_bytes(rng, 1, coding.packet_bytes(length))[0]
    sent = mod.modulate(coding.encode(packet, length), modulation)
    sinr = 10 ** (np.linspace(sinr_db - 4, sinr_db + 8, len(sent)) / 10)
    heard = sent + complex_noise(rng, len(sent)) / np.sqrt(sinr)
    soft = mod.soft_bits(heard, sinr, modulation)
    np.testing.assert_array_equal(np.packbits(soft < 0), mod.demodulate(heard, modulation))
    assert mod.bit_errors(packet, coding.decode(soft)) == 0
    assert mod.bit_errors(packet, coding.decode(np.sign(soft))) > 0


@pytest.mark.parametrize(
    "soft", [np.zeros(3, np.float32), np.zeros(4), np.zeros(8, np.float32)[::2], b"12345678", 5]
)
def test_the_decoder_takes_only_pairs_of_float32(soft):
    with pytest.raises((ValueError, TypeError)):
        _viterbi.decode(soft)


def test_the_decoder_outlives_no_bits_and_senseless_ones():
    assert _viterbi.decode(np.empty(0, np.float32)) == b""
    assert set(_viterbi.decode(np.float32([np.nan, np.inf, -np.inf, 1e38] * 50))) <= {0, 1}
