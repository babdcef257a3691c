import errno
import json
import socket
from pathlib import Path

import numpy as np
import pytest
import sigmf

import dfrc
from dfrc.net.service import Service
from dfrc_hil.link import results
from dfrc_hil.link.loop import Loop
from dfrc_hil.link.recording import Recorder
from dfrc_hil.phy import frames, receiver
from radios import FREQ_HZ, PORTS, at, radiated_db, simulated, strict_json

SAMPLES = Path(__file__).parents[2] / "samples"
IN_PROCESS = ("--uri", "sim:", "--freq", FREQ_HZ, "--antennas", 2, "--radar-ports", "none")


@pytest.fixture
def no_plot(monkeypatch):
    """Drawing takes longer than the rounds."""
    monkeypatch.setattr(results, "save_plot", lambda *_: None)


def column(document, key):
    return np.array([result[key] for result in document["rounds"]])


@pytest.mark.parametrize("seed", [0, 7, 2**64])
def test_two_users_get_their_target_on_fmcomms5(seed, cli, no_plot):
    with simulated(seed=seed) as simulator:
        done = cli("loop", *at(simulator), "--users", 2, "--sinr-db", 12, "--rounds", 5, "--json")
        assert radiated_db(simulator) == -np.inf
    measured = column(done.json, "measured_sinr_db")
    assert done.code == 0 and measured.shape == (5, 2) and measured.min() >= 11
    assert np.abs(measured - column(done.json, "predicted_sinr_db")).max() <= 1
    assert "Uncalibrated" in done.err and done.json["calibrated"] is False
    assert done.json["dac_clipped"] == 0 and 4 < done.json["papr_db"] < 12


@pytest.mark.parametrize(("modulation", "target_db"), [("qpsk", 18), ("16qam", 24)])
def test_at_a_high_target_the_payload_arrives_intact(modulation, target_db, cli, no_plot):
    Path("note.txt").write_text("A joint radar and communication payload. " * 150)
    asked = ("--sinr-db", target_db, "--modulation", modulation, "--payload", "note.txt")
    with simulated() as simulator:
        document = cli("loop", *at(simulator), *asked, "--rounds", 3, "--json").json
    assert column(document, "payload_intact").all() and not column(document, "bit_errors").any()


@pytest.mark.parametrize("board", ["pluto", "pluto-2r2t", "ad9361"])
def test_the_defaults_work_on_the_smaller_boards(board, cli, no_plot):
    with simulated(board) as simulator:
        measured = column(
            cli("loop", *at(simulator), "--rounds", 1, "--json").json, "measured_sinr_db"
        )
    assert measured.shape == (1, PORTS[board]) and measured.min() >= 11


def test_a_calibrated_run_its_table_and_its_files(cli):
    with simulated() as simulator:
        assert cli("calibrate", *at(simulator)).code == 0
        done = cli("loop", *at(simulator), "--rounds", 2, "--record", "run", "--method", "zf")
    document = results.FORMAT.read("out/loop.json")
    assert document["calibrated"] and "Uncalibrated" not in done.err
    assert f"{document['rounds'][1]['measured_sinr_db'][0]:.2f}" in done.out.splitlines()[2]
    assert Path("out/loop.png").read_bytes().startswith(b"\x89PNG")

    recording = sigmf.fromfile("run")
    recording.validate()
    assert recording.get_global_field("dfrc:ports") == [0, 1, 3]
    assert [note["core:label"] for note in recording.get_annotations()] == [
        f"round {number} {part}" for number in (1, 2) for part in ("sounding", "data")
    ]
    layout = frames.sounding_layout(4)
    samples = 2**15 * recording.read_samples(0, 2 * layout.samples)
    symbols = np.array([receiver.receive(port, layout).symbols for port in samples.T[:2]])
    noise = receiver.estimate_channel(symbols, layout).noise_power
    np.testing.assert_allclose(noise, document["rounds"][0]["noise_power"], rtol=1e-4)


def test_when_the_radio_goes_away_the_results_so_far_are_saved(cli, monkeypatch, no_plot):
    with simulated() as simulator:
        step = Loop.step

        def unplugging(loop):
            if len(loop.rounds) == 2:
                simulator.close()
            return step(loop)

        monkeypatch.setattr(Loop, "step", unplugging)
        done = cli("loop", *at(simulator), "--record", "run", "--json")
    assert done.code == 1 and "stopped after 2 of 10 rounds" in done.err
    saved = strict_json(Path("out/loop.json").read_text())
    assert len(saved["rounds"]) == 2 and "has gone away" in saved["stopped"]
    assert len(sigmf.fromfile("run").get_annotations()) == 4


def test_a_service_that_falls_silent_leaves_the_last_precoder_on_air(cli, monkeypatch, no_plot):
    with simulated() as simulator, Service(workers=1) as service:
        design = dfrc.Client.design

        def answered_once(client, **request):
            reply = design(client, **request)
            service.close()
            client.timeout_ms = 50
            return reply

        monkeypatch.setattr(dfrc.Client, "design", answered_once)
        options = ("--service", service.endpoint, "--timeout-ms", 60000, "--rounds", 2, "--json")
        done = cli("loop", *at(simulator), *options)
    assert column(done.json, "status").tolist() == ["optimal", "late"] and done.code == 0
    assert column(done.json, "measured_sinr_db").min() >= 11
    assert "the service is late" in done.err and "late, kept" in done.err


def test_without_any_precoder_it_says_so_and_sends_no_data(cli, no_plot):
    done = cli("loop", *IN_PROCESS, "--rounds", 1, "--sinr-db", 60)
    assert done.code == 3 and "--on-infeasible reduce" in done.err
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        service = ("--service", f"tcp://127.0.0.1:{reserved.getsockname()[1]}", "--timeout-ms", 20)
        done = cli("loop", *IN_PROCESS, "--rounds", 1, *service, "--json")
    assert done.code == 3 and done.json["rounds"][0]["precoder"] == "none"

    reduce = ("--sinr-db", 60, "--on-infeasible", "reduce", "--json")
    (result,) = cli("loop", *IN_PROCESS, "--rounds", 1, *reduce).json["rounds"]
    assert result["status"] == "reduced"
    assert min(result["measured_sinr_db"]) == pytest.approx(60 - result["backoff_db"], abs=1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--antennas", 10], "has 4 TX ports"),
        (["--users", 5], "has 4 RX ports"),
        (["--antennas", 2, "--users", 3], "more users"),
        (["--user-ports", "0,0"], "two roles"),
        (["--sinr-db", "1,2,3"], "sinr_db"),
        (["--rounds", 0], "--rounds"),
        (["--headroom-db", -1], "headroom_db"),
        (["--seed", 1], "only with sim:"),
        (["--payload", "absent"], "cannot read absent"),
        (["--calibration", "absent"], "cannot read absent"),
        (["--out", "mine.json"], "did not write it"),
        (["--plot", "mine.png"], "did not write it"),
        (["--record", "mine"], "did not write it"),
    ],
)
def test_bad_options_leave_the_radio_and_the_files_untouched(words, cause, cli):
    mine = [Path(f"mine.{suffix}") for suffix in ("json", "png", "sigmf-data")]
    for path in mine:
        path.write_text("{}")
    with simulated() as simulator:
        done = cli("loop", *at(simulator), *words, "--json")
        assert simulator.truth.loudest_db == {}
    assert done.code == 1 and cause in done.err and cause in done.json["error"]["message"]
    assert [path.read_text() for path in mine] == ["{}"] * 3


@pytest.mark.parametrize("command", ["loop", "transmit", "calibrate"])
@pytest.mark.parametrize("words", [["--uri", "sim:"], ["--freq", "2.4e9"]])
def test_nothing_runs_without_both_uri_and_frequency(command, words, cli):
    with pytest.raises(SystemExit, match="2"):
        cli(command, *words)


def test_the_sample_results_have_todays_keys_and_may_be_replaced(cli, no_plot):
    Path("old.json").write_bytes((SAMPLES / "loop-v1.json").read_bytes())
    old = results.FORMAT.read("old.json")
    assert cli("loop", *IN_PROCESS, "--rounds", 1, "--out", "old.json").code == 0
    new = json.loads(Path("old.json").read_text())
    assert set(old) <= set(new) and set(old["rounds"][0]) <= set(new["rounds"][0])
    assert column(old, "measured_sinr_db").min() > 11 and len(new["rounds"]) == 1


@pytest.mark.parametrize("method", ["add", "_metadata"])
def test_a_full_disk_is_named_in_the_one_document(method, cli, monkeypatch, no_plot):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Recorder, method, fail)
    words = ("--uri", "sim:", "--freq", 2.4e9, "--antennas", 2, "--rounds", 1, "--record", "run")
    done = cli("loop", *words, "--json")
    assert done.code == 1 and "No space left" in done.json["stopped"]
