"""What the ADCs give, against sums of tones that are worked out here from the scene's formulas."""

import json
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from dfrc_hil.hardware.capturing import capture_bursts
from dfrc_hil.hardware.radio import Settings
from dfrc_hil.link.connect import open_radio, open_receiver
from dfrc_hil.simulator import Scene, Target, truth_of
from dfrc_hil.simulator.air import propagation, spectra
from radios import FREQ_HZ, as_complex

RAYS_FILE = Path(__file__).parents[3] / "samples" / "simulator" / "rays-v1.json"
RAYS = json.loads(RAYS_FILE.read_text())
RATE_HZ, PERIOD, LIGHT = 30.72e6, 1000, 299_792_458
CLEAN = {"antennas": 4, "snr_db": 100, "drift": 0, "delay_samples": 7.3, "targets": ()}
PERFECT = {"chain_gain_db": 0, "chain_phase_deg": 0}
RADAR = {"ports": ["radar"] * 4, **PERFECT}
BINS = np.array([-293, -170, -41, 12, 155, 299])
TONES_HZ = BINS * RATE_HZ / PERIOD
#: Antennas x tones, in steps of the DAC.
AMPLITUDES = 250 * np.exp(2j * np.pi * np.random.default_rng(0).random((4, len(BINS))))
# From a DAC step to an ADC step through a channel of one: the gains cancel, and the path remains.
SCALE = 10 ** (-14 / 20) / np.sqrt(4)


def row(angle_deg):
    """conj(a), for four antennas half a wavelength apart."""
    return np.exp(-1j * np.pi * np.arange(4) * np.sin(np.radians(angle_deg)))


def delayed(delay_s):
    return np.exp(-2j * np.pi * TONES_HZ * delay_s)


def user_response(rays):
    """Antennas x tones, of unit mean power over the sampled band."""

    def at(offsets_hz):
        turns = (np.exp(-2j * np.pi * offsets_hz * ray["delay_s"]) for ray in rays)
        rows = (complex(*ray["gain"]) * row(ray["angle_deg"]) for ray in rays)
        return sum(map(np.outer, rows, turns))

    band = at(np.linspace(-RATE_HZ / 2, RATE_HZ / 2, 20001))
    return at(TONES_HZ) / np.sqrt(np.mean(np.abs(band) ** 2))


def tones(amplitudes, times_s):
    return amplitudes @ np.exp(2j * np.pi * np.outer(TONES_HZ, times_s))


@contextmanager
def on_air(user_radios=0, **scene):
    samples = tones(AMPLITUDES, np.arange(PERIOD) / RATE_HZ).T
    with open_radio("sim:", Scene(**CLEAN | scene), user_radios=user_radios) as radio:
        radio.configure(Settings(FREQ_HZ, RATE_HZ))
        radio.transmit(16 * np.rint(np.stack([samples.real, samples.imag], -1)).astype(np.int16))
        yield radio


def heard(board, ports, start=0, count=PERIOD, time_s=0.0):
    return as_complex(board.digitise(board.snapshot(), start, count, ports, 0, time_s))


def responses(board, ports):
    """Ports x tones: what arrives of each, less the common delay and the path's loss."""
    return np.fft.fft(heard(board, ports))[:, BINS] / PERIOD / SCALE / delayed(7.3 / RATE_HZ)


def error_db(got, expected):
    return 10 * np.log10(np.mean(np.abs(got - expected) ** 2) / np.mean(np.abs(expected) ** 2))


@pytest.mark.parametrize("seed", range(12))
def test_a_spectrum_gives_its_signal_at_any_times(seed):
    rng = np.random.default_rng(seed)
    bins, count = int(rng.integers(1, 300)), int(rng.integers(1, 700))
    start, step = rng.uniform(-1e7, 1e7), rng.choice([1 + 25e-6, 0.5, 1.7, 1])
    start = round(start) if seed % 2 else start
    period = rng.standard_normal((2, 2 * bins), np.float32).view(np.complex64)
    cycles = np.outer(np.fft.fftfreq(bins), start + step * np.arange(count))
    expected = np.fft.fft(period) @ np.exp(2j * np.pi * cycles) / bins
    assert error_db(spectra.sample(spectra.spectrum(period), start, step, count), expected) < -100


@pytest.mark.parametrize("windows", [False, True], ids=["periodic", "in windows"])
@pytest.mark.parametrize("ppm", [25, -25, 0])
def test_a_user_radio_hears_its_rays_through_the_chains_by_its_own_crystal(
    ppm, windows, monkeypatch
):
    if windows:
        monkeypatch.setattr(propagation, "MAX_PERIOD", 1)
    scene = {"user_offsets_ppm": [3, ppm], "chain_delay_s": 2e-8, "chain_ripple_db": 2}
    with (
        on_air(2, rays_file=str(RAYS_FILE), user_levels_db=[0, 6], **scene) as array,
        open_receiver("sim:user1", array) as radio,
    ):
        radio.configure(array.settings)
        truth = truth_of(array)
        user, start, count = truth.receivers["user1"], 5_000_000, 70_000
        got = heard(user, [0], start, count)[0]
        chains = truth.tx_response(TONES_HZ) * user.rx_response(TONES_HZ) * 10 ** (36 / 20)
    assert np.ptp(np.angle(chains / chains[:, 2:3])[:, -1]) > 0.3
    times_s = (start + user.sampling_phase + np.arange(count)) / (RATE_HZ * (1 + ppm * 1e-6))
    amplitudes = SCALE * (user_response(RAYS["users"][1]) * chains * AMPLITUDES).sum(axis=0)
    carrier = np.exp(-2j * np.pi * FREQ_HZ * ppm * 1e-6 * times_s)
    assert error_db(got, carrier * tones(amplitudes, times_s - 7.3 / RATE_HZ)) < -45


def test_user_radios_take_a_files_first_users_and_the_boards_ports_the_rest():
    ports = ["probe", "user", "user"]
    with on_air(1, rays_file=str(RAYS_FILE), ports=ports, probe_deg=-20, **PERFECT) as radio:
        assert list(radio.roles) == ports
        got = responses(truth := truth_of(radio), [0, 1, 2])
        told = truth.air.user_channel(TONES_HZ, RATE_HZ)
    first, second = map(user_response, RAYS["users"])
    np.testing.assert_allclose(told[:2], [first, second], atol=1e-3)
    assert (told[2] == told[2, :, :1]).all() and np.mean(np.abs(told[2]) ** 2) == pytest.approx(1)
    expected = [(channel * AMPLITUDES).sum(axis=0) for channel in (row(-20)[:, None], *told[1:])]
    assert error_db(got, np.array(expected)) < -55


@pytest.mark.parametrize("key", ["user_offsets_ppm", "user_levels_db"])
@pytest.mark.parametrize(
    ("radios", "port", "warns"),
    [(0, "user", True), (1, "user", True), (2, "user", False), (0, "probe", False)],
)
def test_what_only_user_radios_take_is_not_dropped_in_silence(key, radios, port, warns, caplog):
    with on_air(radios, ports=[port], **{key: [5, -5]}):
        assert (f"{key} does not apply to users on the board's" in caplog.text) == warns


def test_the_probes_reflection():
    scene = {"probe_reflection_db": -10, "probe_reflection_deg": 50, "probe_reflection_s": 3e-8}
    with on_air(ports=["probe"], **scene, **PERFECT) as radio:
        (got,) = responses(truth_of(radio), [0])
    gains = (got - row(0) @ AMPLITUDES) / (row(50) @ AMPLITUDES * delayed(3e-8))
    np.testing.assert_allclose(gains, gains[0] / abs(gains[0]) * 10**-0.5, atol=5e-3)


def test_clutter_is_the_files_returns_at_the_stated_level():
    with on_air(rays_file=str(RAYS_FILE), clutter_db=6, **RADAR) as radio:
        got = responses(truth_of(radio), range(4))
    expected = sum(
        complex(*ray["gain"])
        * np.outer(row(ray["arrival_deg"]), row(ray["departure_deg"]) @ AMPLITUDES)
        * delayed(ray["delay_s"])
        for ray in RAYS["clutter"]
    )
    assert error_db(got, expected * 10 ** (6 / 20) / 5e-3) < -55
    with on_air(rays_file=str(RAYS_FILE), **RADAR) as radio:
        assert np.abs(responses(truth_of(radio), range(4))).max() < 1


def test_the_leak_is_a_flat_mix_at_the_stated_level_and_reaches_no_user():
    with on_air(leakage_db=10, **RADAR) as radio:
        got = responses(truth_of(radio), range(4))
    mixes = np.linalg.lstsq(AMPLITUDES.T, got.T)[0].T
    assert error_db(mixes @ AMPLITUDES, got) < -55 and np.linalg.matrix_rank(mixes, 0.1) == 4
    np.testing.assert_allclose(np.mean(np.abs(mixes) ** 2, axis=1), 10, rtol=0.01)
    with on_air(leakage_db=10, clutter_db=10) as leaky, on_air() as clean:
        assert (heard(truth_of(leaky), [0, 8]) == heard(truth_of(clean), [0, 8])).all()


def test_a_walkers_echo_follows_its_path_between_and_within_captures():
    walker = Target(30, gain_db=6, range_m=4, speed_mps=-150, sideways_mps=100)
    velocity = (-150 + 100j) * np.exp(1j * np.radians(30))
    gains = []
    with on_air(targets=[walker], **RADAR) as radio:
        for time_s in (0, 0.0043, 0.015):
            times_s = np.arange(PERIOD) / RATE_HZ
            places = 4 * np.exp(1j * np.radians(30)) + velocity * (time_s + times_s)
            delays_s, towards = 2 * np.abs(places) / LIGHT, row(np.angle(places[0], deg=True))
            echo = tones(towards @ AMPLITUDES, times_s - delays_s - 7.3 / RATE_HZ)
            expected = SCALE * np.outer(towards, echo * np.exp(-2j * np.pi * FREQ_HZ * delays_s))
            got = heard(truth_of(radio), range(4), time_s=time_s)
            gains.append(np.vdot(expected, got) / np.vdot(expected, expected))
            assert error_db(got, gains[-1] * expected) < -40
            angle_deg, range_m, speed_mps = truth_of(radio).air.targets_at(time_s)[0]
            assert range_m * np.exp(1j * np.radians(angle_deg)) == pytest.approx(places[0])
            assert speed_mps == pytest.approx(np.diff(np.abs(places))[0] * RATE_HZ, abs=0.01)
    np.testing.assert_allclose(gains, gains[0] / abs(gains[0]) * 10 ** (6 / 20), atol=0.01)


def test_bursts_are_dated_by_the_clock_that_moves_the_targets():
    with on_air(targets=[Target(0, gain_db=0, range_m=3, speed_mps=1.2)], **RADAR) as radio:
        words, times_s = capture_bursts(radio, 16, PERIOD, [0])
    lines = np.array([np.fft.fft(as_complex(burst)[0])[BINS] for burst in words])
    # Bins -41 and 12 in this ratio lose the unknown start, and keep 53 times the carrier's phase.
    phases = 12 * np.angle(lines[:, 2]) + 41 * np.angle(lines[:, 3])
    turned = np.exp(1j * (phases + 53 * 4 * np.pi * 1.2 * times_s * FREQ_HZ / LIGHT))
    assert abs(turned.mean()) > 0.99


def test_a_still_target_at_a_range_is_one_at_its_delay():
    targets = Target(10, range_m=45), Target(10, delay_samples=2 * 45 / LIGHT * RATE_HZ)
    with on_air(targets=targets[:1], **RADAR) as one, on_air(targets=targets[1:], **RADAR) as other:
        first, second = (heard(truth_of(radio), [0, 3]) for radio in (one, other))
    assert np.abs(first - second).max() < 2 and first.std() > 10


def test_the_radiated_field_has_each_chains_delay():
    with on_air(chain_delay_s=2e-8, tx_wiring=[2, 0, 1, 3]) as radio:
        field, chains = truth_of(radio).radiated(PERIOD), truth_of(radio).tx_response(TONES_HZ)
    delays_s = np.diff(np.unwrap(np.angle(chains))) / np.diff(TONES_HZ) / (-2 * np.pi)
    assert np.ptp(delays_s, axis=1).max() < 1e-15 and 5e-9 < np.abs(delays_s).max() <= 2e-8
    lines = 2048 * np.fft.fft(field)[:, BINS] / PERIOD
    assert error_db(lines[[2, 0, 1, 3]], chains * AMPLITUDES) < -60
