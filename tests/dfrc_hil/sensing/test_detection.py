"""`detect` on echoes that are made from the equations, without the simulator."""

import numpy as np
import pytest

import dfrc
from benchmarks.sensing import count_alarms, weak_and_strong
from channels import outside_data
from dfrc_hil.sensing import detect, empty_room
from dfrc_hil.sensing.correlation import Taps, correlate
from dfrc_hil.sensing.search import Doppler
from rooms import FREQ, LIGHT, RATE, Room, Walker, are_found, gaussian, steering, three_walkers

WALKERS = [Walker(-30, 3, 1.0), Walker(5, 4.5, -0.6), Walker(35, 6, 1.4)]


@pytest.mark.parametrize("samples", [101, 512])
def test_the_correlations_are_those_of_the_delayed_signals(samples):
    rng, taps = np.random.default_rng(0), Taps.up_to(5)
    sent, heard = gaussian(rng, 5, 3, samples), gaussian(rng, 5, 2, samples)
    ramps = np.exp(-2j * np.pi * np.outer(taps.delays, np.fft.fftfreq(samples)))
    delayed = np.fft.ifft(np.fft.fft(sent)[:, :, None] * ramps)
    block, static = correlate(sent, heard, taps), gaussian(rng, 2, 3, taps.count)
    cross = np.einsum("bmln,brn->brml", delayed.conj(), heard)
    np.testing.assert_allclose(block.cross, cross, atol=1e-9)
    filtered = np.einsum("rml,bmln->brn", static, delayed)
    through = np.einsum("bmln,brn->brml", delayed.conj(), filtered)
    np.testing.assert_allclose(block.through(static), through, atol=1e-8)


def test_the_doppler_sums_are_those_of_uneven_times():
    rng = np.random.default_rng(0)
    times, values = rng.uniform(-2, 2, 20), gaussian(rng, 20, 3)
    doppler = Doppler(times, 30)
    direct = np.exp(-1j * np.outer(doppler.turns, times)) @ values
    np.testing.assert_allclose(doppler(values), direct, atol=5e-4)


@pytest.mark.parametrize(("antennas", "seeds"), [(4, 5), (8, 2)])
def test_walkers_are_found_under_the_leak_and_the_walls(antennas, seeds):
    for seed in range(seeds):
        room = Room(seed, antennas, rays=outside_data("room.json"))
        walkers = three_walkers(room.rng)
        found = detect(*room.block(walkers))
        assert are_found(found, walkers) and not found.warnings
        assert [t.snr_db for t in found] == sorted((t.snr_db for t in found), reverse=True)


def test_an_echo_as_the_interface_states_it():
    """A whole sample of delay, in time; one frame for all bursts; a sparse array; no clutter."""
    rng, times = np.random.default_rng(1), 100 + 4e-3 * np.arange(16)
    scenario = dfrc.Scenario(positions_wavelengths=[0, 0.4, 1.1, 1.6, 2.5])
    sent, a = gaussian(rng, 5, 300), scenario.steering(25)
    echo = 0.1 * np.outer(a[:3].conj(), np.roll(a.conj() @ sent, 2))
    turns = np.exp(-4j * np.pi * 1.2 * times * FREQ / LIGHT)
    heard = turns[:, None, None] * echo + gaussian(rng, 16, 3, 300)
    (target,) = found = detect(sent[None], heard, times, scenario, freq_hz=FREQ, rate_hz=RATE)
    assert are_found(found, [Walker(25, LIGHT / RATE, 1.2)], range_m=0.3)
    assert target.snr_db == pytest.approx(10 * np.log10(16 * np.vdot(echo, echo).real), abs=0.7)
    assert (target.level_db, round(target.delay_samples), found.time_s) == (0, 2, times.mean())
    row, column = np.unravel_index(found.map.snr_db.argmax(), found.map.snr_db.shape)
    assert abs(found.map.ranges_m[row] - 9.8) < 1 and abs(found.map.speeds_mps[column] - 1.2) < 0.2


def test_the_stated_errors_are_the_scatter():
    room, scaled = Room(0), []
    sent, echoes, *rest = room.block([Walker(20, 4, 1)], bursts=16, samples=256, noise=0)
    for _ in range(25):
        t = detect(sent, echoes + gaussian(room.rng, *echoes.shape), *rest)[0]
        scaled.append([(t.angle_deg - 20) / t.angle_error_deg, (t.range_m - 4) / t.range_error_m])
    assert np.sqrt(np.mean(np.square(scaled), axis=0)) == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize(
    ("room", "waveform"),
    [
        ({}, {"band": 1, "samples": 1001}),
        ({}, {"change_every": 32}),
        ({}, {"w": steering(4, 5)[:, None] * [1, 0] + np.eye(4, 2) * [0, 1]}),
        ({"leak_db": 80}, {}),
        ({"leak_db": -300, "clutter_db": -300}, {"noise": 0}),
    ],
    ids=["odd and full band", "one precoder", "rank two", "leak 90 dB over", "noiseless"],
)
def test_any_waveform_will_do(room, waveform):
    assert are_found(
        detect(*Room(1, **room).block(WALKERS, **{"samples": 1024} | waveform)), WALKERS
    )


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_units_do_not_matter(scale):
    sent, heard, *rest = Room(1).block(WALKERS, samples=512)
    assert are_found(detect(sent / scale, heard * scale, *rest), WALKERS)


def test_at_a_low_rate_angle_and_speed_part_what_range_cannot():
    found = detect(*Room(1, rate=1e6).block(WALKERS, samples=1024))
    assert are_found(found, WALKERS, range_m=6) and min(t.range_error_m for t in found) > 0.5


@pytest.mark.parametrize("antennas", [4, 8])
def test_a_target_25_db_under_another_is_found_and_there_is_no_ghost(antennas):
    room = Room(antennas, antennas)
    same_speed = [Walker(10, 3, 1, 15), Walker(-20, 3, 1)]
    same_place = [Walker(10, 3, 1, 15), Walker(10, 3, 0.6)]
    for walkers in (weak_and_strong(room.rng), same_speed, same_place):
        assert are_found(detect(*room.block(walkers, samples=1024)), walkers)


def test_a_crowd_is_found():
    speeds = [1.5, -1.0, 0.5, -1.6, 1.0, -0.5, 2.0]
    crowd = [Walker(-45 + 15 * n, 3 + n % 4, speed) for n, speed in enumerate(speeds)]
    assert are_found(detect(*Room(0).block(crowd, samples=1024)), crowd, angle_deg=2)


def test_no_sidelobe_stands_in_for_an_echo_that_is_under_the_floor():
    walkers = [Walker(10, 3, 1, 30), Walker(11, 6, 1.05, 0)]
    found = detect(*Room(3).block(walkers, bursts=16, samples=1024))
    assert found and all(abs(target.speed_mps - 1) < 0.1 for target in found)


@pytest.mark.parametrize(
    "walker",
    [
        Walker(10, 3, 0, 15, sideways_mps=1.5),
        Walker(10, 2, 0.2, 15, sideways_mps=1.5),
        Walker(-60, 44, -5.8, 15, sideways_mps=0),
        Walker(82, 5, 1, 0),
    ],
)
def test_a_strong_target_at_the_edges_of_the_model_is_one_target(walker):
    assert are_found(detect(*Room(1).block([walker], samples=1024)), [walker])


def test_what_lies_beyond_the_search_leaves_no_sidelobe_in_it():
    block = Room(1).block([Walker(10, 55, 1, 10)], samples=512)
    assert detect(*block) == []
    assert are_found(detect(*block, max_range_m=60), [Walker(10, 55, 1)])


def test_even_times_limit_the_speeds_to_the_unambiguous_ones():
    room, times = Room(0), 10e-3 * np.arange(16)
    spectra = room.spectra(16, 512)
    heard = room.echoes(spectra, times, WALKERS)
    found = detect(np.fft.ifft(spectra, norm="ortho"), heard, times, room.scenario, FREQ, RATE)
    assert are_found(found, WALKERS)
    assert found.map.speeds_mps[-1] == pytest.approx(LIGHT / FREQ / 4 / 10e-3, rel=0.03)


def test_a_common_wobble_and_an_interferer_raise_no_alarm():
    room = Room(2)
    sent, heard, *rest = room.block(WALKERS, samples=1024)
    heard *= 1 + 0.01 * gaussian(room.rng, 32, 1, 1)
    heard += 2 * steering(4, 60)[:, None] * gaussian(room.rng, 32, 1, 1024)
    assert are_found(detect(sent, heard, *rest), WALKERS, angle_deg=1.5)


def test_the_false_alarm_rate_is_the_stated_one():
    """Of 200 blocks, 40 with a deviation of 5.7. The benchmark measures the default."""
    assert 25 <= count_alarms(Room(0), 0.2, 200, bursts=8, samples=256) <= 55
    assert count_alarms(Room(1), 1e-3, 40, bursts=8, samples=256) == 0


def test_still_targets_show_against_the_empty_room():
    room = Room(3)
    sent, heard, *_ = room.block(w=np.eye(4) / 2, samples=1024)
    background = empty_room(sent, heard, room.scenario, RATE)
    people = [*WALKERS[:2], Walker(40, 5, 0)]
    sent, heard, *rest = room.block(people, samples=1024)
    assert are_found(detect(sent, heard, *rest), people[:2])
    assert are_found(detect(sent, heard, *rest, background=background), people)
    assert detect(*room.block(samples=1024), background=background) == []

    drifted = heard * np.exp(0.1j * np.array([1, -1, 0, 2]))[:, None] ** 0.3
    found = detect(sent, drifted, *rest, background=background)
    assert are_found(found, people[:2]) and "still targets" in found.warnings[0]
    with pytest.raises(dfrc.InputError, match="background is of other"):
        detect(sent, heard, *rest, background=background, max_range_m=20)
