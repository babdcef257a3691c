import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from channels import rayleigh
from dfrc import InputError, Scenario
from dfrc_hil.sensing import radar
from dfrc_hil.sensing.radar import Target

PAPER = Scenario()
SPARSE = Scenario(positions_wavelengths=(0, 0.4, 1.1, 1.5, 2.6, 3.0))
FIVE = [Target(10, 0), Target(20, -40), Target(20, 0), Target(20, 40), Target(30, 0)]


def waveform(scenario, samples=1024, seed=0):
    """Unit power in all, spread evenly."""
    return rayleigh(scenario.antennas, seed, samples) / np.sqrt(scenario.antennas)


def test_echo_follows_the_signal_model_sample_by_sample():
    x = waveform(SPARSE, 16)
    a = np.exp(2j * np.pi * SPARSE.positions * np.sin(np.radians(25)))
    y = radar.echoes(SPARSE, x, [Target(3, 25, 0.5j)])
    for n in range(16):
        np.testing.assert_allclose(y[:, n], 0.5j * a.conj() * np.vdot(a, x[:, n - 3]))


def test_noise_is_seeded_circular_and_of_the_stated_power():
    x = waveform(PAPER, 4096)
    noise = radar.echoes(PAPER, x, [], 0.3, seed=1)
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(0.3, rel=0.02)
    assert abs(np.mean(noise**2)) < 0.01
    np.testing.assert_array_equal(noise, radar.echoes(PAPER, x, [], 0.3, seed=1))


def test_spectra_match_their_formulas():
    x = waveform(SPARSE, 200)
    y = radar.echoes(SPARSE, x, [Target(4, 10), Target(4, -30, 2j)], 1.0, seed=2)
    cell = radar.range_bin(y, x, 4)
    late = np.roll(x, 4, axis=1)
    for spectrum, ryy in [
        (radar.capon_spectrum, y @ y.conj().T / 200),
        (radar.least_squares_spectrum, np.eye(6)),
    ]:
        for angle in (-30, 3.3, 77):
            a, inverse = SPARSE.steering(angle), np.linalg.inv(ryy)
            power = a.conj() @ late @ late.conj().T @ a
            expected = a @ inverse @ y @ late.conj().T @ a / (a @ inverse @ a.conj() * power)
            assert spectrum(SPARSE, cell, angle) == pytest.approx(expected, rel=1e-8)


def test_range_profile_is_least_squares_at_every_delay():
    x = waveform(PAPER, 64)
    y = radar.echoes(PAPER, x, FIVE, 1.0, seed=3)
    profile = radar.range_profile(PAPER, y, x, [0, 40])
    cells = [radar.range_bin(y, x, delay) for delay in range(64)]
    expected = [radar.least_squares_spectrum(PAPER, cell, [0, 40]) for cell in cells]
    np.testing.assert_allclose(profile, np.transpose(expected), atol=1e-12)


def test_capon_finds_the_five_targets():
    x = waveform(PAPER)
    y = radar.echoes(PAPER, x, FIVE, 1.0, seed=4)
    profile = np.abs(radar.range_profile(PAPER, y, x, 0))
    assert np.flatnonzero(profile > 0.5).tolist() == [10, 20, 30]
    for delay, truth in [(10, [0]), (20, [-40, 0, 40]), (30, [0])]:
        angles, amplitudes = radar.find_peaks(PAPER, radar.range_bin(y, x, delay), len(truth) + 1)
        strong = np.abs(amplitudes) > 0.5
        np.testing.assert_allclose(angles[strong], truth, atol=0.25)
        np.testing.assert_allclose(amplitudes[strong], 1, atol=0.2)


@settings(max_examples=25)
@given(
    angle=st.floats(-70, 70),
    phase=st.floats(0, 6.28),
    delay=st.integers(0, 255),
    scenario=st.sampled_from([PAPER, SPARSE]),
    scale=st.sampled_from([1e-9, 1.0, 2e3]),
)
def test_peaks_are_refined_past_the_grid_at_any_scale(angle, phase, delay, scenario, scale):
    x = waveform(scenario, 256)
    beta = scale * np.exp(1j * phase)
    y = radar.echoes(scenario, x, [Target(delay, angle, beta)], 1e-4 * scale**2, seed=5)
    angles, amplitudes = radar.find_peaks(scenario, radar.range_bin(y, x, delay), 1)
    assert angles[0] == pytest.approx(angle, abs=0.02)
    assert amplitudes[0] / beta == pytest.approx(1, abs=0.15)


def test_silence_has_no_peaks_and_no_detections():
    x = waveform(PAPER, 32)
    for cell in (radar.range_bin(0 * x, x), radar.range_bin(x, 0 * x)):
        assert radar.find_peaks(PAPER, cell, 2)[0].size == 0
        assert not radar.glrt(PAPER, cell, None, 1.0).any()


@pytest.mark.parametrize("amplitude", [0.0, 0.2, 0.4j])
def test_glrt_rates_match_their_closed_forms(amplitude):
    x, rng, tests = waveform(SPARSE, 16), np.random.default_rng(6), 3000
    cells = [
        radar.range_bin(radar.echoes(SPARSE, x, [Target(2, 20, amplitude)], 2.0, rng), x, 2)
        for _ in range(tests)
    ]
    looks = cells[0]._replace(cross=np.stack([cell.cross for cell in cells]))
    statistic = radar.glrt(SPARSE, looks, 20, 2.0)
    shift = radar.noncentrality(SPARSE, looks, 20, 2.0, amplitude)
    for false_alarm in (0.2, 0.01):
        expected = radar.detection_probability(shift, false_alarm)
        hits = np.count_nonzero(statistic > radar.glrt_threshold(false_alarm))
        assert stats.binomtest(hits, tests, expected).pvalue > 0.001


@pytest.mark.parametrize("shift", [0.0, 3.0, 20.0, 60.0])
def test_detection_probability_is_marcums_integral(shift):
    a, b = np.sqrt(shift), np.sqrt(-2 * np.log(1e-4))
    tail, _ = integrate.quad(lambda r: r * np.exp(-((r - a) ** 2) / 2) * special.i0e(a * r), b, 50)
    assert radar.detection_probability(shift, 1e-4) == pytest.approx(tail, rel=1e-6)
    assert radar.detection_probability(1e300, 1e-4) == 1


X = waveform(PAPER, 32)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: radar.echoes(SPARSE, X, []), "10 antennas"),
        (lambda: radar.echoes(PAPER, X[0], []), "antennas x samples"),
        (lambda: radar.echoes(PAPER, X, [Target(32, 0)]), "delay"),
        (lambda: radar.echoes(PAPER, X, [Target(0, 91)]), "angle_deg"),
        (lambda: radar.echoes(PAPER, X, [], -1), "noise_power"),
        (lambda: radar.range_bin(X[:, :8], X), "shape"),
        (lambda: radar.range_bin(X * np.nan, X), "finite"),
        (lambda: radar.capon_spectrum(PAPER, radar.range_bin(X[:, :8], X[:, :8])), "10 samples"),
        (lambda: radar.glrt(PAPER, radar.range_bin(X, X), 0, 0.0), "noise_power"),
        (lambda: radar.glrt_threshold(0), "false_alarm"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
