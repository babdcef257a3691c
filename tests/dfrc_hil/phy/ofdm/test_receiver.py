"""The receivers, on TS 38.211's continuous signal as a radio with its own crystal samples it.

Neither the modulator nor the simulator has a part in these samples.
"""

import numpy as np
import pytest

import dfrc
from dfrc_hil.phy.loopback import complex_noise
from dfrc_hil.phy.ofdm import frames, sync
from dfrc_hil.phy.ofdm.numerology import at_rate
from dfrc_hil.phy.ofdm.receiver import estimate_channel, measure_link
from dfrc_hil.phy.receiver import NoSignalError

SYMBOL_S, PREFIX_S, LONGER_S = 1 / 30e3, 72 / 30.72e6, 16 / 30.72e6
# In ADC steps, so that the receiver's floor for rounding plays no part.
LEVEL = 300


def rays(rng, numerology, antennas, spread_s):
    """Subcarriers x antennas."""
    delays_s = rng.exponential(spread_s, 12)
    gains = LEVEL * complex_noise(rng, 12, antennas) / np.sqrt(12)
    return np.exp(-2j * np.pi * np.outer(numerology.offsets_hz, delays_s)) @ gains


def sample(frame, channel, rng, ppm=0.0, freq_hz=6e9, snr_db=30, dc=0.0, start_s=None):
    layout, numerology = frame.layout, frame.layout.numerology
    grid = (frame.symbols * channel).sum(axis=-1) / np.sqrt(numerology.subcarriers)
    time = np.arange(sync.capture_length(layout)) / (numerology.rate_hz * (1 + ppm * 1e-6))
    time += rng.uniform(0, 1) if start_s is None else start_s
    slot, inside = np.divmod(time, 5e-4)
    symbol = np.maximum((inside - LONGER_S) // (SYMBOL_S + PREFIX_S), 0).astype(int)
    since = inside - LONGER_S - symbol * (SYMBOL_S + PREFIX_S) - PREFIX_S
    row = slot.astype(int) % layout.slots * 14 + symbol
    turn, signal = np.exp(2j * np.pi * since / SYMBOL_S), 0
    for column in grid.T[::-1]:
        signal = signal * turn + column[row]
    signal *= turn ** numerology.bins[0] * np.exp(-2j * np.pi * ppm * 1e-6 * freq_hz * time)
    # The SNR is that of a subcarrier.
    noise = 10 ** (-snr_db / 10) * numerology.fft_size / numerology.subcarriers
    return signal + LEVEL * (dc + np.sqrt(noise) * complex_noise(rng, len(time)))


def hear(frame, channel, rng, freq_hz=6e9, **faults):
    return sync.receive(
        sample(frame, channel, rng, freq_hz=freq_hz, **faults), frame.layout, freq_hz
    )


def error_power(estimate, channel):
    """Of each entry on each subcarrier, beyond the factor that a user's equaliser takes out."""
    true = channel.reshape(len(estimate.channel), 12, -1)
    mean = estimate.channel / np.linalg.norm(estimate.channel, axis=-1, keepdims=True)
    across = true - np.vecdot(mean, true)[..., None] * mean
    return np.mean(np.abs(across) ** 2) * true.shape[-1] / (true.shape[-1] - 1)


@pytest.mark.parametrize(
    ("rate_hz", "antennas", "ppm", "freq_hz", "dc"),
    [
        (30.72e6, 4, 25, 6e9, 0),
        (30.72e6, 4, -49, 6e9, 0.3),
        (30.72e6, 10, 25, 70e6, 0),
        (15.36e6, 20, 0, 2.4e9, 0.3),
        (7.68e6, 4, 2.5, 6e9, 0),  # Half a subcarrier.
        (3.84e6, 4, -25, 6e9, 0.1j),
    ],
)
def test_a_sounding_gives_the_offset_the_noise_and_its_own_error(
    rate_hz, antennas, ppm, freq_hz, dc
):
    numerology, rng = at_rate(rate_hz), np.random.default_rng(antennas)
    frame, channel = frames.sounding_frame(numerology, antennas), rays(rng, numerology, antennas, 0)
    reception = hear(frame, channel, rng, freq_hz, ppm=ppm, snr_db=20, dc=dc)
    estimate = estimate_channel([reception], frame.layout)
    assert reception.offset_hz == pytest.approx(-ppm * 1e-6 * freq_hz, abs=150)
    assert estimate.noise_power.mean() == pytest.approx(LEVEL**2 / 100, rel=0.1)
    assert estimate.noise_power.max() < 1.4 * LEVEL**2 / 100
    assert error_power(estimate, channel) == pytest.approx(estimate.error_power.mean(), rel=0.4)


@pytest.mark.parametrize("spread_s", [30e-9, 100e-9, 200e-9])
def test_the_spread_inside_a_block_is_counted_as_error(spread_s):
    numerology, rng = at_rate(30.72e6), np.random.default_rng(2)
    frame, channel = frames.sounding_frame(numerology, 4), rays(rng, numerology, 4, spread_s)
    estimate = estimate_channel([hear(frame, channel, rng, ppm=10, snr_db=35)], frame.layout)
    claimed = estimate.error_power + estimate.spread_power()
    assert claimed.mean() > 5 * estimate.error_power.mean()
    assert error_power(estimate, channel) == pytest.approx(claimed.mean(), rel=0.15)


def test_any_timing_is_found_and_phase_noise_is_not_taken_for_noise():
    numerology, rng = at_rate(3.84e6), np.random.default_rng(3)
    frame, channel = frames.sounding_frame(numerology, 4), rays(rng, numerology, 4, 50e-9)
    frame.symbols[:] *= np.exp(0.1j * rng.standard_normal((14, 1, 1)))
    edges = np.concatenate([np.arange(-12, 13, 1.7), 139 + np.arange(-12, 13, 1.7)]) / 3.84e6
    for start_s in [*1 + edges, *rng.uniform(0, 1, 30)]:
        reception = hear(frame, channel, rng, ppm=rng.uniform(-25, 25), start_s=start_s)
        noise = estimate_channel([reception], frame.layout).noise_power
        assert noise.mean() < 1.3 * LEVEL**2 / 1000


@pytest.mark.parametrize(
    ("rate_hz", "modulation", "target_db"),
    [(30.72e6, "qpsk", 12), (7.68e6, "qpsk", 8), (7.68e6, "16qam", 16), (3.84e6, "qpsk", 12)],
)
def test_users_get_the_sinr_of_the_true_channel_and_their_payload(rate_hz, modulation, target_db):
    numerology, rng = at_rate(rate_hz), np.random.default_rng(4)
    channels = [rays(rng, numerology, 4, 100e-9) for _ in range(2)]
    sounding = frames.sounding_frame(numerology, 4)
    users = list(zip(channels, (25, -25), strict=True))
    receptions = [hear(sounding, channel, rng, ppm=ppm) for channel, ppm in users]
    estimate = estimate_channel(receptions, sounding.layout)
    batch = dfrc.Precoder().design(estimate.channel, target_db, estimate.noise_power)
    w_comm, w_radar = batch.w_comm, batch.w_radar
    w_comm[1] = 0
    frame = frames.FrameMaker(numerology, 4, modulation, b"over the air").make(w_comm, w_radar)
    for user, (channel, ppm) in enumerate(users):
        quality = measure_link(hear(frame, channel, rng, ppm=ppm, dc=0.05), frame, user)
        heard = np.abs(channel.reshape(-1, 12, 4) @ np.concatenate([w_comm, w_radar], -1)) ** 2
        heard = heard.mean(axis=1)[frame.served]
        true_db = 10 * np.log10(heard[:, user] / (heard.sum(1) - heard[:, user] + LEVEL**2 / 1000))
        predicted_db = estimate.sinr_db(w_comm, w_radar)[frame.served, user]
        assert quality.link.sinr_db == pytest.approx(true_db.mean(), abs=0.35)
        assert predicted_db.mean() == pytest.approx(true_db.mean(), abs=0.35)
        np.testing.assert_allclose(quality.sinr_db[frame.served], true_db, atol=1.5)
        assert np.isnan(quality.sinr_db[1]) and quality.link.payload == b"over the air"


def test_a_frame_under_the_noise_is_found_and_its_payload_is_known_to_be_lost():
    numerology, rng = at_rate(30.72e6), np.random.default_rng(5)
    frame = frames.FrameMaker(numerology, 1).make(np.ones((1, 1)), np.zeros((1, 1)))
    link = measure_link(hear(frame, LEVEL, rng, ppm=20, snr_db=-1), frame, 0).link
    assert link.sinr_db == pytest.approx(-1, abs=0.3) and link.payload is None and link.bit_errors


@pytest.mark.parametrize("rate_hz", [3.84e6, 30.72e6])
def test_noise_silence_a_tone_and_a_short_capture_are_no_frame(rate_hz):
    layout = frames.sounding_layout(at_rate(rate_hz), 4)
    noise = complex_noise(np.random.default_rng(6), 10, sync.capture_length(layout))
    tone = 100 * np.exp(0.3j * np.arange(noise.shape[1]))
    for samples in (*noise, 0 * tone, tone, tone + noise[0], noise[0, :-1]):
        with pytest.raises(NoSignalError):
            sync.receive(samples, layout, 6e9)
