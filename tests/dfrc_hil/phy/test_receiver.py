import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import dfrc
from channels import rayleigh
from dfrc_hil.phy import frames, pulses, receiver

GAIN = 300


def heard(frame, h, delay, noise_power, seed=0):
    """Two periods at one port, with a DC offset. `noise_power` is after the matched filter."""
    spectrum = np.fft.fft(pulses.shape(frame.symbols) @ h)
    period = np.fft.ifft(spectrum * np.exp(-2j * np.pi * delay * np.fft.fftfreq(len(spectrum))))
    noise = np.sqrt(2 * noise_power) * rayleigh(1, seed, 2 * len(period))[0]
    return GAIN * (np.tile(period, 2) + noise + 0.1 - 0.2j)


@settings(max_examples=25)
@given(st.floats(0, 8192), st.integers(0, 1000))
@example(0.0, 0)
@example(8191.6, 0)
def test_timing_and_channel_are_found_wherever_the_capture_starts(delay, seed):
    frame, h = frames.sounding_frame(4), rayleigh(1, seed, 4)[0]
    found = receiver.receive(heard(frame, h, delay, 1e-3, seed), frame.layout)
    assert abs((found.start - delay + 4096) % 8192 - 4096) < 0.01
    estimate = receiver.estimate_channel(found.symbols[None], frame.layout)
    np.testing.assert_allclose(estimate.channel[0] / GAIN, h, atol=0.005)
    assert estimate.noise_power[0] / GAIN**2 == pytest.approx(1e-3, rel=0.1)


def test_the_error_power_is_that_of_the_real_errors():
    frame, errors, claimed = frames.sounding_frame(10), [], []
    for seed in range(40):
        h = rayleigh(1, seed)[0]
        found = receiver.receive(heard(frame, h, 77.3 * seed, 0.05, 100 + seed), frame.layout)
        estimate = receiver.estimate_channel(found.symbols[None], frame.layout)
        errors.append(np.abs(estimate.channel[0] - GAIN * h) ** 2)
        claimed.append(estimate.error_power[0])
    assert np.mean(errors) / np.mean(claimed) == pytest.approx(1, abs=0.15)


def test_a_user_in_a_null_of_a_common_preamble_is_still_found():
    frame = frames.sounding_frame(4)
    first = frame.symbols[frames.GUARD]
    h = np.array([first[1], -first[0], first[3], -first[2]])
    assert receiver.receive(heard(frame, h, 500, 1e-3), frame.layout).start == pytest.approx(
        500, abs=0.01
    )


@pytest.mark.parametrize(
    ("modulation", "target_db", "intact"), [("qpsk", 3, 0), ("qpsk", 18, 1), ("16qam", 24, 1)]
)
def test_link_quality_is_measured_and_the_payload_decoded(modulation, target_db, intact):
    H, payload = rayleigh(2, 2, 4), "Grüße, radar!".encode() * 100
    design = dfrc.Precoder(dfrc.Scenario(antennas=4)).design(H, target_db, 1e-3)
    frame = frames.FrameMaker(4, modulation, payload).make(*frames.unit_power(design, 1))
    for user, h in enumerate(H):
        found = receiver.receive(heard(frame, h, 9000.4, 1e-3), frame.layout)
        link = receiver.measure_link(found.symbols, frame, user)
        assert link.sinr_db == pytest.approx(design.sinr_db[user], abs=0.3)
        assert link.evm_percent == pytest.approx(100 * 10 ** (-link.sinr_db / 20), rel=0.1)
        if intact or design.sinr_db[user] < 8:
            assert (link.payload, link.bit_errors > 0) == (payload if intact else None, not intact)


@pytest.mark.parametrize(
    "samples",
    [
        np.zeros(16384, complex),
        GAIN * rayleigh(1, 0, 16384)[0],
        GAIN * np.exp(0.3j * np.arange(16384)),
        np.ones(100, complex),
    ],
    ids=["silence", "noise", "tone", "short"],
)
def test_no_frame_is_found_where_there_is_none(samples):
    with pytest.raises(receiver.NoSignalError):
        receiver.receive(samples, frames.sounding_layout(4))
