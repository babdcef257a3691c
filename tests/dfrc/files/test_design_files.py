import contextlib
import dataclasses
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from channel_samples import H, mutations
from dfrc import Design, DesignBatch, InputError, Precoder, Scenario, TooLargeError, metrics
from dfrc.files.channels import json_files, read_channel
from dfrc.files.design_files import SUFFIXES, check_size, load_design, load_request, save_design
from goal_problems import random_goal
from promise import assert_kept

STORED = Path(__file__).parents[2] / "samples" / "design-v1"
SCENARIO = Scenario(antennas=5, targets_deg=(-20, 35), beam_width_deg=(10, 20))
ASKED = {"channel": H, "sinr_db": [6, 8, 10], "noise_power": 0.01}
MIXED = np.array([H, H / 1000, 2 * H])
REQUESTS = {
    "optimal": ASKED,
    "infeasible": ASKED | {"sinr_db": 60},
    "reduced": ASKED | {"sinr_db": 60, "on_infeasible": "reduce"},
    "robust": ASKED | {"channel_error_power": 1e-4, "outage": 0.1},
    "radar": {"channel": H, "method": "radar"},
    "radar alone": {"method": "radar"},
    "one user": ASKED | {"channel": H[:1], "sinr_db": 6},
    "batch": ASKED | {"channel": MIXED},
    "robust batch": ASKED | {"channel": MIXED, "channel_error_power": 1e-4},
    "batch of one": ASKED | {"channel": H[None, :1], "sinr_db": 6},
}


def saved(path, request=ASKED):
    options = dict(request)
    design = Precoder(SCENARIO).design(options.pop("channel", None), **options)
    save_design(path, design, SCENARIO, request)
    return design


def items(design):
    return list(design) if isinstance(design, DesignBatch) else [design]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("name", REQUESTS)
def test_a_file_opens_whole(tmp_path, name, suffix):
    path = tmp_path / f"d{suffix}"
    design = saved(path, REQUESTS[name])
    loaded, scenario = load_design(path)
    assert scenario == SCENARIO
    assert type(loaded) is type(design)
    np.testing.assert_equal(load_request(path), REQUESTS[name])
    for found, expected in zip(items(loaded), items(design), strict=True):
        for key, value in dataclasses.asdict(expected).items():
            if key == "covariance" and value is not None:
                np.testing.assert_allclose(found.covariance, value, atol=1e-12)
            else:
                np.testing.assert_array_equal(getattr(found, key), value, key, strict=True)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    ("name", "statuses"), [("single", ["optimal"]), ("batch", ["optimal", "infeasible"])]
)
def test_version_1_still_opens(name, statuses, suffix):
    path = STORED / f"{name}{suffix}"
    (design, scenario), request = load_design(path), load_request(path)
    assert scenario == SCENARIO
    assert [item.status for item in items(design)] == statuses
    assert (request["sinr_db"], request["noise_power"]) == ([6, 8, 10], 0.01)
    np.testing.assert_allclose(request["channel"].reshape(-1, 3, 5)[0], H)
    first = items(design)[0]
    achieved = metrics.sinr_db(H, first.w_comm, first.w_radar, 0.01)
    np.testing.assert_allclose(achieved, first.sinr_db)
    assert (achieved > np.array([6, 8, 10]) - 0.01).all()
    assert first.radar_loss == pytest.approx(metrics.radar_loss(first.covariance, scenario))


def test_other_programs_read_the_files(tmp_path):
    for suffix in SUFFIXES:
        w_comm = saved(tmp_path / f"d{suffix}").w_comm
    with np.load(tmp_path / "d.npz") as stored:
        assert (stored["format"], stored["format_version"]) == ("dfrc-design", 1)
        np.testing.assert_array_equal(stored["w_comm"], w_comm)
    np.testing.assert_array_equal(loadmat(tmp_path / "d.mat")["w_comm"], w_comm)
    assert json.loads((tmp_path / "d.json").read_text())["w_comm"]["imag"] == w_comm.imag.tolist()
    for suffix in SUFFIXES:
        np.testing.assert_array_equal(read_channel(tmp_path / f"d{suffix}", "channel"), H)


def test_octave_reads_the_mat_file_and_its_copy_opens(tmp_path):
    design = saved(tmp_path / "d.mat", REQUESTS["batch"])
    script = (
        "d = load('d.mat'); save('-v7', 'copy.mat', '-struct', 'd');"
        "printf('%s %d %.9f', d.status{2}, jsondecode(d.scenario).antennas,"
        " real(d.w_comm(3, 2, 1)))"
    )
    command = ["octave", "--norc", "--no-history", "--quiet", "--eval", script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout == f"infeasible 5 {design.w_comm[2, 1, 0].real:.9f}"
    np.testing.assert_array_equal(load_design(tmp_path / "copy.mat")[0].w_radar, design.w_radar)


def rewrite(path, **changes):
    if path.suffix == ".json":
        path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    elif path.suffix == ".npz":
        with np.load(path) as stored:
            fields = dict(stored)
        np.savez(path, **fields | changes)
    else:
        savemat(path, {k: v for k, v in loadmat(path).items() if k[0] != "_"} | changes)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": "other"}, "did not write it"),
        ({"my_flag": True}, "did not write it"),
        ({"format_version": 2}, "version 2"),
    ],
)
def test_only_our_own_file_is_replaced(tmp_path, suffix, changes, cause):
    path = tmp_path / f"d{suffix}"
    saved(path)
    saved(path, REQUESTS["reduced"])
    assert load_design(path)[0].status == "reduced"
    rewrite(path, **changes)
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        saved(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": "other"}, "not a design file"),
        ({"format_version": 2}, "version 2.*upgrade"),
        ({"w_radar": [[1.0, 2.0]]}, "w_radar is 1 x 2, not 5 x 5"),
        ({"w_comm": [[np.nan] * 3] * 5}, "not finite"),
        ({"w_comm": [[1.0] * 5] * 3}, "w_comm is 3 x 5, not 5 x 3"),
        ({"status": "best"}, "status cannot be"),
        ({"scenario": 3}, "scenario is missing or damaged"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, suffix, changes, cause):
    saved(path := tmp_path / f"d{suffix}")
    rewrite(path, **changes)
    with pytest.raises(InputError, match=cause):
        load_design(path)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_damage_gives_an_input_error(tmp_path, suffix):
    path = tmp_path / f"d{suffix}"
    for changed in mutations((STORED / f"batch{suffix}").read_bytes(), 400):
        path.write_bytes(changed)
        with contextlib.suppress(InputError):
            assert len(load_design(path)[0]) == 2


def test_a_batch_that_would_not_open_again_is_refused():
    check_size("d.json", (100, 11, 64))
    check_size("d.npz", (4096, 32, 64))
    with pytest.raises(TooLargeError, match=r"write \.npz"):
        check_size("d.json", (4096, 32, 64))
    with pytest.raises(TooLargeError, match="fewer subcarriers"):
        check_size("d.npz", (4096, 32, 128))


GIVEN = Scenario(
    elements_wavelengths=np.eye(5, 3),
    target_vectors=H[:1].round(3),
    grid_vectors=H.round(3),
    objective="worst_gain",
    power_constraint="per_group",
    antenna_groups=[0, 0, 0, 1, 1],
    caps=[{"angle_deg": (20, -5), "power": 0.5}],
    floors=[{"vector": H[1].round(3), "power": 0.01}],
)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_any_scenario_is_stored_whole(tmp_path, suffix):
    path, design = tmp_path / f"d{suffix}", Precoder(SCENARIO).design(H, 6, 0.01)
    for scenario in (GIVEN, *(random_goal(seed, 5).scenario for seed in range(20))):
        save_design(path, design if scenario.antennas == 5 else Design("infeasible"), scenario)
        assert load_design(path)[1] == scenario


def test_a_manifold_too_large_for_json_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(json_files, "MAX_JSON_ITEMS", 500)
    scenario = GIVEN.replace(grid_vectors=np.ones((60, 5)))
    with pytest.raises(TooLargeError, match=r"write \.npz"):
        save_design(tmp_path / "d.json", Design("infeasible"), scenario)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_stored_design_with_a_goal_still_opens(suffix):
    design, scenario = load_design(STORED.with_name("design-goals-v1") / f"single{suffix}")
    assert (scenario, design.status) == (GIVEN, "optimal")
    assert_kept(scenario, H, 6, 0.01, "sdr", design)
