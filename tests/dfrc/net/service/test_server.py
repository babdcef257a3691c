"""Addresses, keys and metrics. Nothing here listens beyond loopback."""

import tempfile
import threading
import urllib.request
from contextlib import suppress
from pathlib import Path

import msgpack
import pytest
import zmq
from prometheus_client.parser import text_string_to_metric_families

import dfrc
from channels import rayleigh
from dfrc.net import keys
from dfrc.net.service import Service, server
from serving import PATIENCE_S, Bare, request


@pytest.fixture
def binds(monkeypatch):
    """Records each endpoint, and binds loopback in its place."""
    asked, real = [], server._bind

    def bind(listener, endpoint):
        asked.append(endpoint)
        return real(listener, "tcp://127.0.0.1:*")

    monkeypatch.setattr(server, "_bind", bind)
    return asked


@pytest.fixture
def locked(tmp_path):
    """Options for a service that allows alice and bob, but not eve."""
    for name in ("server", "clients/alice", "clients/bob", "eve"):
        keys.create(tmp_path / name)
    return {"secret_key": tmp_path / "server.key_secret", "allow": tmp_path / "clients"}


@pytest.mark.parametrize(
    "host", ["*", "0.0.0.0", "[::]", "eth0", "0", "192.0.2.1", "127.0.0.1.invalid", "0177.0.0.1"]
)
def test_binding_beyond_loopback_is_refused(binds, host):
    with pytest.raises(dfrc.InputError, match="--insecure"):
        Service(f"tcp://{host}:5555")
    assert binds == []


def test_keys_or_insecure_lift_the_refusal(binds, locked):
    for options in ({"insecure": True}, locked):
        Service("tcp://*:5555", **options).close()
    for host in ("localhost", "127.0.0.2", "[::1]"):
        Service(f"tcp://{host}:5555").close()
    hosts = ["*", "*", "127.0.0.1", "127.0.0.2", "[::1]"]
    assert binds == [f"tcp://{host}:5555" for host in hosts]


def test_metrics_beyond_loopback_are_refused_even_with_keys():
    with pytest.raises(dfrc.InputError, match="--insecure"):
        server.check_exposure("tcp://127.0.0.1:*", True, "0.0.0.0:9555")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bind": "127.0.0.1:5555"}, "must look like tcp://"),
        ({"bind": "tcp://127.0.0.1:70000"}, "65535"),
        ({"bind": "tcp://127.0.0.1:1;127.0.0.2:2"}, "must look like"),
        ({"workers": 0}, "workers"),
        ({"queue": 0}, "queue"),
        ({"spin_us": -1}, "spin_us"),
        ({"solver": "nativ"}, "did you mean 'native'"),
        ({"scenario": {"antenas": 4}}, "did you mean 'antennas'"),
        ({"secret_key": "a.key_secret"}, "needs both"),
        ({"allow": "a.key"}, "needs both"),
        ({"metrics": "9555"}, "metrics must look like"),
    ],
)
def test_bad_options_are_named(binds, options, words):
    with pytest.raises(dfrc.InputError, match=words):
        Service(**options)


def test_a_taken_port_is_named_and_nothing_is_left_running(locked):
    before = set(threading.enumerate())
    with Service(metrics="127.0.0.1:*") as first:
        with pytest.raises(dfrc.InputError, match="already in use"):
            Service(first.endpoint, **locked)
        with pytest.raises(dfrc.InputError, match="cannot serve metrics"):
            Service(metrics=first.metrics_url.split("/")[2])
    first.close()
    assert set(threading.enumerate()) <= before


def test_ipc_never_replaces_a_file_or_a_live_service():
    # A socket's path is limited to about 100 bytes, which pytest's folders can pass.
    with tempfile.TemporaryDirectory() as folder:
        notes = Path(folder, "notes")
        notes.write_text("mine")
        with pytest.raises(dfrc.InputError, match="not a socket"):
            Service(f"ipc://{notes}")
        assert notes.read_text() == "mine"
        for _ in range(2):
            with Service(f"ipc://{folder}/s") as service, dfrc.Client(service.endpoint) as client:
                with pytest.raises(dfrc.InputError, match="already in use"):
                    Service(service.endpoint)
                assert client.info()["status"] == "ok"


def test_only_allowed_keys_get_anything(start, tmp_path, locked):
    server_key = tmp_path / "server.key"

    def curve(client, service=server_key):
        public, secret = keys.read_pair(tmp_path / f"{client}.key_secret")
        known = keys.read_public(service)
        return {"curve_serverkey": known, "curve_publickey": public, "curve_secretkey": secret}

    strangers = [
        {},
        {"plain_username": b"alice", "plain_password": b"alice"},
        curve("eve"),
        curve("clients/alice", tmp_path / "eve.key"),
        curve("eve") | {"curve_publickey": curve("clients/alice")["curve_publickey"]},
    ]
    with start(**locked) as endpoint:
        for options in strangers:
            with zmq.Context() as context, context.socket(zmq.DEALER) as stranger:
                for name, value in {"linger": 0, **options}.items():
                    setattr(stranger, name, value)
                # Watch before connecting: a refused socket does not try again.
                with stranger.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
                    stranger.connect(endpoint)
                    with suppress(zmq.Again):
                        stranger.send(msgpack.packb(request()), zmq.DONTWAIT)
                    assert monitor.poll(PATIENCE_S * 1000)
                    assert not stranger.poll(0)
                    stranger.disable_monitor()
        eve = {"server_key": server_key, "secret_key": tmp_path / "eve.key_secret"}
        with dfrc.Client(endpoint, 200, **eve) as client, pytest.raises(TimeoutError):
            client.info()

        for count, name in enumerate(("alice", "bob"), 1):
            secret = tmp_path / f"clients/{name}.key_secret"
            with dfrc.Client(endpoint, server_key=server_key, secret_key=secret) as client:
                assert client.design(rayleigh(4, 2), 12, 0.01).status == "optimal"
                info = client.info()
            assert (info["secure"], info["counters"]["requests"]) == (True, 2 * count)


def test_prometheus_metrics():
    with Service(metrics="127.0.0.1:*") as service, Bare(service.endpoint) as bare:
        for message in (request(), request(), request(sinr_db=40), b"?"):
            bare.ask(message)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(service.metrics_url) as response:
            families = text_string_to_metric_families(response.read().decode())
    found = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert found["dfrc_requests_total",] == 4
    assert found["dfrc_answers_total", "optimal"] == 2
    assert found["dfrc_errors_total", "bad_request"] == 1
    assert found["dfrc_latency_seconds_bucket", "+Inf"] == 3
    assert found["dfrc_waiting",] == 0
