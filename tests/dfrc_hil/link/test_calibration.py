import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

import dfrc
from dfrc.core.errors import InputError
from dfrc_hil.hardware.radio import Settings
from dfrc_hil.link.calibration import CalibrationError, calibrate, check_ports
from dfrc_hil.link.calibration_files import load_calibration, save_calibration
from dfrc_hil.link.connect import open_radio
from dfrc_hil.link.station import Station, Wiring
from dfrc_hil.phy.receiver import NoSignalError
from dfrc_hil.simulator import Scene, Target
from radios import FREQ_HZ, configured, simulated

SAMPLE = Path(__file__).parents[2] / "samples" / "calibration-v1.json"
FOUR = dfrc.Scenario(antennas=4)
PROBE = Wiring(probe=3)


def assert_alike(measured, true):
    ratio = measured / true
    np.testing.assert_allclose(ratio / ratio[0], 1, atol=0.02)


@pytest.mark.parametrize("probe_deg", [0, -25])
def test_the_chains_are_the_true_ones(probe_deg):
    scene = {"ports": ["radar"] * 3 + ["probe"], "targets": [Target(probe_deg, 9), Target(50, 30)]}
    with simulated(probe_deg=probe_deg, **scene) as simulator, configured(simulator) as radio:
        station = Station(radio, FOUR, Wiring(probe=3, radar=[0, 1, 2]))
        measured = calibrate(station, probe_deg)
        station.send(station.sounding)
        truth = simulator.truth.snapshot()
    assert_alike(measured.tx_chains, truth.tx_gains)
    assert_alike(measured.rx_chains, truth.rx_chains[:3])
    assert np.ptp(np.angle(measured.rx_chains)) > 0.5


def test_without_a_reflector_the_rx_chains_stay_uncalibrated(caplog):
    scene = {"ports": ["radar"] * 3 + ["probe"], "targets": [Target(50, 30)]}
    with simulated(**scene) as simulator, configured(simulator) as radio:
        assert calibrate(Station(radio, FOUR, Wiring(probe=3, radar=[0, 1, 2]))).radar_ports == ()
    assert "put a reflector there" in caplog.text


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ([{}], None),
        ([{"rx_gain_db": 20}], None),
        ([{"freq_hz": 2.41e9}], "frequency of 2400000000 Hz"),
        ([{"rate_hz": 2e6}], "sample rate"),
        ([{"tx_gain_db": -19}], "TX gain of -30 dB"),
        ([{"freq_hz": 2.41e9}, {}], "retuned"),
    ],
)
def test_it_knows_when_the_phases_have_changed(changes, cause):
    with simulated() as simulator:
        with configured(simulator) as radio:
            first = calibrate(Station(radio, FOUR, PROBE))
        for change in changes:
            with open_radio(simulator.uri) as radio:
                radio.kept_stamp = first.stamp
                radio.configure(Settings(**{"freq_hz": FREQ_HZ} | change))
                why = first.why_void(radio, 4)
                drift = np.abs(calibrate(Station(radio, FOUR, PROBE)).tx_chains - first.tx_chains)
    assert why is None if cause is None else cause in why
    assert (drift.max() > 0.05) == (cause is not None)


def test_a_power_down_a_restart_and_another_board_each_void_it():
    with simulated() as simulator:
        with configured(simulator) as radio:
            first = calibrate(Station(radio, FOUR, PROBE))
            assert "only 4 antennas" in first.why_void(radio, 5)
        # A program that does not know the calibration powers the LO down as it ends.
        with configured(simulator) as radio:
            assert first.why_void(radio, 4) is None
        with configured(simulator) as radio:
            assert "powered down" in first.why_void(radio, 4)
    for seed, cause in ((0, "restarted"), (1, "another radio")):
        with simulated(seed=seed) as simulator, configured(simulator) as radio:
            assert cause in first.why_void(radio, 4)


def test_the_probe_finds_a_sync_that_no_setting_shows():
    with simulated() as simulator, configured(simulator) as radio:
        first = calibrate(Station(radio, FOUR, PROBE))
        station = Station(radio, FOUR, PROBE, first.tx_chains)
        assert not first.contradicted(station, station.sound())
        simulator.truth.device("ad9361-phy-B").attributes["multichip_sync"].write("1")
        assert first.why_void(radio, 4) is None
        assert first.contradicted(station, station.sound())


@pytest.mark.parametrize(
    ("scene", "settings", "cause"),
    [
        ({"dead_tx": [2]}, {}, "hardly hears TX port 2"),
        ({}, {"rx_gain_db": 65}, "ADC clips"),
        ({}, {"tx_gain_db": -89}, "RX port 3 hears no frame"),
    ],
)
def test_a_faulty_bench_is_named(scene, settings, cause):
    with (
        simulated(**scene) as simulator,
        configured(simulator, **settings) as radio,
        pytest.raises((CalibrationError, NoSignalError), match=cause),
    ):
        calibrate(Station(radio, FOUR, PROBE))


@pytest.mark.parametrize(
    ("scene", "cause"),
    [
        ({"tx_wiring": [0, 2, 1, 3]}, "RX port 1 hears TX port 2; RX port 2 hears TX port 1$"),
        ({"dead_tx": [3]}, "RX port 3 hears nothing"),
        ({"fading": "rayleigh"}, "not on a cable"),
    ],
)
def test_pilots_show_a_signal_that_leaves_by_the_wrong_port(scene, cause):
    with (
        simulated(**{"fading": "cables"} | scene) as simulator,
        configured(simulator) as radio,
        pytest.raises(CalibrationError, match=cause),
    ):
        check_ports(Station(radio, FOUR, Wiring(range(4))))


def test_a_probe_that_is_too_faint_for_the_array():
    with open_radio("sim:", Scene(antennas=32, ports=["probe"], snr_db=2)) as radio:
        radio.configure(Settings(FREQ_HZ))
        with pytest.raises(CalibrationError, match="too weak"):
            calibrate(Station(radio, dfrc.Scenario(antennas=32), Wiring(probe=0)))


def test_the_sample_file_still_describes_its_scene(tmp_path):
    stored = load_calibration(SAMPLE)
    with open_radio("sim:", Scene(antennas=4)) as radio:
        radio.configure(stored.settings)
        fresh = calibrate(Station(radio, FOUR, Wiring(probe=8, radar=stored.radar_ports)))
    assert_alike(stored.tx_chains, fresh.tx_chains)
    assert_alike(stored.rx_chains, fresh.rx_chains)
    save_calibration(tmp_path / "again.json", stored)
    np.testing.assert_equal(
        dataclasses.asdict(load_calibration(tmp_path / "again.json")), dataclasses.asdict(stored)
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 3}, "upgrade"),
        ({"format": "other"}, "not a dfrc-calibration"),
        ({"tx_chains": {"real": [1, 0, 1, 1], "imag": [0, 0, 0, 0]}}, "size of tx_chains"),
        ({"tx_chains": {"real": [1, 1], "imag": [0]}}, "number of entries"),
        ({"rx_chains": None}, "rx_chains"),
        ({"settings": {"freq_hz": 1e9}}, "no rate_hz"),
        ({"stamp": "7"}, "stamp"),
    ],
)
def test_a_damaged_file_is_refused(change, cause, tmp_path):
    (path := tmp_path / "bad.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(InputError, match=cause):
        load_calibration(path)
