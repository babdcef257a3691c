import re
from pathlib import Path

import numpy as np
from matplotlib.image import imread


def test_the_demo_serves_its_users_and_finds_its_targets(cli):
    done = cli("demo", "--rounds", 1, "--json")
    (result,) = done.json["rounds"]
    assert done.code == 0 and re.search(r"service at tcp://127\.0\.0\.1:\d+", done.err)
    assert len(result["measured_sinr_db"]) == 4 and min(result["predicted_sinr_db"]) >= 12
    np.testing.assert_allclose(result["measured_sinr_db"], result["predicted_sinr_db"], atol=0.4)
    found = [(target["angle_deg"], target["delay_samples"]) for target in result["targets"]]
    np.testing.assert_allclose(found, [(-40, 8), (0, 20), (40, 32)], atol=0.3)
    for shown in (result["solve_ms"], *result["predicted_sinr_db"], *result["measured_sinr_db"]):
        assert f"{shown:.2f}" in done.err
    assert imread("out/demo.png").std() > 0.05


def test_in_ofdm_it_serves_users_in_a_room_and_follows_the_walkers(cli):
    done = cli("demo", "--waveform", "ofdm", "--users", 2, "--rounds", 2, "--json")
    first, second = done.json["rounds"]
    for result in (first, second):
        assert min(result["measured_sinr_db"]) > 11.5 and result["payload_intact"] == [True, True]
    walkers = sorted(track["angle_deg"] for track in second["tracks"])
    assert done.code == 0 and first["beams_deg"] == [-40, 0, 40] and len(walkers) == 2
    np.testing.assert_allclose(sorted(second["beams_deg"]), walkers, atol=2)
    assert "The beams follow track" in done.err and imread("out/demo.png").std() > 0.05


def test_bad_options_write_nothing(cli):
    done = cli("demo", "--users", 11)
    assert done.code == 1 and "--users" in done.err and not Path("out").exists()
