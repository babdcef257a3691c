import numpy as np
import pytest

import dfrc
from channels import rayleigh
from dfrc_hil.phy import frames, pulses
from dfrc_hil.phy import modulation as mod


@pytest.mark.parametrize("antennas", [1, 4, 10, 128])
def test_antenna_pilots_are_orthogonal_in_both_kinds_of_frame(antennas):
    for layout in (frames.sounding_layout(antennas), frames.data_layout(antennas)):
        pilots = layout.training_symbols[:, frames.PREAMBLE :]
        gram = pilots @ pilots.conj().T / layout.pilot_symbols
        np.testing.assert_allclose(gram, np.eye(antennas), atol=1e-6)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_a_frame_is_the_precoder_times_data_and_codes(modulation):
    w_comm, w_radar = rayleigh(4, 0, 2), rayleigh(4, 1, 4)
    frame = frames.FrameMaker(4, modulation).make(w_comm, w_radar)
    layout = frame.layout
    streams = np.hstack([frames.user_pilots(2, 256), mod.modulate(frame.packets, modulation)])
    codes = np.linalg.solve(w_radar, frame.symbols[layout.precoded].T - w_comm @ streams)
    np.testing.assert_allclose(np.abs([codes.real, codes.imag]), 0.5**0.5, atol=1e-4)
    assert not frame.symbols[: frames.GUARD].any() and not frame.symbols[-frames.GUARD :].any()


def test_streams_stay_independent_when_all_users_get_the_same_dull_payload():
    design = dfrc.Precoder().design(rayleigh(4, 2), 12, 0.01)
    maker = frames.FrameMaker(10, payload=bytes(5000))
    x = maker.make(*frames.unit_power(design, 1)).symbols[maker.layout.precoded]
    np.testing.assert_allclose(x.T @ x.conj() / len(x), design.covariance, atol=0.005)


def test_a_long_payload_goes_round_and_codes_are_new_in_each_frame():
    payload = np.random.default_rng(0).bytes(4000)
    maker = frames.FrameMaker(2, payload=payload)
    sent = [maker.make(np.ones((2, 1)), np.eye(2)) for _ in range(4)]
    parts = [mod.unpack(frame.packets[0], 0) for frame in sent]
    assert b"".join(parts[:3]) == payload and parts[3] == parts[0]
    assert not np.allclose(sent[0].symbols, sent[3].symbols)


def test_a_precoder_of_another_size_is_refused():
    with pytest.raises(ValueError, match="4 antennas"):
        frames.FrameMaker(4).make(np.ones((3, 1)), np.eye(3))


def test_the_pulse_has_the_root_raised_cosine_spectrum():
    f = np.abs(np.fft.fftfreq(1024, 0.5))
    raised = 0.5 + 0.5 * np.cos(np.pi * np.clip((f - 0.325) / 0.35, 0, 1))
    np.testing.assert_allclose(np.abs(np.fft.fft(pulses.taps(), 1024)) ** 2 / 4, raised, atol=0.01)


@pytest.mark.parametrize(("count", "antennas"), [(16, 1), (48, 3), (1024, 4)])
def test_shaping_is_a_plain_convolution(count, antennas):
    symbols = rayleigh(count, 0, antennas).astype(np.complex64)
    spaced = np.kron(symbols, [[1], [0]])
    expected = [np.convolve(column, pulses.taps())[16:-16] for column in spaced.T]
    np.testing.assert_allclose(pulses.shape(symbols).T, expected, atol=1e-5)


@pytest.mark.parametrize("length", [1, 6, 15, 128, 384, 16384])
def test_an_advance_is_a_phase_ramp(length):
    expected = np.exp(2j * np.pi * -7.3 * np.fft.fftfreq(length))
    np.testing.assert_allclose(pulses.advance(np.ones(length), -7.3), expected, atol=1e-12)
