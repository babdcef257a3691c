import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest

from dfrc_hil.hardware.boards import BOARDS
from dfrc_hil.hardware.radio import Settings
from dfrc_hil.link import results
from dfrc_hil.link.calibration_files import load_calibration
from dfrc_hil.link.connect import open_radio
from dfrc_hil.simulator import ROOM, Scene, Target, truth_of
from dfrc_hil.simulator.transceiver import Transceiver
from radios import FREQ_HZ, random_words

SAMPLES = Path(__file__).parents[3] / "samples"
#: Release 0.1 made it in scene-v1.toml, and gave it this name.
RELEASED = SAMPLES / "simulator" / "calibration-simulator-5fbca05c62fd.json"


def identity(scene, user_radios=0):
    with open_radio("sim:", scene, user_radios=user_radios) as radio:
        radio.configure(Settings(FREQ_HZ, 30.72e6))
        radio.transmit(random_words(16, radio.board.tx_ports))
        truth, edges_hz = truth_of(radio), [-9e6, 9e6]
        chains = truth.tx_response(edges_hz).tobytes() + truth.rx_response(edges_hz)[:2].tobytes()
        return radio.serial, radio.stamp, chains


def test_the_chains_and_the_serial_are_the_same_in_any_surroundings():
    chains = {"antennas": 4, "chain_delay_s": 8e-9, "chain_ripple_db": 0.5}
    bare = identity(Scene(**chains))
    assert identity(dataclasses.replace(ROOM, antennas=4), user_radios=3) == bare
    assert identity(Scene(ports=["probe"] * 2, snr_db=3, delay_spread_s=1e-7, **chains)) == bare
    for change in ({"seed": 1}, {"antennas": 3}, {"chain_delay_s": 0}, {"chain_gain_db": 3}):
        other = identity(Scene(**chains | change))
        assert other[0] != bare[0] and other[2] != bare[2]


def test_every_board_in_one_air_has_its_own_serial():
    array = Transceiver(Scene(), BOARDS["pluto"], user_radios=2)
    assert len({board.serial for board in (array, *array.receivers.values())}) == 4


@pytest.mark.parametrize(
    ("scene", "serial"),
    [
        (Scene(), "85e84591ba8f88c2"),
        (Scene(seed=3, antennas=4, drift=1e-3, tx_wiring=[1, 0, 3, 2]), "7bc4cc380927bb57"),
        (Scene(antennas=1, ports=["user"], targets=[Target(5.0)], dead_tx=[0]), "cc2c1d2e8a118c0f"),
    ],
)
def test_the_serials_that_release_0_1_gave(scene, serial):
    with open_radio("sim:", scene) as radio:
        assert radio.former_serials == (serial,)


def test_a_calibration_of_release_0_1_is_found_and_holds(cli, workdir, monkeypatch):
    monkeypatch.setattr(results, "save_plot", lambda *_: None)
    (workdir / "state" / "dfrc").mkdir(parents=True)
    shutil.copy(RELEASED, workdir / "state" / "dfrc")
    radio = ("--uri", "sim:", "--freq", FREQ_HZ, "--antennas", 4)
    run = ("--scene", SAMPLES / "scene-v1.toml", "--users", 1, "--rounds", 1, "--json")
    (result,) = cli("loop", *radio, *run).json["rounds"]
    assert result["calibrated"]
    with open_radio("sim:", Scene(seed=5, antennas=4)) as opened:
        opened.configure(Settings(FREQ_HZ))
        opened.transmit(random_words(16, 4))
        ratio = load_calibration(RELEASED).tx_chains / truth_of(opened).snapshot().tx_gains
    np.testing.assert_allclose(ratio / ratio[0], 1, atol=0.01)
