import os
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import dfrc
from benchmarks import wideband
from dfrc.net.service import Service
from dfrc_hil.hardware.radio import Settings
from dfrc_hil.link import results
from dfrc_hil.link.connect import open_radio, open_receiver
from dfrc_hil.link.station import Wiring
from dfrc_hil.link.wideband.calibration import calibrate
from dfrc_hil.link.wideband.loop import OfdmLoop
from dfrc_hil.link.wideband.station import OfdmStation
from dfrc_hil.phy.loopback import complex_noise
from dfrc_hil.phy.ofdm.frames import FrameMaker
from dfrc_hil.simulator import Scene, truth_of

FOUR = dfrc.Scenario(antennas=4)
AIRS = [{"fading": "room"}, {"delay_spread_s": 100e-9}]
if "DFRC_TEST_DATA" in os.environ:
    AIRS.append({"rays_file": str(Path(os.environ["DFRC_TEST_DATA"], "room.json"))})


def solver(**request):
    return partial(dfrc.Precoder(tracking=True).design, **{"sinr_db": 12} | request)


@contextmanager
def looping(ask=None, rate_hz=7.68e6, freq_hz=6e9, with_probe=False, **fields):
    """Four antennas, and two users on their own radios."""
    scene = Scene(antennas=4, ports=["probe"], **{"delay_spread_s": 100e-9} | fields)
    with ExitStack() as stack:
        radio = stack.enter_context(open_radio("sim:", scene, user_radios=2))
        users = [stack.enter_context(open_receiver(f"sim:user{k}", radio)) for k in range(2)]
        for each in (*users, radio):
            each.configure(Settings(freq_hz, rate_hz))
        wiring = Wiring(probe=0 if with_probe else None)
        calibration = calibrate(OfdmStation(radio, FOUR, wiring)) if with_probe else None
        station = OfdmStation(radio, FOUR, wiring, calibration, user_radios=users)
        yield OfdmLoop(station, ask or solver(), FrameMaker(station.numerology, 4), calibration)


def assert_served(result, target_db=12):
    assert min(result.measured_sinr_db) >= target_db - 1 and all(result.payload_intact)
    np.testing.assert_allclose(result.measured_sinr_db, result.predicted_sinr_db, atol=1)


@pytest.mark.parametrize("over_tcp", [True, False])
@pytest.mark.parametrize("air", AIRS, ids=lambda air: next(iter(air)))
def test_a_scene_of_the_sweep(air, over_tcp):
    with Service(workers=1) as service, dfrc.Client(service.endpoint) as client:
        scene = replace(wideband.CHAINS, seed=7, **air)
        rounds, pattern_error_db = wideband.try_scene(client, scene, over_tcp, rounds=2)
    for result in rounds:
        assert_served(result)
    assert pattern_error_db < 1
    assert wideband.summarise([(rounds, 0)])["a user's goodput (Mbit/s)"] > 12


def test_the_edges_of_the_band_need_the_calibrations_delays(monkeypatch):
    def flat(station):
        return replace(calibrate(station), tx_delays_s=None, tx_ripple=None)

    scene, errors_db = Scene(1, fading="room", chain_delay_s=25e-9, chain_ripple_db=1), []
    with Service(workers=1) as service, dfrc.Client(service.endpoint) as client:
        for method in (calibrate, flat):
            monkeypatch.setattr(wideband, "calibrate", method)
            errors_db.append(wideband.try_scene(client, scene, True, rounds=1)[1])
    assert errors_db[0] < 0.5 and errors_db[1] > 1, errors_db


def test_the_benchmark_times_frames_and_rounds():
    assert wideband.frame_rate_msps("qpsk", 0.01) > 0
    with (
        Service(workers=1) as service,
        dfrc.Client(service.endpoint) as client,
        wideband.simulator("") as uris,
    ):
        times = wideband.round_times_ms(client, uris, rounds=1)
    assert 0 < times["design"] < times["our own work"] and times["radios and simulator"] > 0


@pytest.mark.parametrize("rate_hz", [3.84e6, 7.68e6, 15.36e6, 23.04e6, 61.44e6])
def test_each_rate_serves_users_at_both_ends_of_the_crystals_range(rate_hz):
    with looping(rate_hz=rate_hz, user_offsets_ppm=[25, -25]) as loop:
        assert_served(result := loop.step())
    np.testing.assert_allclose(result.carrier_offset_hz, [150e3, -150e3], atol=100)


def test_a_faded_block_carries_the_radar_alone_and_the_rest_serve():
    with looping(solver(sinr_db=[27, 27]), 30.72e6) as loop:
        result = loop.step()
    alone = np.isnan(loop.report.measured_sinr_db[0])
    assert result.status == "optimal" and 0 < result.faded_blocks == alone.sum() < 51
    assert_served(result, 27)
    assert f"{result.faded_blocks} of 51 resource blocks" in result.warnings[0]
    radar = dfrc.Precoder(FOUR).design(method="radar").covariance
    assert np.abs(loop.precoder.covariances[alone] - radar).max() < 1e-3
    assert result.goodput_mbps[0] == pytest.approx(13.4 * (1 - alone.mean()), abs=0.2)


def test_or_it_gets_lower_targets():
    with looping(solver(sinr_db=30, on_infeasible="reduce")) as loop:
        result = loop.step()
    assert result.status == "reduced" and result.faded_blocks and all(result.payload_intact)
    assert loop.report.measured_sinr_db.min() > 30 - result.backoff_db - 1


def test_with_no_feasible_block_the_last_precoder_is_kept():
    targets = iter([60, 12, 60])
    with looping(lambda **known: solver(sinr_db=next(targets))(**known)) as loop:
        rounds = [loop.step() for _ in range(3)]
    assert [result.precoder for result in rounds] == ["none", "new", "kept"]
    assert [(r.status, r.faded_blocks) for r in rounds[::2]] == [("infeasible", 11)] * 2
    assert_served(rounds[2])


def test_gains_are_set_so_that_neither_a_near_user_clips_nor_a_far_one_drowns():
    with looping(user_levels_db=[35, -10]) as loop:
        first = loop.step()
        near, far = (listener.radio for listener in loop.station.listeners)
        assert near.settings.rx_gain_db < 5 and far.settings.rx_gain_db > 35
        near.set_rx_gain(near.settings.rx_gain_db + 30)
        second = loop.step()
    for result in (first, second):
        assert_served(result)
        assert result.adc_clipped == 0
    assert second.channel_error_power[0] < 2 * first.channel_error_power[0]


def test_the_probe_on_the_board_finds_a_jump_in_phase(caplog):
    with looping(with_probe=True, chain_delay_s=8e-9, rate_hz=15.36e6) as loop:
        assert loop.step().calibrated and loop.step().calibrated
        truth_of(loop.station.radio).chips[1].tx.relock()
        assert_served(result := loop.step())
    assert not result.calibrated and "Uncalibrated from round 3" in caplog.text


class PlainRadio:
    """Another maker's: it can only be tuned, send, capture and mute. Its ports hear y = H x."""

    name, settings, sent = "a plain radio", None, None

    def __init__(self):
        self.rng = np.random.default_rng(0)
        self.channel = np.vstack([complex_noise(self.rng, 2, 4), np.ones(4)]) / 100

    def configure(self, settings):
        self.settings = settings

    def transmit(self, words):
        self.sent = words @ [1, 1j]

    def capture(self, samples, ports):
        heard = self.sent.take(np.arange(samples) + 1234, 0, mode="wrap") @ self.channel[ports].T
        heard += 3 * complex_noise(self.rng, *heard.shape)
        return np.rint(np.stack([heard.real, heard.imag], -1)).astype(np.int16)

    def mute(self):
        self.sent = None


def test_the_loop_needs_only_four_things_of_a_radio():
    radio, wiring = PlainRadio(), Wiring([0, 1], 2)
    radio.configure(Settings(2.4e9, 7.68e6))
    calibration = calibrate(OfdmStation(radio, FOUR, wiring))
    np.testing.assert_allclose(calibration.tx_chains, 1, atol=0.01)
    station = OfdmStation(radio, FOUR, wiring, calibration)
    loop = OfdmLoop(station, solver(), FrameMaker(station.numerology, 4), calibration)
    assert_served(loop.step())
    assert results.document(loop, {})["radio"]["uri"] == "a plain radio"
