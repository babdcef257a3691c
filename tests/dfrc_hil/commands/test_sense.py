"""The radar through `calibrate`, `loop` and `sense`."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import sigmf

from dfrc_hil.link import results
from dfrc_hil.link.radar.background import load_background
from dfrc_hil.simulator import ROOM, Scene, Simulator, Target
from radios import at

SAMPLES = Path(__file__).parents[2] / "samples"
FOUR = ("--uri", "sim:", "--freq", "2.4GHz", "--antennas", 4)
WALKER = "[[targets]]\nangle_deg = 20\nrange_m = 3\nspeed_mps = 0.8\ngain_db = -25\n"


@pytest.fixture(autouse=True)
def no_loop_plot(monkeypatch):
    monkeypatch.setattr(results, "save_plot", lambda *_: None)


def angles(result):
    return sorted(round(target["angle_deg"]) for target in result["targets"])


def scene(text):
    Path("scene.toml").write_text(text)
    return "--scene", "scene.toml"


def test_an_fmcomms5_with_users_on_their_own_radios(cli):
    people = [Target(-25, 0, -35, 3, 0.8), Target(10, 0, -35, 4.5, -0.6), Target(45, 0, -35, 5)]
    room = replace(ROOM, ports=["radar"] * 4, targets=people, seed=2)
    with Simulator("fmcomms5", room, user_radios=2, probe_radio=True) as bench:
        radar = (*at(bench), "--waveform", "ofdm", "--radar-ports", "0,1,2,3")
        users = [word for uri in bench.user_uris for word in ("--user-uri", uri)]
        echoes, bench.truth.air.echoes = bench.truth.air.echoes, []
        made = cli("calibrate", *radar, "--probe-uri", bench.probe_uri, "--background", "room.json")
        assert (made.code, made.err) == (0, "")
        bench.truth.air.echoes = echoes
        asked = ("--follow", "--background", "room.json", "--record", "run", "--json")
        first, second = rounds = cli("loop", *radar, *users, "--rounds", 2, *asked).json["rounds"]
    assert angles(second) == pytest.approx([-25, 10, 45], abs=1) and not second["warnings"]
    assert first["beams_deg"] == [-40, 0, 40]
    assert sorted(second["beams_deg"]) == pytest.approx([-25, 10, 45], abs=1)
    tracks = sorted((t["angle_deg"], t["speed_mps"], t["id"]) for t in second["tracks"])
    assert [speed for _, speed, _ in tracks] == pytest.approx([0.8, -0.6, 0], abs=0.1)
    assert {name for *_, name in tracks} == {1, 2, 3} and min(second["measured_sinr_db"]) > 11

    again = cli("sense", "run.sigmf-meta", "--json")
    for key in ("targets", "tracks"):
        assert [r[key] for r in again.json["rounds"]] == [r[key] for r in rounds]
    assert again.json["files"] == ["out/sense.json", "out/sense.png"] and "range (m)" in again.err
    assert Path("out/sense.png").read_bytes().startswith(b"\x89PNG")
    sigmf.fromfile("run").validate()
    assert sigmf.fromfile("run-sent").read_samples().shape == (2 * 15360, 4)


def test_a_single_carrier_says_what_a_leak_hides_and_finds_what_moves(cli):
    loop = ("loop", *FOUR, "--rounds", 1, "--json")
    (blind,) = cli(*loop).json["rounds"]
    assert blind["targets"] is None and "chains are not calibrated" in blind["warnings"][0]
    assert cli("calibrate", *FOUR).code == 0
    (clean,) = cli(*loop, "--record", "clean").json["rounds"]
    assert angles(clean) == [-40, 0, 40] and not clean["warnings"]
    assert cli("sense", "clean", "--json").json["rounds"][0]["targets"] == clean["targets"]
    for text, cause in (("leakage_db = 0", "leak from TX to RX"), ("leakage_db = 35", "ADC clips")):
        outcome = cli(*loop, *scene(text), "--record", "run")
        assert outcome.json["rounds"][0]["targets"] is None and cause in outcome.err
        sensed = cli("sense", "run")
        assert sensed.code == 1 and cause in sensed.out and "cannot see" in sensed.out
    (moving,) = cli(*loop, *scene(f"leakage_db = 0\n{WALKER}")).json["rounds"]
    assert angles(moving) == [20] and "cannot see still targets" in moving["warnings"][0]


def test_ports_that_are_no_elements_get_no_rx_chains(cli):
    with Simulator("fmcomms5", Scene(fading="room"), probe_radio=True) as bench:
        radar = ("--waveform", "ofdm", "--radar-ports", "0,1,2,3", "--probe-uri", bench.probe_uri)
        made = cli("calibrate", *at(bench), *radar, "--json")
    assert made.json["radar_ports"] == [] and "RX chains are not calibrated" in made.err


def test_what_voids_a_background(cli):
    fast = (*FOUR, "--rate", "30.72e6")
    empty = scene("leakage_db = 5\ntargets = []")
    assert cli("calibrate", *fast).code == 0
    kept = cli("calibrate", *fast, *empty, "--background", "room.json")
    assert kept.code == 0 and "last values are kept" in kept.err
    loop = ("loop", *fast, "--rounds", 1, "--bursts", 4, "--background", "room.json", "--json")
    still = scene("leakage_db = 5\n[[targets]]\nangle_deg = 30\nrange_m = 4\ngain_db = -25")
    assert angles(cli(*loop, *still).json["rounds"][0]) == [30]
    void = cli(*loop, *still, "--headroom-db", 14)
    assert (
        void.json["rounds"][0]["targets"] == [] and "void, as it was made with another" in void.err
    )
    assert cli("calibrate", *fast, "--probe-deg", 1).code == 0
    assert "another calibration" in cli(*loop, *still).err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("loop", "--follow", "--radar-ports", "none"), "--follow needs radar elements"),
        (("loop", "--bursts", 3), "--bursts must be at least 4"),
        (("loop", "--false-alarm", 1), "--false-alarm must be from"),
        (("loop", "--background", "notes.txt"), "notes.txt is not valid JSON"),
        (("loop", "--record", "mine"), "mine-sent.sigmf-meta exists and dfrc did not write it"),
        (("calibrate", "--background", "notes.txt"), "notes.txt exists and dfrc did not write it"),
        (("calibrate", "--background", "a", "--calibration", "a"), "name the same file"),
    ],
)
def test_a_wrong_option_is_refused_before_anything_is_sent(words, cause, cli):
    for name in ("notes.txt", "mine-sent.sigmf-meta"):
        Path(name).write_text("mine")
    outcome = cli(*words, *FOUR)
    assert outcome.code and cause in outcome.err and not outcome.out
    assert {path.read_text() for path in Path().iterdir()} == {"mine"}


@pytest.fixture
def stored(workdir):
    for path in (SAMPLES / "radar-v1").iterdir():
        shutil.copy(path, workdir)


def test_the_stored_samples_open_whole(stored, cli):
    """A walker at 20 degrees, 3 m and 0.8 m/s, and someone who stands at -35 degrees and 5 m."""
    assert load_background("background.json").conditions["radar_ports"] == [0, 1, 2]
    expected = json.loads(Path("sense.json").read_text())["rounds"][0]["targets"]
    for more in ((), ("--background", "background.json", "--round", 1)):
        (result,) = cli("sense", "run", "--out", "sense.json", "--json", *more).json["rounds"]
        assert angles(result) == angles({"targets": expected}) == pytest.approx([-35, 20], abs=1)


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new, 1))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda: Path("run-sent.sigmf-meta").unlink(), "is missing; it holds what was sent"),
        (lambda: Path("run.sigmf-meta").unlink(), "give the name of dfrc loop --record"),
        (lambda: Path("run.sigmf-data").write_bytes(b"short"), "missing or cut short"),
        (lambda: Path("run.sigmf-meta").write_text("[]"), "not a recording that dfrc made"),
        (lambda: edit("run-sent.sigmf-meta", 'run": "', 'run": "0'), "is of another run"),
        (lambda: edit("run.sigmf-meta", 'version": 1', 'version": 9'), "upgrade"),
        (lambda: edit("run.sigmf-meta", '"dfrc:time_s"', '"other"'), "burst of the wrong kind"),
        (lambda: edit("run.sigmf-meta", '"annotations"', '"other"'), "a field is missing"),
        (lambda: edit("run.sigmf-meta", '"chains"', '"other"'), "chains must have real and imag"),
        (lambda: edit("run.sigmf-meta", '"dfrc:radar"', '"x"'), "does not say what the radar sent"),
        (lambda: edit("background.json", '"auto"', '"other"'), "background.json is damaged"),
        (lambda: edit("background.json", '"ofdm"', '"other"'), "made with another waveform"),
    ],
)
def test_a_damaged_file_is_named(damage, cause, stored, cli):
    damage()
    outcome = cli("sense", "run", "--background", "background.json")
    assert outcome.code and cause in outcome.err and not Path("out").exists()
