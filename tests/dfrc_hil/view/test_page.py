import argparse
import json
import logging
import os
import pty
import re
import signal
import socket
import subprocess
import sys
from http.client import HTTPConnection
from importlib.resources import files
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest

from dfrc import InputError
from dfrc_hil.view import open_page, state
from dfrc_hil.view import page as page_module
from radios import spawned


def ask(url, path, method="GET", **headers):
    """The response, with its `body`."""
    connection = HTTPConnection(urlsplit(url).netloc, timeout=60)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.body = response.read()
        return response
    finally:
        connection.close()


def state_when(url, wanted):
    """Follow the state until `wanted(state)`."""
    version = ""
    for _ in range(200):
        response = ask(url, f"/state?after={version}")
        if response.status == 200:
            state = json.loads(response.body)
            if wanted(state):
                return state
            version = state["version"]
    raise AssertionError("the state never came")


def at_round(number):
    return lambda shown: shown.get("round", {}).get("round") == number


def url_in(line):
    return re.search(r"http://\S+", line)[0]


def test_the_pattern_and_the_users_directions_are_the_closed_forms(page, show):
    show(page, 1)
    pattern = state_when(page.url, at_round(1))["pattern"]
    offset = np.sin(np.radians(pattern["angles_deg"])) - np.sin(np.radians(20))
    dirichlet = 8 * (np.sinc(4 * offset) / np.sinc(offset / 2)) ** 2
    np.testing.assert_allclose(10 ** (np.array(pattern["gain_db"]) / 10), dirichlet, 2e-3, 1e-5)
    assert pattern["users_deg"] == [-35, 50] and pattern["user_shares"] == [1, 1]


def test_history_trails_and_warnings_are_bounded(page, show):
    last = state.HISTORY_ROUNDS + 20
    for number in range(1, last + 1):
        name = "".join(chr(ord("a") + int(digit)) for digit in str(number))
        show(page, number, warnings=[f"Fault {name}.", f"Round {number}: {number} blocks faded."])
        if number % 32 == 0:
            shown = state_when(page.url, at_round(number))
    assert shown["history"]["rounds"] == list(range(21, last + 1))
    assert len(shown["trails"]["7"][0]) == state.TRAIL_ROUNDS
    assert len(shown["warnings"]) == state.KEPT_WARNINGS
    assert shown["warnings"][0] == {"text": f"{last} blocks faded.", "rounds": last, "round": last}
    show(page, last + 1, tracks=[])
    assert state_when(page.url, at_round(last + 1))["trails"] == {}


def test_a_logged_warning_counts_once_a_round_and_users_stay_apart(page, show):
    for number in (1, 2):
        texts = [f"Round {number}: user {user} is weak." for user in (1, 12)]
        logging.getLogger("dfrc_hil").warning(texts[0])
        show(page, number, warnings=texts)
    warnings = state_when(page.url, at_round(2))["warnings"]
    counts = {warning["text"]: warning["rounds"] for warning in warnings}
    assert counts == {"user 1 is weak.": 2, "user 12 is weak.": 2}


def test_it_is_read_only_and_serves_only_its_own_files(page):
    script = files("plotly").joinpath("package_data/plotly.min.js").read_bytes()
    assert ask(page.url, "/plotly.js").body == script
    assert "default-src 'none'" in ask(page.url, "/").getheader("Content-Security-Policy")
    assert {ask(page.url, "/state", method).status for method in ("POST", "PUT", "DELETE")} == {501}
    assert {ask(page.url, path).status for path in ("/server.py", "/../page.py")} == {404}
    hosts = ("localhost:9000", "[::1]:9000", "bench.invalid", "[")
    assert [ask(page.url, "/", Host=host).status for host in hosts] == [200, 200, 403, 403]


def test_the_loop_waits_for_neither_a_stalled_browser_nor_a_frozen_server(page, show):
    address = urlsplit(page.url)
    with socket.create_connection((address.hostname, address.port)) as stalled:
        stalled.sendall(b"GET /plotly.js HTTP/1.0\r\n\r\n")
        page._server.send_signal(signal.SIGSTOP)
        try:
            # Far more than a pipe holds: a `show` that waited would never return.
            for number in range(1, 501):
                show(page, number)
        finally:
            page._server.send_signal(signal.SIGCONT)
        assert len(state_when(page.url, at_round(500))["history"]["rounds"]) < 200


def test_the_loop_goes_on_if_the_server_dies(page, show, caplog):
    page._server.kill()
    page._server.wait()
    show(page, 1)
    page._feeder.join(60)
    show(page, 2)
    assert caplog.text.count("the loop goes on without it") == 1


@pytest.mark.parametrize("command", [("demo",), ("loop", "--uri", "sim:", "--freq", 2.4e9)])
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--view", "0.0.0.0:8050"), "--insecure"),
        (("--view", "*:8050"), "--insecure"),
        (("--view", "[::]:8050"), "--insecure"),
        (("--view", "bench.invalid:8050"), "--insecure"),
        (("--view", "8050"), "--view must look like 127.0.0.1:"),
        (("--view", "127.0.0.1:70000"), "65535"),
        (("--insecure",), "only to --view"),
    ],
)
def test_a_bad_address_is_refused_before_anything_starts(cli, monkeypatch, command, words, cause):
    monkeypatch.setattr(page_module, "_start_server", None)
    done = cli(*command, *words)
    assert done.code == 1 and cause in done.err and not Path("out").exists()


def test_insecure_permits_an_address_beyond_loopback(monkeypatch):
    def start(host, port):
        raise InputError(f"would bind {host} {port}")

    monkeypatch.setattr(page_module, "_start_server", start)
    args = argparse.Namespace(view="0.0.0.0:8050", insecure=True)
    with pytest.raises(InputError, match=r"would bind 0\.0\.0\.0 8050"), open_page(args):
        pass


def test_a_busy_port_and_a_missing_extra_are_named(cli, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        done = cli("demo", "--view", address)
        assert done.code == 1 and address in done.err and "another port" in done.err
        monkeypatch.setitem(sys.modules, "plotly", None)
        done = cli("demo", "--view", address)
        assert done.code == 1 and 'pip install ".[view]"' in done.err


def test_a_killed_loop_leaves_no_server_and_the_page_is_told(workdir):
    words = "loop", "--uri", "sim:", "--freq", 2.4e9, "--antennas", 2, "--rounds", 100_000
    with spawned(*words, "--view", "localhost:0") as process:
        url = url_in(process.stderr.readline())
        awaiting = HTTPConnection(urlsplit(url).netloc, timeout=60)
        awaiting.request("GET", "/end")
        shown = state_when(url, lambda shown: "round" in shown)
        assert any("run dfrc calibrate" in warning["text"] for warning in shown["warnings"])
        children = psutil.Process(process.pid).children()
        (server,) = [child for child in children if "dfrc_hil.view.server" in child.cmdline()]
        process.kill()
        ended = json.load(awaiting.getresponse())["ended"]
        assert ended == {"stopped": "the loop's process is gone"}
        # The server holds the last copy of this pipe.
        process.stderr.read()
        assert not server.is_running() or not server.net_connections()


def test_in_a_terminal_a_finished_run_waits_for_its_first_browser(workdir):
    ours, theirs = pty.openpty()
    words = "demo", "--rounds", "1", "--view", "127.0.0.1:0"
    command = [sys.executable, "-m", "dfrc", *words]
    with subprocess.Popen(command, stderr=theirs) as process, os.fdopen(ours) as terminal:
        os.close(theirs)
        url = url_in(next(line for line in terminal if line.startswith("Waiting")))
        assert Path("out/demo.json").exists()
        assert state_when(url, at_round(1))["ended"] == {"stopped": None}
        assert process.wait(30) == 0
