import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy.io import savemat

from channels import outside_data, rayleigh
from dfrc import Design, Precoder, Scenario, metrics
from dfrc_hil.studies import figures, runner, ssp
from dfrc_hil.studies.plan import STUDIES
from dfrc_hil.studies.study import Study
from study_runs import contents, study, table

SMALL = "--trials 9 --users 2 --sinr-db 12"


def test_all_runs_every_study_on_a_users_array(tmp_path, capsys):
    scenario = tmp_path / "array.toml"
    scenario.write_text(
        "positions_wavelengths = [0, 0.4, 0.9, 1.5, 1.9]\ntargets_deg = [35, -20]\ntotal_power = 50"
    )
    options = f"--trials 2 --seed 7 --sinr-db 3,6,9 --noise-power 0.5 --scenario {scenario} --json"
    assert study("all", tmp_path / "out", options, render=True) == 0
    studies = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["studies"]
    assert list(studies) == list(STUDIES)
    for name, summary in studies.items():
        stored = json.loads((tmp_path / "out" / f"{name}-settings.json").read_text())
        assert (stored["seed"], stored["trials"], stored["scenario"]["antennas"]) == (7, 2, 5)
        assert summary["settings"].items() <= stored.items()
        assert {file[-3:] for file in summary["files"]} == {"csv", "son", "png", "pdf"}
        assert all(Path(file).stat().st_size for file in summary["files"])
        assert summary["failed_trials"] == []
        for row in table(tmp_path / "out" / f"{name}.csv"):
            assert row["solved"] + row["infeasible"] == row["trials"] == 2
    assert b"/Type3" not in (tmp_path / "out" / "range-angle.pdf").read_bytes()
    assert studies["tradeoff"]["settings"]["users"] == [2, 4, 5]
    assert studies["patterns"]["settings"]["sinr_db"] == [6]
    header = (tmp_path / "out" / "tradeoff.csv").read_text()
    assert header.startswith("users,sinr_db,method,feasible,pattern_mse,sum_rate,")
    found = [row for row in table(tmp_path / "out" / "range-angle.csv") if row["method"] == "sdr"]
    assert [(row["angle_deg"], row["found"]) for row in found] == [
        (angle, 1) for angle in (-20, -20, 35, -20)
    ]


def test_the_results_do_not_depend_on_workers_or_on_the_size_of_tasks(tmp_path, monkeypatch):
    assert study("angle-error", tmp_path / "one", SMALL) == 0
    monkeypatch.setattr(runner, "_TRIALS_A_TASK", 1)
    assert study("angle-error", tmp_path / "two", f"{SMALL} --workers 2") == 0
    one, two = (contents(tmp_path / name)["angle-error.csv"] for name in ("one", "two"))
    assert one == two


def test_an_interrupted_study_runs_only_what_is_missing(tmp_path, monkeypatch, capsys):
    assert study("detection", tmp_path / "whole", SMALL) == 0
    ran, run = [], Study.run

    def interrupted_once(self, settings, index, channel):
        ran.append(index)
        if len(ran) == 6:
            raise KeyboardInterrupt
        return run(self, settings, index, channel)

    monkeypatch.setattr(Study, "run", interrupted_once)
    assert study("detection", tmp_path / "parts", SMALL) == 130
    assert not (tmp_path / "parts" / "detection.csv").exists()
    assert study("detection", tmp_path / "parts", SMALL) == 0
    assert ran == [0, 1, 2, 3, 4, 5, 4, 5, 6, 7, 8]
    whole, parts = (contents(tmp_path / name)["detection.csv"] for name in ("whole", "parts"))
    assert whole == parts


@pytest.mark.parametrize("stop", ["ctrl-c", "kill", "worker dies"])
def test_a_stopped_command_leaves_no_process_and_keeps_its_trials(tmp_path, stop, capsys):
    options = "--trials 40 --users 2 --sinr-db 10,14 --methods ssp"
    words = [sys.executable, "-m", "dfrc", "study", "angle-error", "--out", str(tmp_path)]
    with subprocess.Popen(
        [*words, *options.split(), "--workers", "2"], stderr=subprocess.PIPE, text=True
    ) as process:
        assert "of 40 trials" in process.stderr.readline()
        children = psutil.Process(process.pid).children()
        if stop == "worker dies":
            next(child for child in children if "spawn_main" in str(child.cmdline())).kill()
        else:
            process.send_signal(signal.SIGKILL if stop == "kill" else signal.SIGINT)
        # This ends only once every process that shares the pipe has gone.
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == {"ctrl-c": 130, "kill": -9, "worker dies": 1}[stop]
    assert "Traceback" not in errors
    assert stop == "kill" or "the same command resumes" in errors
    assert study("angle-error", tmp_path, f"{options} --json") == 0
    assert 4 <= json.loads(capsys.readouterr().out)["studies"]["angle-error"]["resumed"] < 40


def test_infeasible_and_failed_trials_are_counted_and_shown(tmp_path, monkeypatch, capsys, caplog):
    design, calls = ssp.design, []

    def fails_once(*args):
        calls.append(args)
        return Design("failed") if len(calls) == 2 else design(*args)

    monkeypatch.setattr(ssp, "design", fails_once)
    assert study("tradeoff", tmp_path, "--trials 3 --users 6 --sinr-db 30") == 0
    sdr, _, baseline = table(tmp_path / "tradeoff.csv")
    assert (sdr["feasible"], sdr["solved"], sdr["infeasible"], sdr["failed"]) == (0, 0, 3, 0)
    assert np.isnan(sdr["pattern_mse"])
    assert (baseline["solved"], baseline["infeasible"], baseline["failed"]) == (2, 0, 1)
    shown = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["sdr", "0", "3", "0"] in shown and ["ssp", "2", "0", "1"] in shown
    assert "failed in 1 trial(s): 1" in caplog.text and "no target was feasible" in caplog.text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [name for name in STUDIES if name != "tradeoff"])
def test_a_study_with_nothing_feasible_still_reports(tmp_path, monkeypatch, name):
    monkeypatch.setattr(figures, "save", lambda figure, _: figure.draw_without_rendering())
    assert study(name, tmp_path, "--trials 1 --users 2 --sinr-db 60 --methods sdr") == 0
    assert {row["infeasible"] for row in table(tmp_path / f"{name}.csv") if row["users"]} == {1}


def test_measured_channels_replace_rayleigh_ones(tmp_path):
    measured = 1e-4 * np.stack([rayleigh(3, seed, 6) for seed in range(4)])
    savemat(tmp_path / "site.mat", {"H": measured.T, "other": np.ones((3, 6))})
    options = (
        f"--channels {tmp_path / 'site.mat'} --variable H --axes antennas,users,snapshots "
        "--select antennas=1:6 --trials 4 --users 3 --methods zf --sinr-db 3 --noise-power 1e-11"
    )
    assert study("patterns", tmp_path, options) == 0
    scenario = Scenario(antennas=5)
    optimum = Precoder(scenario).design(method="radar").covariance
    designs = Precoder(scenario).design(measured[..., 1:], 3, 1e-11, "zf")
    expected = np.mean([metrics.pattern_mse(d.covariance, optimum, scenario) for d in designs])
    assert table(tmp_path / "patterns.csv")[1]["pattern_mse"] == pytest.approx(expected, rel=1e-3)


if KU_LEUVEN := outside_data("kuleuven-ula.npy"):

    def test_a_real_measurement_runs(tmp_path):
        options = (
            f"--channels {KU_LEUVEN} --axes users,antennas,subcarriers --select antennas=27:37 "
            "--trials 6 --users 2 --sinr-db 3 --noise-power 0.001"
        )
        assert study("patterns", tmp_path, options) == 0
        rows = table(tmp_path / "patterns.csv")
        assert not any(row["failed"] for row in rows) and rows[1]["solved"] >= rows[2]["solved"] > 0


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("tradeof", "", "did you mean 'tradeoff'"),
        ("all", "--trials 0", "--trials must be at least 1"),
        ("all", "--trials 1000000", "--trials must be at most"),
        ("all", "--seed -1", "--seed"),
        ("all", "--workers 0", "--workers"),
        ("all", "--methods sdr,mmse", "--methods cannot be 'mmse'"),
        ("outage", "--methods ssp", "outage needs one of the methods sdr, zf"),
        ("all", "--users 11", "antennas can serve 10"),
        ("all", "--users 2.5", "whole number"),
        ("all", "--users two", "--users must be numbers"),
        ("all", "--sinr-db nan", "finite"),
        ("patterns", "--sinr-db 4,8", "one --sinr-db"),
        ("all", "--noise-power 0", "--noise-power must be positive"),
        ("all", "--scenario missing.toml", "cannot read missing.toml"),
        ("all", "--antenna-ports 1,2", "--antenna-ports needs --channels"),
        ("all", "--noise-power -20", "a bare power is linear"),
        ("all", "--axes users,antennas", "--axes needs --channels"),
        ("all", "--channels two.npy --select users=0 --select users=1", "names 'users' twice"),
        ("all", "--channels two.npy --users 3", "the channel file holds 2"),
        ("all", "--channels two.npy --scenario large.toml", "the scenario has 128"),
        ("all", "--channels zero.npy", "mean power is 0"),
        ("all", "--scenario large.toml --users 9", "leave it out with --methods"),
        ("detection", "--scenario shaped.toml", "needs a scenario with targets_deg"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(
    tmp_path, monkeypatch, capsys, name, options, message
):
    monkeypatch.chdir(tmp_path)
    np.save("two.npy", rayleigh(2, 0))
    np.save("zero.npy", np.zeros((2, 10), complex))
    (tmp_path / "large.toml").write_text("antennas = 128")
    (tmp_path / "shaped.toml").write_text("targets_deg=[]\ngrid_deg=[0,30]\ndesired_pattern=[1,0]")
    assert study(name, "out", f"{options} --json") == 1
    out, err = capsys.readouterr()
    assert message in err and message in json.loads(out)["error"]["message"]
    assert not (tmp_path / "out").exists()
