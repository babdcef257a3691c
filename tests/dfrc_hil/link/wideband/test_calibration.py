import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

import dfrc
from dfrc_hil.hardware.radio import Settings
from dfrc_hil.link.calibration import CalibrationError, fit_chains
from dfrc_hil.link.calibration_files import load_calibration, save_calibration
from dfrc_hil.link.connect import open_radio, open_receiver
from dfrc_hil.link.station import Wiring
from dfrc_hil.link.wideband.calibration import SPOILT_DB, calibrate
from dfrc_hil.link.wideband.station import OfdmStation
from dfrc_hil.phy.ofdm.numerology import at_rate
from dfrc_hil.simulator import Scene, Target, truth_of

SAMPLE = Path(__file__).parents[3] / "samples" / "calibration-v2.json"
EDGES_HZ = np.array([-9e6, 0, 9e6])


def calibrated(rate_hz=30.72e6, radar=(), **fields):
    """Against a probe's own radio. Gives the calibration, and the true TX and RX responses."""
    chains = {"chain_delay_s": 8e-9, "chain_ripple_db": 0.5}
    scene = Scene(antennas=4, ports=["radar"] * 4, **chains | fields)
    with (
        open_radio("sim:", scene) as radio,
        open_receiver("sim:probe", radio, "the probe") as probe,
    ):
        for each in (probe, radio):
            each.configure(Settings(3.5e9, rate_hz))
        station = OfdmStation(radio, dfrc.Scenario(4), Wiring(radar=radar), probe_radio=probe)
        result = calibrate(station, scene.probe_deg)
        station.send(station.sounding)
        offsets_hz, truth = EDGES_HZ * rate_hz / 30.72e6, truth_of(radio)
        return result, offsets_hz, truth.tx_response(offsets_hz), truth.rx_response(offsets_hz)


def departure(measured, true):
    """The largest, beyond what all chains share at a frequency."""
    ratio = measured / true
    return np.abs(ratio / ratio.mean(axis=0) - 1).max()


@pytest.mark.parametrize(("rate_hz", "probe_deg"), [(30.72e6, 0), (30.72e6, -25), (3.84e6, 10)])
def test_the_tx_chains_are_the_true_ones_over_the_band(rate_hz, probe_deg, caplog):
    result, offsets_hz, true, _ = calibrated(rate_hz, probe_deg=probe_deg, seed=probe_deg % 7)
    assert departure(result.tx_response(offsets_hz), true) < 0.015
    assert rate_hz < 30e6 or departure(result.tx_chains[:, None], true) > 0.15
    assert result.ripple_db < SPOILT_DB and not caplog.text


def test_the_rx_chains_come_from_a_reflector_with_their_delays():
    targets = [Target(0, range_m=4), Target(50, 30)]
    result, offsets_hz, _, true = calibrated(radar=range(4), targets=targets, chain_ripple_db=0)
    assert departure(result.rx_response(range(4), offsets_hz), true) < 0.02
    assert departure(result.rx_chains[:, None], true) > 0.15
    assert calibrated(radar=range(4), targets=targets[1:])[0].radar_ports == ()


@pytest.mark.parametrize("delay_s", [20e-9, 60e-9, 500e-9])
@pytest.mark.parametrize("seed", range(3))
def test_a_reflection_is_reported(seed, delay_s, caplog):
    result, *_ = calibrated(seed=seed, probe_reflection_db=-10, probe_reflection_s=delay_s)
    assert result.ripple_db > SPOILT_DB and "A reflection has spoilt" in caplog.text


def test_noise_is_not_taken_for_a_reflection():
    assert calibrated(snr_db=8, chain_ripple_db=0)[0].ripple_db < SPOILT_DB - 6


def test_gains_and_delays_of_a_closed_form():
    offsets_hz = at_rate(30.72e6).block_offsets_hz
    gains, delays_s = np.array([1, 2j, -0.5]), np.array([-70e-9, 5e-9, 65e-9])
    common = (2 + np.cos(offsets_hz / 2e6)) * np.exp(-2j * np.pi * offsets_hz * 200e-9)
    response = common[:, None] * gains * np.exp(-2j * np.pi * np.outer(offsets_hz, delays_s))
    found, found_s, ripple, power = fit_chains(response, offsets_hz, 6)
    np.testing.assert_allclose(found / found[0], gains, atol=1e-9)
    np.testing.assert_allclose(found_s, delays_s, atol=1e-15)
    assert np.abs(ripple - 1).max() < 1e-9 and power < 1e-18


def test_a_dead_chain_is_named():
    with pytest.raises(CalibrationError, match=r"sim:probe.*hardly hears TX port 2"):
        calibrated(dead_tx=[2])


def test_the_sample_file_still_describes_its_scene(tmp_path):
    stored = load_calibration(SAMPLE)
    _, offsets_hz, tx, rx = calibrated(targets=[Target(0, range_m=4)])
    assert departure(stored.tx_response(offsets_hz), tx) < 0.015
    assert departure(stored.rx_response(range(4), offsets_hz), rx) < 0.15
    save_calibration(again := tmp_path / "again.json", stored)
    assert json.loads(again.read_text()) == json.loads(SAMPLE.read_text())
    np.testing.assert_equal(dataclasses.asdict(load_calibration(again)), dataclasses.asdict(stored))


def test_the_rx_ripple_is_stored_and_runs_over_the_sample_rate(tmp_path):
    flat = load_calibration(SAMPLE)
    ripple = np.tile(np.linspace(0.8 - 0.1j, 1.2 + 0.1j, 65), (4, 1))
    save_calibration(path := tmp_path / "rippled.json", dataclasses.replace(flat, rx_ripple=ripple))
    at = range(4), flat.settings.rate_hz * np.array([-0.5, 0, 0.25])
    ratio = load_calibration(path).rx_response(*at) / flat.rx_response(*at)
    np.testing.assert_allclose(ratio, [[0.8 - 0.1j, 1, 1.1 + 0.05j]] * 4)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"tx_delays_s": [0, 0]}, "number of entries"),
        ({"tx_delays_s": [0, 0, 0, 5]}, "tx_delays_s"),
        ({"rx_delays_s": "none"}, "rx_delays_s"),
        ({"tx_ripple": {"real": [[1]], "imag": [[0]]}}, "antennas x resource blocks"),
        ({"tx_ripple": {"real": [[0] * 51] * 4, "imag": [[0] * 51] * 4}}, "size of tx_ripple"),
        ({"rx_ripple": {"real": [[1]] * 4, "imag": [[0]] * 4}}, "elements x 65 frequencies"),
        ({"rx_ripple": {"real": [[0] * 65] * 4, "imag": [[0] * 65] * 4}}, "size of rx_ripple"),
        ({"ripple_db": []}, "ripple_db"),
    ],
)
def test_a_damaged_file_is_refused(change, cause, tmp_path):
    (path := tmp_path / "bad.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(dfrc.InputError, match=cause):
        load_calibration(path)
