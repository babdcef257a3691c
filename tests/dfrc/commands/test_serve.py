"""`dfrc serve` as a process."""

import signal
import subprocess

import numpy as np
import pytest

import dfrc
from benchmarks.service.process import serve
from channels import rayleigh
from dfrc.cli import main
from dfrc.net import keys
from dfrc.net.service import server
from serving import PATIENCE_S, Bare, outcome, request


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_once_accepted_requests_are_answered(number):
    slow = request(np.stack([rayleigh(4, 2)] * 200))
    with serve(stderr=subprocess.PIPE) as (process, endpoint), Bare(endpoint) as bare:
        for index in range(8):
            bare.send(slow | {"id": index})
        bare.send({"v": 1, "op": "info", "id": 8})
        replies = [bare.receive()]
        while replies[-1]["id"] != 8:
            replies.append(bare.receive())
        process.send_signal(number)
        replies += [bare.receive() for _ in range(9 - len(replies))]
        assert process.wait(PATIENCE_S) == 0
        log = process.stderr.read()
    assert sorted(map(outcome, replies)) == ["batch"] * 8 + ["ok"]
    assert endpoint in log and "Traceback" not in log


def test_options_reach_the_service(tmp_path):
    (tmp_path / "s.toml").write_text("targets_deg = [-20, 35]\n")
    public, secret = keys.create(tmp_path / "server")
    for name in ("a", "b"):
        keys.create(tmp_path / name)
    options = ["--scenario", "s.toml", "--workers", "3", "--queue", "7"]
    options += ["--secret-key", str(secret), "--allow", "a.key", "--allow", "b.key"]
    H = rayleigh(2, 0, 6)
    with (
        serve(*options, cwd=tmp_path) as (_, endpoint),
        dfrc.Client(endpoint, server_key=public, secret_key=tmp_path / "a.key_secret") as client,
    ):
        design, info = client.design(H, 12, 0.01), client.info()
    local = dfrc.Precoder(dfrc.Scenario(antennas=6, targets_deg=[-20, 35])).design(H, 12, 0.01)
    assert design.radar_loss == pytest.approx(local.radar_loss, rel=1e-6)
    assert (info["workers"], info["limits"]["queue"], info["secure"]) == (3, 7, True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--bind", "tcp://*:5555"], "--insecure"),
        (["--scenario", "missing.toml"], "cannot read missing.toml"),
        (["--workers", "0"], "workers"),
        (["--secret-key", "missing", "--allow", "missing"], "cannot read missing"),
    ],
)
def test_a_failure_is_one_sentence_and_binds_nothing(monkeypatch, capsys, options, words):
    monkeypatch.setattr(server, "_bind", lambda *_: pytest.fail("it tried to bind"))
    assert main(["serve", *options]) == 1
    assert words in capsys.readouterr().err
