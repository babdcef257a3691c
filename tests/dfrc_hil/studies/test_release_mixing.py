"""A study that another release began."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import dfrc
from dfrc_hil.studies.release import this_release
from study_runs import contents, study, table

SAMPLES = Path(__file__).parents[2] / "samples"
OPTIONS = "--trials 2 --users 2 --sinr-db 15 --methods zf,ssp"


@pytest.fixture(params=["study-v1", "study-v2"])
def sample(request, tmp_path):
    for path in (SAMPLES / request.param).glob("tradeoff*"):
        shutil.copy(path, tmp_path)
    return SAMPLES / request.param


def listed(folder):
    stored = json.loads((folder / "tradeoff-settings.json").read_text())
    return stored.get("releases", [stored["dfrc_version"]])


def forget_trials(folder, first):
    with closing(sqlite3.connect(folder / "tradeoff.checkpoint")) as database:
        database.executescript(f"DELETE FROM trials WHERE trial >= {first}")


def resume(folder, capsys):
    assert study("tradeoff", folder, f"{OPTIONS} --json") == 0
    return json.loads(capsys.readouterr().out)["studies"]["tradeoff"]


def test_a_finished_study_stays_its_own_releases(sample, tmp_path, capsys, caplog):
    summary = resume(tmp_path, capsys)
    assert (summary["resumed"], summary["releases"]) == (2, listed(sample))
    assert this_release() in caplog.text and "MIX" not in caplog.text
    name = "tradeoff-settings.json"
    assert contents(tmp_path)[name] == contents(sample)[name]
    for row, stored in zip(*(table(f / "tradeoff.csv") for f in (tmp_path, sample)), strict=True):
        assert row["radar_loss"] == stored["radar_loss"]


def test_a_mix_is_announced_and_never_forgotten(sample, tmp_path, capsys, caplog):
    forget_trials(tmp_path, 1)
    for resumed in (1, 2):
        caplog.clear()
        summary = resume(tmp_path, capsys)
        assert summary["resumed"] == resumed
        assert summary["releases"] == listed(tmp_path) == [*listed(sample), this_release()]
        assert "MIX" in caplog.text and repr(listed(sample)[0]) in caplog.text
    assert study("tradeoff", tmp_path, OPTIONS) == 0
    assert "mixes the trials of 2 releases" in capsys.readouterr().out
    # So the first release, which would add to it without a word, refuses it.
    with closing(sqlite3.connect(tmp_path / "tradeoff.checkpoint")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (2,)


@pytest.mark.parametrize("lost", ["trials", "checkpoint"])
def test_a_release_that_left_no_trial_is_not_listed(sample, tmp_path, capsys, caplog, lost):
    forget_trials(tmp_path, 0)
    if lost == "checkpoint":
        for name in ("tradeoff.checkpoint", "tradeoff.csv"):
            (tmp_path / name).unlink()
    assert resume(tmp_path, capsys)["releases"] == listed(tmp_path) == [this_release()]
    forget_trials(tmp_path, 1)
    assert resume(tmp_path, capsys)["releases"] == [this_release()]
    assert "release" not in caplog.text


@pytest.mark.parametrize("name", ["metrics.py", "kernel/src/api.c"])
def test_a_release_is_known_by_its_sources_wherever_they_lie(tmp_path, monkeypatch, name):
    installed = this_release.__wrapped__()
    for folder in dfrc.__path__:
        shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(dfrc, "__path__", [str(tmp_path)])
    assert this_release.__wrapped__() == installed
    (tmp_path / name).write_text((tmp_path / name).read_text() + "\n")
    assert this_release.__wrapped__() != installed
