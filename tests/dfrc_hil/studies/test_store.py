import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from channels import rayleigh
from dfrc import Scenario
from dfrc_hil.studies.plan import STUDIES, Choices, plan
from dfrc_hil.studies.store import Store
from study_runs import contents, results, study, table

# Written by `dfrc study all` with these options; of its results, only the main tables are kept.
SAMPLE = Path(__file__).parents[2] / "samples" / "study-v1"
OPTIONS = "--trials 2 --users 2 --sinr-db 15 --methods zf,ssp"
CHOICES = {"trials": 2, "users": (2,), "sinr_db": (15,), "methods": ("zf", "ssp")}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "out")


def alter(folder, statement):
    with closing(sqlite3.connect(folder / "angle-error.checkpoint")) as database:
        database.executescript(statement)


def refusal(folder, capsys, options=OPTIONS, name="angle-error"):
    before = contents(folder)
    assert study(name, folder, options) == 1
    assert contents(folder) == before
    return capsys.readouterr().err


def test_the_first_format_opens_whole(folder, capsys):
    assert study("all", folder, f"{OPTIONS} --json") == 0
    studies = json.loads(capsys.readouterr().out)["studies"]
    assert [summary["resumed"] for summary in studies.values()] == [2] * 6
    for name in studies:
        pairs = zip(table(folder / f"{name}.csv"), table(SAMPLE / f"{name}.csv"), strict=True)
        for row, stored in pairs:
            assert row.pop("method") == stored.pop("method")
            assert row == pytest.approx(stored, rel=1e-3, nan_ok=True)


def test_a_seed_still_means_the_channels_that_it_meant_in_the_sample():
    fresh = results("tradeoff", **CHOICES).samples[0]["radar_loss"].mean()
    assert fresh == pytest.approx(table(SAMPLE / "tradeoff.csv")[0]["radar_loss"], rel=2e-5)


@pytest.mark.parametrize("kept", ["angle-error-settings.json", "angle-error.checkpoint"])
@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("--seed 1", "'seed' was 0, and is now 1"),
        ("--trials 3", "'trials'"),
        ("--users 4", "'users'"),
        ("--sinr-db 16", "'sinr_db'"),
        ("--methods sdr", "'methods'"),
        ("--noise-power 0.02", "'noise_power'"),
        ("--scenario wide.toml", "in scenario, 'beam_width_deg'"),
        ("--channels site.npy", "'channels'"),
    ],
)
def test_other_settings_are_refused(tmp_path, monkeypatch, capsys, kept, change, named):
    monkeypatch.chdir(tmp_path)
    shutil.copy(SAMPLE / kept, tmp_path)
    Path("wide.toml").write_text("beam_width_deg = 12")
    np.save("site.npy", rayleigh(2, 0))
    assert named in refusal(tmp_path, capsys, f"{OPTIONS} {change}")


def test_a_changed_channel_file_is_refused_under_the_same_name(tmp_path, capsys):
    np.save(tmp_path / "site.npy", rayleigh(2, 0))
    (settings,) = plan("outage", Choices(measured=rayleigh(2, 1)[None], scenario=Scenario()))
    with Store(tmp_path, STUDIES["outage"], settings).writing():
        pass
    assert "'sha256'" in refusal(tmp_path, capsys, f"--channels {tmp_path / 'site.npy'}", "outage")


@pytest.mark.parametrize(
    "name", ["outage.csv", "outage.png", "outage.pdf", "outage.checkpoint", "outage-settings.json"]
)
def test_a_foreign_file_stops_all_studies_before_the_first_starts(tmp_path, capsys, name):
    (tmp_path / name).write_text('{"my": "notes"}')
    assert f"{name} exists" in refusal(tmp_path, capsys, name="all")


def test_an_edited_table_is_kept(folder, capsys):
    with (folder / "angle-error.csv").open("a") as file:
        file.write("my note\n")
    assert "angle-error.csv exists" in refusal(folder, capsys)


def test_newer_formats_are_refused(folder, capsys):
    alter(folder, "PRAGMA user_version = 3")
    assert "checkpoint has format version 3" in refusal(folder, capsys)
    (folder / "angle-error-settings.json").write_text('{"format_version": 3, "dfrc_version": "9"}')
    assert "json has format version 3" in refusal(folder, capsys)


def test_a_damaged_trial_is_run_again(folder, capsys):
    alter(folder, "UPDATE trials SET records = zeroblob(length(records)) WHERE trial = 1")
    assert study("angle-error", folder, f"{OPTIONS} --json") == 0
    assert json.loads(capsys.readouterr().out)["studies"]["angle-error"]["resumed"] == 1
    assert table(folder / "angle-error.csv")[1]["fairness_sinr_db"] > 14.99


def test_a_truncated_checkpoint_is_named(folder, capsys):
    path = folder / "angle-error.checkpoint"
    path.write_bytes(path.read_bytes()[:1500])
    assert "cannot use the checkpoint" in refusal(folder, capsys)


@pytest.mark.parametrize("place", ["schema", "row count"])
def test_a_checkpoint_with_a_wrong_byte_is_named(folder, capsys, place):
    path = folder / "angle-error.checkpoint"
    data = bytearray(path.read_bytes())
    if place == "schema":
        data[data.index(b"CREATE TABLE study") + 8] |= 0x80
    else:
        # The trials are on the third page, whose header counts its rows in bytes 3 and 4.
        data[2 * int.from_bytes(data[16:18]) + 4] += 1
    path.write_bytes(data)
    assert "is damaged" in refusal(folder, capsys)


def test_two_runs_cannot_share_a_study(folder, capsys):
    (settings,) = plan("angle-error", Choices(**CHOICES))
    with Store(folder, STUDIES["angle-error"], settings).writing():
        assert study("angle-error", folder, OPTIONS) == 1
    assert "another run is using" in capsys.readouterr().err
