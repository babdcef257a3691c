import json
import logging
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from channels import KNOWN_ANSWERS, outside_data, rayleigh
from dfrc import Precoder, Scenario, cli, metrics
from dfrc.files.design_files import load_design, load_request
from dfrc.net import keys, wire
from dfrc.net.service import Service

H = rayleigh(4, 2)
EXAMPLE = Path(__file__).parents[3] / "examples" / "channel.csv"
USUAL = "--sinr-db 12 --noise-power 0.01"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs the command in a folder with h.npy, and gives its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", H)

    def run(words):
        code = cli.main(["design", *words.split()])
        out, err = capsys.readouterr()
        return code, json.loads(out, parse_constant=pytest.fail) if "--json" in words else out, err

    yield run
    for package in ("dfrc", "dfrc_codegen", "dfrc_hil"):
        logging.getLogger(package).setLevel(logging.NOTSET)


def array(fields):
    return np.array(fields["real"]) + 1j * np.array(fields["imag"])


@pytest.mark.parametrize("row", KNOWN_ANSWERS, ids=lambda row: row[0])
def test_known_answers(run, row):
    _, channel, target, noise, *losses = row
    np.save("h.npy", channel)
    for method, loss in zip(("sdr", "zf"), losses, strict=True):
        code, reply, err = run(
            f"h.npy --sinr-db {target} --noise-power {noise} --method {method} --json"
        )
        if loss is None:
            assert (code, reply["status"], reply["w_comm"]) == (3, "infeasible", None)
            assert "no precoder: the targets are infeasible" in err
        else:
            assert (code, reply["radar_loss"]) == (0, pytest.approx(loss, abs=2e-6))
            precoder = array(reply["w_comm"]), array(reply["w_radar"])
            assert metrics.sinr_db(channel, *precoder, noise).min() > target - 0.01


def test_the_example_in_a_real_process():
    command = [sys.executable, "-m", "dfrc", "design", EXAMPLE, *USUAL.split(), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    reply = json.loads(done.stdout)
    assert reply["radar_loss"] == pytest.approx(0.315789, abs=2e-6)
    assert set(reply) == {"v", *wire.reply_fields(Precoder().design(H, 12, 0.01))}
    assert "4 x 10, read as users x antennas" in done.stderr


def test_the_summary(run):
    code, out, _ = run("h.npy --sinr-db 12,-3,9,15 --noise-power 0.01,0.02,0.01,1e-3")
    assert code == 0
    assert "4 users, 10 antennas: optimal" in out
    assert [line.split()[1] for line in out.splitlines()[-4:]] == [
        "12.00",
        "-3.00",
        "9.00",
        "15.00",
    ]


def test_options_reach_the_solver(run):
    Path("s.toml").write_text("targets_deg = [-20, 35]\n")
    np.save("h.npy", H[:, :8])
    asked = {"on_infeasible": "reduce", "channel_error_power": 1e-3, "outage": 0.1}
    expected = Precoder(Scenario(8, (-20, 35))).design(H[:, :8], 30, 0.01, **asked)
    code, out, _ = run(
        "h.npy --sinr-db 30 --noise-power 0.01 --scenario s.toml --on-infeasible reduce "
        "--channel-error-power 1e-3 --outage 0.1 --deadline-ms 1e6 --solver native --out d.mat"
    )
    design, scenario = load_design("d.mat")
    assert (code, design.status, scenario) == (0, "reduced", Scenario(8, (-20, 35)))
    assert f"lowered by {expected.backoff_db:.2f} dB" in out
    np.testing.assert_array_equal(design.w_comm, expected.w_comm)
    assert load_request("d.mat").items() >= asked.items()


def test_radar_alone_needs_no_targets_and_is_strict_json(run):
    code, reply, _ = run("h.npy --method radar --json")
    assert (code, reply["sinr_db"]) == (0, [None] * 4)


def test_a_batch_with_a_gap_is_saved_and_exits_3(run):
    savemat("h.mat", {"H": np.stack([H.T, H.T / 1000], -1), "G": H})
    words = f"h.mat {USUAL} --variable H --axes antennas,users"
    code, reply, err = run(f"{words} --json --out d.npz --plot d.png")
    assert (code, reply["status"]) == (3, "batch")
    assert [body["status"] for body in reply["designs"]] == ["optimal", "infeasible"]
    assert "no precoder for 1 of 2 channels" in err
    assert load_design("d.npz")[0].status == ["optimal", "infeasible"]
    assert Path("d.png").read_bytes().startswith(b"\x89PNG")
    assert "1 optimal, 1 infeasible" in run(words)[1]
    code, reply, _ = run(f"{words} --select subcarriers=0 --select users=0,2 --json")
    assert (code, array(reply["w_comm"]).shape) == (0, (10, 2))


def test_no_precoder_leaves_the_earlier_file(run):
    run(f"h.npy {USUAL} --out d.json")
    before = Path("d.json").read_bytes()
    code, reply, err = run(f"h.npy {USUAL} --deadline-ms 0 --out d.json --json")
    assert (code, reply["status"]) == (3, "timeout")
    assert "deadline" in err and "not written: d.json" in err
    assert Path("d.json").read_bytes() == before


def test_the_input_and_foreign_files_are_never_overwritten(run):
    run(f"h.npy {USUAL} --out d.npz")
    Path("link.npz").symlink_to("d.npz")
    np.savez("theirs.npz", w_comm=H)
    Path("theirs.png").write_text("x")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for words, cause in [
        ("d.npz --variable channel --out d.npz", "is the input"),
        ("d.npz --variable channel --out link.npz", "is the input"),
        ("h.npy --out theirs.npz", "did not write it"),
        ("h.npy --out new.npz --plot theirs.png", "did not write it"),
    ]:
        code, _, err = run(f"{words} {USUAL}")
        assert code == 1 and cause in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("h.npy --sinr-db 12", "--noise-power is required"),
        ("h.npy --sinr-db 12,9 --noise-power 1", "one a user (4)"),
        ("h.npy --sinr-db nan --noise-power 1", "sinr_db must be finite"),
        (f"none.npy {USUAL}", "No such file"),
        (f"h.npy {USUAL} --outage 0.1", "needs --channel-error-power"),
        (f"h.npy {USUAL} --solver nativ", "did you mean 'native'"),
        (f"h.npy {USUAL} --out d.txt", "must end in .npz"),
        (f"h.npy {USUAL} --out {'d' * 300}.npz", "too long"),
        (f"h.npy {USUAL} --select users", "AXIS=PART"),
        (f"h.npy {USUAL} --select users=0 --select users=1", "twice"),
        (f"h.npy {USUAL} --axes antennas,users", "more users (10) than antennas (4)"),
        (f"h.npy {USUAL} --scenario s.toml", "10 antennas, but the scenario has 8"),
        (f"h.npy {USUAL} --server-key a.key", "needs --service"),
    ],
)
def test_a_mistake_is_one_sentence_and_an_error_document(run, words, cause):
    Path("s.toml").write_text("antennas = 8\n")
    code, reply, err = run(f"{words} --json")
    assert (code, reply["status"]) == (1, "error")
    assert cause in reply["error"]["message"]
    assert err == f"dfrc design: {reply['error']['message']}\n"


def test_a_service_designs_with_its_scenario_under_ours(run):
    Path("s.toml").write_text("beam_width_deg = 20\n")
    with Service(scenario={"targets_deg": [-20, 35], "beam_width_deg": 5}, workers=1) as service:
        words = f"h.npy {USUAL} --service {service.endpoint}"
        assert run(f"{words} --scenario s.toml --out d.npz")[0] == 0
        assert "cannot go with" in run(f"{words} --solver native")[2]
    design, scenario = load_design("d.npz")
    assert scenario == Scenario(targets_deg=(-20, 35), beam_width_deg=20)
    np.testing.assert_allclose(design.w_comm, Precoder(scenario).design(H, 12, 0.01).w_comm)


def test_a_secured_service(run):
    server, client = keys.create("server"), keys.create("client")
    with Service(secret_key=server[1], allow=client[0], workers=1) as service:
        words = f"h.npy {USUAL} --service {service.endpoint} --json"
        code, reply, _ = run(f"{words} --server-key server.key --secret-key client.key_secret")
        assert (code, reply["status"]) == (0, "optimal")
        code, _, err = run(f"{words} --timeout-ms 100")
        assert code == 1 and service.endpoint in err
        assert "needs both" in run(f"{words} --server-key server.key")[2]


if measured := outside_data("kuleuven-ula.npy"):

    def test_a_part_of_the_measured_file(run):
        part = "--select users=0,10 --select antennas=27:37 --select subcarriers=0"
        words = f"{measured} --axes users,antennas {part} --sinr-db 12 --noise-power 0.001 --json"
        assert run(words)[1]["radar_loss"] == pytest.approx(0.313716, abs=2e-6)


def test_the_summary_shows_the_values_as_they_were_understood(run):
    out = run("h.npy --select users=0,1 --axes users,antennas --sinr-db 3 --noise-power 1,5")[1]
    assert "noise power: 1, 5 (one a user), which is 0.0, 7.0 dB" in out
    assert "noise power: 1e-05," in run("h.npy --sinr-db 3 dB --noise-power -20 dBm")[1]


def test_infeasible_says_why_and_a_large_gap_is_doubted(run, caplog):
    np.save("h.npy", H / 1e5)
    code, _, err = run(f"h.npy {USUAL}")
    assert code == 3
    assert run(f"h.npy {USUAL} --on-infeasible reduce")[0] == 0
    for said in (err, caplog.text):
        assert all(part in said for part in ("too weak", "Within reach: -", "Check the units"))


@pytest.mark.parametrize("cure", ["", "hidden_weight = 1", 'objective = "worst_gain"'])
def test_a_panel_that_hides_its_power_is_told_the_cures(run, cure, caplog):
    np.save("h.npy", rayleigh(2, 0, 16))
    Path("s.toml").write_text(f"panel = [4, 4]\ntargets_deg = [[-30, 20]]\n{cure}")
    code, _, _ = run(f"h.npy {USUAL} --scenario s.toml --plot p.png")
    assert code == 0 and Path("p.png").exists()
    assert ("hidden_weight = 1, or objective" in caplog.text) == (not cure)
