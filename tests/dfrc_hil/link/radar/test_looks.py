"""Bursts as a radio gives them, made without the simulator: unknown starts, chains and drift."""

import numpy as np
import pytest

from dfrc_hil.link.calibration import ripple_at
from dfrc_hil.link.radar.chains import reciprocal_chains
from dfrc_hil.link.radar.looks import RELATIVE_RANGES, Bursts, Processor
from dfrc_hil.sensing import BlindError
from rooms import FREQ, RATE, Room, Walker, are_found, gaussian

WALKERS = [Walker(-30, 3, 1.0), Walker(35, 6, -0.7)]
GAINS = np.array([1, 0.8j, -1.2, 0.9 - 0.5j])
DELAYS_S = np.array([6e-9, -8e-9, 3e-9, -1e-9])
SAMPLES = 2048


def wavy(cycles):
    """Gains that rise and fall by 1 dB over the band, and whose mean in dB is flat."""
    wave = np.sin(7 * cycles + np.arange(4)[:, None] * np.pi / 2)
    return 10 ** (wave / 20)


def captured(room, walkers, drift_hz=0.0, port=False, ripple=np.ones_like, **waveform):
    spectra, times = room.spectra(1, SAMPLES, **waveform), room.times(16)
    heard = np.fft.fft(room.echoes(spectra.repeat(16, axis=0), times, walkers, noise=0))
    cycles = np.fft.fftfreq(SAMPLES)
    heard *= GAINS[:, None] * np.exp(-2j * np.pi * np.outer(DELAYS_S * RATE, cycles))
    heard *= ripple(cycles)
    if port:
        heard = np.hstack([heard, np.tile(500 * spectra[:, :1], (16, 1, 1))])
    starts = 0.37 + room.rng.integers(SAMPLES, size=(16, 1, 1))
    heard = np.fft.ifft(heard * np.exp(-2j * np.pi * starts * cycles))
    heard = heard * np.exp(2j * np.pi * drift_hz * times)[:, None, None] + 5 - 3j
    words = (3 * (heard + gaussian(room.rng, *heard.shape))).mT.copy().view(float).round()
    sent = np.fft.ifft(spectra[0], norm="ortho").astype(np.complex64)
    return Bursts(sent, words.reshape(16, SAMPLES, -1, 2).astype(np.int16), times)


def look(room, bursts, empty=None):
    return Processor(room.scenario, FREQ, RATE, GAINS, DELAYS_S).targets(bursts, 1e-3, empty)


@pytest.mark.parametrize("drift_hz", [0, 0.3, 20])
def test_the_leak_gives_each_burst_its_timing_and_phase(drift_hz):
    room = Room(0)
    found = look(room, captured(room, WALKERS, drift_hz))
    assert are_found(found, WALKERS, range_m=0.4) and not found.warnings


def test_without_a_leak_a_port_does_or_else_the_walls():
    room = Room(0, leak_db=-300, clutter_db=-300)
    assert are_found(look(room, captured(room, WALKERS, port=True)), WALKERS, range_m=0.4)
    with pytest.raises(BlindError, match="nothing gives the bursts their timing"):
        look(room, captured(room, []))
    room.paths[1], room.delays[1] = 30, 10e-9
    found = look(room, captured(room, WALKERS))
    assert are_found(found, [w._replace(range_m=w.range_m - 1.5) for w in WALKERS], range_m=0.4)
    assert found.warnings == [RELATIVE_RANGES]


def test_the_empty_room_holds_at_another_phase_and_start():
    room, people = Room(1), [WALKERS[0], Walker(20, 5, 0)]
    processor = Processor(room.scenario, FREQ, RATE, GAINS, DELAYS_S)
    empty = processor.empty_room(captured(room, [], w=np.eye(4) / 2))
    assert are_found(look(room, captured(room, people, drift_hz=20), empty), people)


def test_a_clipped_burst_is_blind():
    room = Room(0, leak_db=55)
    with pytest.raises(BlindError, match="an ADC clips"):
        look(room, captured(room, WALKERS))


def reciprocal(room):
    """Walls return along each path both ways, which the made-up ones do not."""
    room.paths[1:] = (room.paths[1:] + room.paths[1:].mT) / np.sqrt(2)
    return room


@pytest.mark.parametrize(
    ("levels", "walkers"),
    [
        ({}, []),
        ({"leak_db": -300}, []),
        ({"clutter_db": -300}, [w._replace(level_db=10) for w in WALKERS]),
    ],
    ids=["walls under a leak", "walls alone", "walkers under a leak"],
)
def test_the_room_gives_the_rx_chains(levels, walkers):
    room = reciprocal(Room(2, **levels))
    gains, delays_s, ripple = reciprocal_chains(captured(room, walkers, w=np.eye(4) / 2), 4, RATE)
    np.testing.assert_allclose(gains / gains[0], GAINS, rtol=0.05)
    np.testing.assert_allclose(delays_s, DELAYS_S, atol=1e-9)
    np.testing.assert_allclose(ripple, 1, atol=0.05)


def test_the_room_gives_the_rx_chains_ripple():
    bursts = captured(reciprocal(Room(2)), [], ripple=wavy, w=np.eye(4) / 2)
    cycles = np.linspace(-0.28, 0.28, 9)
    found = ripple_at(reciprocal_chains(bursts, 4, RATE)[2], cycles)
    true = wavy(cycles) / wavy(0)
    assert np.abs(true - 1).max() > 0.15
    np.testing.assert_allclose(found, true, atol=0.02)


def test_three_elements_under_a_leak_need_something_that_moves():
    room = reciprocal(Room(2))
    assert reciprocal_chains(captured(room, [], w=np.eye(4) / 2), 3, RATE) is None


@pytest.mark.parametrize(
    "levels", [{"clutter_db": -300}, {"clutter_db": -300, "leak_db": -300}, {}]
)
def test_a_room_with_nothing_reciprocal_gives_none(levels):
    room = Room(2, **levels)
    assert reciprocal_chains(captured(room, [], w=np.eye(4) / 2), 4, RATE) is None
