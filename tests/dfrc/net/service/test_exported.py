"""What only dfrc-server does. test_protocol.py holds it to the protocol."""

import configparser
import shlex
import signal
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import psutil
import pytest

import dfrc
from benchmarks.service.process import build_server, serve
from channels import rayleigh
from dfrc.cli import main
from dfrc.net import keys, wire
from serving import PATIENCE_S, Bare, outcome, request


@pytest.fixture(scope="module")
def bare(paper_server):
    with serve("--streams", "2", program=[paper_server]) as (_, endpoint), Bare(endpoint) as client:
        yield client


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        (wire.scenario_fields(dfrc.Scenario()), "optimal"),
        ({"targets_deg": [-40, 0, 40], "beam_width_deg": [10], "antennas": None}, "optimal"),
        ({"objective": "pattern", "caps": [], "floors": None, "grid_deg": None}, "optimal"),
        ({"targets_deg": [-40, 0, 40.001]}, "unsupported"),
        ({"targets_deg": [-40, 0]}, "unsupported"),
        ({"total_power": True}, "unsupported"),
        ({"power_constraint": "total"}, "unsupported"),
        ({"objective": "crb"}, "unsupported"),
        ({"caps": [{"angle_deg": 20, "power": 1e-3}]}, "unsupported"),
    ],
)
def test_only_its_own_scenario_is_ordinary(bare, scenario, expected):
    reply = bare.ask(request(scenario=scenario))
    assert outcome(reply) == expected
    assert expected == "optimal" or next(iter(scenario)) in reply["error"]["message"]


def test_it_takes_up_to_the_exported_size(bare):
    limits = bare.info()["limits"]
    assert (limits["antennas"], limits["users"]) == (10, 8)
    assert outcome(bare.ask(request(rayleigh(8, 0), sinr_db=0))) == "optimal"
    assert outcome(bare.ask(request(rayleigh(9, 0), sinr_db=0))) == "unsupported"
    assert "scenario has 10" in bare.ask(request(rayleigh(2, 0, 4)))["error"]["message"]


def test_it_keeps_a_fixed_number_of_streams(bare):
    steps = [bare.ask(request(stream=name))["iterations"] for name in "abacab"]
    assert [count < steps[0] for count in steps] == [False, False, True, False, True, False]
    assert bare.info()["load"]["streams"] == 2


def test_a_scenario_with_a_goal(tmp_path):
    vectors = dfrc.Scenario(antennas=4).steering([-30, 20, 50])
    own = dfrc.Scenario(
        target_vectors=vectors[:2],
        objective="worst_gain",
        caps=[{"vector": vectors[2], "power": 0.01}],
    )
    options = ("-DCMAKE_BUILD_TYPE=None", "-DDFRC_TARGET_IS_X86_64=0")
    program, H = build_server(tmp_path / "export", own, 2, *options), rayleigh(2, 0, 4)
    expected = dfrc.Precoder(own).design(H, 6, 0.01).radar_loss
    with serve(program=[program]) as (_, endpoint), dfrc.Client(endpoint) as client:
        assert dfrc.Scenario.from_dict(client.info()["scenario"]) == own
        for same in (None, own, own.to_dict()):
            assert client.design(H, 6, 0.01, scenario=same).radar_loss == pytest.approx(
                expected, 2e-5
            )
        for other in (own.replace(caps=()), {"target_vectors": vectors[1:]}, {"objective": None}):
            with pytest.raises(dfrc.UnsupportedError):
                client.design(H, 6, 0.01, scenario=other)


def test_the_radio_loop_runs_against_it(bare, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    endpoint, before = bare.socket.last_endpoint.decode(), bare.info()["counters"]
    options = ["--uri", "sim:", "--freq", "2.4e9", "--radar-ports", "none", "--rounds", "2"]
    assert main(["loop", *options, "--service", endpoint]) == 0
    after = bare.info()["counters"]
    assert after["by_error"] == before["by_error"]
    assert after["by_status"]["optimal"] == before["by_status"]["optimal"] + 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_once_accepted_requests_are_answered(paper_server, number):
    slow = request(np.stack([rayleigh(4, 2)] * 100))
    with serve(program=[paper_server]) as (process, endpoint), Bare(endpoint) as client:
        for message in [slow] * 8 + [{"v": 1, "op": "info"}]:
            client.send(message)
        outcomes = [outcome(client.receive())]
        while outcomes[-1] != "ok":
            outcomes.append(outcome(client.receive()))
        process.send_signal(number)
        outcomes += [outcome(client.receive()) for _ in range(9 - len(outcomes))]
        assert process.wait(PATIENCE_S) == 0
    assert sorted(outcomes) == ["batch"] * 8 + ["ok"]


def test_a_batch_leaves_it_under_ten_megabytes(paper_server):
    with (
        serve("--workers", "2", program=[paper_server]) as (process, endpoint),
        Bare(endpoint) as client,
    ):
        for _ in range(3):
            assert outcome(client.ask(request(np.stack([rayleigh(4, 2)] * 1000)))) == "batch"
        client.info()
        assert psutil.Process(process.pid).memory_info().rss < 10e6


def refusal(program, *options, **popen):
    done = subprocess.run([program, *options], capture_output=True, text=True, timeout=60, **popen)
    assert (done.returncode, done.stdout) == (2, "")
    return done.stderr


@pytest.fixture(scope="module")
def unable_to_bind(tmp_path_factory):
    """An environment in which zmq_bind only names its endpoint, so that no test can listen."""
    folder = tmp_path_factory.mktemp("mock")
    (folder / "mock.c").write_text(
        "#include <stdio.h>\n#include <string.h>\n#include <unistd.h>\n"
        "int zmq_bind(void *socket, const char *endpoint) {\n"
        '    if (!strncmp(endpoint, "inproc:", 7)) return 0;\n'
        '    fprintf(stderr, "would bind %s", endpoint);\n    _exit(2);\n}\n'
    )
    subprocess.run(["cc", "-shared", "-fPIC", "mock.c", "-o", "mock.so"], cwd=folder, check=True)
    return {"LD_PRELOAD": str(folder / "mock.so")}


def test_it_binds_beyond_loopback_only_with_keys_or_insecure(
    paper_server, unable_to_bind, tmp_path
):
    def attempt(*options):
        return refusal(paper_server, *options, env=unable_to_bind)

    # First, that the mock is in force.
    assert attempt("--bind", "tcp://localhost:*") == "would bind tcp://127.0.0.1:*"
    assert attempt() == f"would bind {wire.DEFAULT_ENDPOINT}"
    for host in ("127.0.0.2", "[::1]"):
        assert attempt("--bind", f"tcp://{host}:5555") == f"would bind tcp://{host}:5555"
    for host in (
        "*",
        "0.0.0.0",
        "[::]",
        "eth0",
        "0",
        "192.0.2.1",
        "127.0.0.1.invalid",
        "0177.0.0.1",
    ):
        assert "--insecure" in attempt("--bind", f"tcp://{host}:5555")
    public, secret = keys.create(tmp_path / "both")
    for options in (["--insecure"], ["--secret-key", secret, "--allow", public]):
        assert attempt("--bind", "tcp://*:5555", *options) == "would bind tcp://*:5555"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--bind 127.0.0.1:5555", "must look like tcp://"),
        ("--bind tcp://127.0.0.1:70000", "65535"),
        ("--bind tcp://127.0.0.1:1;127.0.0.2:2", "must look like"),
        ("--bind", "needs a value"),
        ("--workers 0", "--workers must be"),
        ("--queue=many", "--queue must be"),
        ("--scenario s.toml", "unknown option '--scenario'"),
        ("--secret-key a.key_secret", "needs both"),
        ("--allow a.key", "needs both"),
        ("--secret-key a.key --allow a.key", "no secret-key line"),
        ("--secret-key mixed --allow a.key", "not a pair"),
        ("--secret-key a.key_secret --allow a.key missing.key", "cannot read missing.key"),
        ("--secret-key a.key_secret --allow empty", "has no .key file"),
        ("--secret-key a.key_secret --allow short", "40 characters"),
        ("--secret-key a.key_secret --allow newer", "version 1"),
    ],
)
def test_bad_options_are_named(paper_server, unable_to_bind, tmp_path, options, words):
    (public, secret), (other, _) = keys.create(tmp_path / "a"), keys.create(tmp_path / "b")
    ours, theirs = (keys.read_public(path).decode() for path in (public, other))
    (tmp_path / "mixed").write_text(secret.read_text().replace(ours, theirs))
    (tmp_path / "short").write_text(public.read_text().replace(ours, ours[:35]))
    (tmp_path / "newer").write_text(public.read_text().replace('"1"', '"2"'))
    (tmp_path / "empty").mkdir()
    assert words in refusal(paper_server, *options.split(), cwd=tmp_path, env=unable_to_bind)


def test_ipc_never_replaces_a_file_or_a_live_service(paper_server):
    # A socket's path is limited to about 100 bytes, which pytest's folders can pass.
    with tempfile.TemporaryDirectory() as folder:
        notes = Path(folder, "notes")
        notes.write_text("mine")
        assert "not a socket" in refusal(paper_server, "--bind", f"ipc://{notes}")
        assert notes.read_text() == "mine"
        for _ in range(2):
            with serve(program=[paper_server], bind=f"ipc://{folder}/s") as (_, endpoint):
                assert "already in use" in refusal(paper_server, "--bind", endpoint)


def test_the_installed_unit_starts_the_installed_program(paper_server, unable_to_bind, tmp_path):
    command = ["cmake", "--install", paper_server.parent]
    subprocess.run(["env", f"DESTDIR={tmp_path}", *command], check=True, capture_output=True)
    unit = configparser.ConfigParser(interpolation=None)
    assert unit.read(tmp_path / "usr/local/lib/systemd/system/dfrc-server.service")
    program, variable = unit["Service"]["ExecStart"].split()
    name, options = shlex.split(unit["Service"]["Environment"])[0].split("=")
    assert variable == f"${name}"
    started = refusal(f"{tmp_path}{program}", *options.split(), env=unable_to_bind)
    assert started == f"would bind {wire.DEFAULT_ENDPOINT}"
