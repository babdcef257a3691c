"""The wire protocol on both servers, as a client in another language sees it."""

from contextlib import ExitStack
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

import dfrc
from benchmarks.service.process import serve
from channels import KNOWN_ANSWERS, RADAR_ONLY_LOSS, rayleigh
from dfrc.core import limits
from dfrc.net import wire
from dfrc.net.service import Service
from serving import Bare, array, matrix, outcome, request

SAMPLES = Path(__file__).parents[3] / "samples"
H = rayleigh(4, 2)


@pytest.fixture
def bare(endpoint):
    with Bare(endpoint, zmq.REQ) as client:
        yield client


@pytest.mark.parametrize("method", ["sdr", "zf"])
@pytest.mark.parametrize("row", KNOWN_ANSWERS, ids=lambda row: row[0])
def test_known_answers(bare, row, method):
    _, channel, sinr_db, noise, sdr, zf = row
    loss = sdr if method == "sdr" else zf
    reply = bare.ask(request(channel, sinr_db=sinr_db, noise_power=noise, method=method))
    if loss is None:
        assert reply["status"] == "infeasible"
        assert reply["w_comm"] is reply["w_radar"] is reply["radar_loss"] is None
        return
    assert reply["status"] == "optimal"
    w_comm, w_radar = matrix(reply["w_comm"]), matrix(reply["w_radar"])
    covariance = w_comm @ w_comm.conj().T + w_radar @ w_radar.conj().T
    assert reply["radar_loss"] == pytest.approx(loss, rel=1e-5)
    assert dfrc.metrics.radar_loss(covariance, dfrc.Scenario()) == pytest.approx(loss, rel=1e-5)
    np.testing.assert_allclose(np.diag(covariance), 0.1, rtol=1e-9)
    achieved = dfrc.metrics.sinr_db(channel, w_comm, w_radar, noise)
    assert achieved.min() >= sinr_db - 0.01
    np.testing.assert_allclose(reply["sinr_db"], achieved, atol=1e-6)


def test_radar_needs_no_channel(bare, kind):
    reply = bare.ask({"v": 1, "op": "design", "method": "radar"})
    assert reply["radar_loss"] == pytest.approx(RADAR_ONLY_LOSS, rel=1e-5)
    assert reply["w_comm"]["shape"] == [10, 0]
    small = bare.ask({"v": 1, "op": "design", "method": "radar", "scenario": {"antennas": 4}})
    if kind == "dfrc-server":
        assert outcome(small) == "unsupported"
    else:
        assert small["w_radar"]["shape"] == [4, 4]


@pytest.mark.parametrize("method", ["sdr", "zf"])
@pytest.mark.parametrize(
    "options",
    [
        {"channel_error_power": [1e-3, 0, 2e-3, 1e-3], "outage": 0.01},
        {"sinr_db": 40, "on_infeasible": "reduce"},
        {"sinr_db": 40, "on_infeasible": "reduce", "channel_error_power": 1e-3},
    ],
)
def test_margins_and_reduced_targets_are_the_librarys(bare, method, options):
    options = {"sinr_db": 6, "noise_power": 0.01, "method": method} | options
    remote = wire.read_design(bare.ask(request(**options)))
    local = dfrc.Precoder().design(H, **options)
    assert (remote.status, remote.outage is None) == (local.status, local.outage is None)
    assert remote.radar_loss == pytest.approx(local.radar_loss, rel=1e-4)
    assert remote.backoff_db == pytest.approx(local.backoff_db, abs=1e-3)
    if local.outage is not None:
        np.testing.assert_allclose(remote.outage, local.outage, atol=1e-4)


def test_a_stream_tracks_and_a_deadline_ends_a_request(bare):
    stack = np.stack([H] * 300)
    cold, tracked = (bare.ask(request(stack[:2], stream="protocol"))["designs"] for _ in range(2))
    assert all(b["iterations"] < a["iterations"] for a, b in zip(cold, tracked, strict=True))
    late = bare.ask(request(deadline_ms=0))
    assert (late["status"], late["w_comm"], late["iterations"]) == ("timeout", None, 0)
    assert bare.ask(request(stack, deadline_ms=0.5))["designs"][-1]["status"] == "timeout"


def test_a_flood_gets_busy_and_every_request_one_reply(start):
    slow = request(np.stack([H] * 40))
    with start(workers=1, queue=4) as endpoint, Bare(endpoint) as flood:
        for index in range(200):
            flood.send(slow | {"id": index})
        replies = [flood.receive() for _ in range(200)]
    assert sorted(reply["id"] for reply in replies) == list(range(200))
    assert set(map(outcome, replies)) == {"batch", "busy"}


@pytest.mark.parametrize(
    "channel",
    [
        array(H, "complex64"),
        {"real": H.real.tolist(), "imag": H.imag.tolist()},
        array(H) | {"shape": [4.0, 10.0]},
    ],
)
def test_other_forms_of_a_channel(bare, channel):
    reply = bare.ask(request(channel=channel, v=1.0))
    assert reply["radar_loss"] == pytest.approx(0.315789, rel=1e-5)


@pytest.mark.parametrize("name", [0, -7, 2**64 - 1, 1.5, "", "ünïcode", b"\0\xff", [1, "a"], False])
def test_id_is_echoed(bare, name):
    for fields in (request(id=name), request(id=name, sinr=1), {"v": 1, "op": "info", "id": name}):
        echoed = bare.ask(fields)["id"]
        assert (echoed, type(echoed)) == (name, type(name))


def test_nil_means_absent(bare):
    optional = ("id", "method", "scenario", "stream", "on_infeasible", "deadline_ms", "outage")
    reply = bare.ask(request(**dict.fromkeys(optional), channel_error_power=None))
    assert reply["status"] == "optimal"
    assert "id" not in reply


@pytest.mark.parametrize("subcarriers", [1, 3, 40])
def test_batch_has_a_status_for_each(bare, subcarriers):
    stack = np.stack([rayleigh(4, seed) for seed in range(subcarriers)])
    targets = [[24 if index == 0 else 9] * 4 for index in range(subcarriers)]
    lists = {"real": stack.real.tolist(), "imag": stack.imag.tolist()}
    for channel in (array(stack), lists):
        reply = bare.ask(request(channel=channel, sinr_db=targets, id=5))
        assert (reply["status"], reply["id"]) == ("batch", 5)
        statuses = [design["status"] for design in reply["designs"]]
        assert statuses == ["infeasible"] + ["optimal"] * (subcarriers - 1)
        for one, design in zip(stack[1:], reply["designs"][1:], strict=True):
            precoder = matrix(design["w_comm"]), matrix(design["w_radar"])
            assert dfrc.metrics.sinr_db(one, *precoder, 0.01).min() >= 8.99


def test_a_long_queue_is_answered_whole_and_in_order(start):
    """Replies there may leave together. None may be left behind, whatever comes after it."""
    small = request(H[:1, :4], method="radar")
    others = [{"noise_power": -1}, {"channel": array(H[:2, :4])}, {"deadline_ms": 1e6}]
    with start(small=True, workers=1) as endpoint, Bare(endpoint) as client:
        client.send(small | {"channel": array(np.stack([H[:1, :4]] * 39))})
        for index in range(100):
            client.send(small | {"id": index} | (others[index % 3] if index % 7 == 0 else {}))
        replies = [client.receive() for _ in range(101)]
    assert [reply.get("id") for reply in replies] == [None, *range(100)]


BAD = [
    (b"", "bad_request", "cut short"),
    (b"\xc1", "bad_request", "not msgpack"),
    (b'{"v": 1}', "bad_request", "one msgpack map"),
    (msgpack.packb([1, 2]), "bad_request", "must be a msgpack map"),
    (msgpack.packb(request())[:-3], "bad_request", "cut short"),
    (msgpack.packb({1: 2}), "bad_request", "keys"),
    (b"\x81\x90\x01", "bad_request", "keys"),
    (b"\x81\xa1\xff\x01", "bad_request", "UTF-8"),
    (b"\x82\xa1v\x01\xa1v\x01", "bad_request", "'v' twice"),
    (request(sinr_db=msgpack.ExtType(1, b"x")), "bad_request", "extension"),
    (request(v=...), "bad_request", "no v"),
    (request(v=True), "bad_request", "v must be a number"),
    (request(v=2, future=1), "unsupported", "version 1, not 2"),
    (request(op=...), "bad_request", "no op"),
    (request(op="desing"), "bad_request", "did you mean 'design'"),
    (request(op="info"), "bad_request", "unknown key 'channel'"),
    (request(deadline=3), "bad_request", "did you mean 'deadline_ms'"),
    (request(channel=...), "bad_request", "no channel"),
    (request(sinr_db=...), "bad_request", "sinr_db is required"),
    (request(method="mmse"), "bad_request", "method"),
    (request(method=""), "bad_request", "method"),
    (request(channel=H.real.tolist()), "bad_request", "channel must be a map"),
    (request(channel={"real": [[1]]}), "bad_request", "lacks imag"),
    (request(channel={"real": [[1] * 10], "imag": [[1]]}), "bad_request", "imag has shape"),
    (request(channel={"real": [[1] * 10, [1]], "imag": [[1]]}), "bad_request", "rectangular"),
    (request(channel={"real": [[1, True] * 5], "imag": [[1] * 10]}), "bad_request", "not True"),
    (request(channel=array(H) | {"order": "F"}), "bad_request", "unknown key 'order'"),
    (request(channel=array(H) | {"dtype": "object"}), "bad_request", "dtype"),
    (request(channel=array(H) | {"data": "text"}), "bad_request", "bin"),
    (request(channel=array(H) | {"shape": [3, 10]}), "bad_request", "640 bytes"),
    (request(channel=array(H) | {"shape": [-4, -10]}), "bad_request", "shape"),
    (request(H.T), "bad_request", "more users"),
    (request(H * np.nan), "bad_request", "finite"),
    (request(sinr_db=[1, 2]), "bad_request", "one a user"),
    (request(sinr_db="12"), "bad_request", "sinr_db"),
    (request(noise_power=0), "bad_request", "noise_power"),
    (request(deadline_ms=-1), "bad_request", "deadline_ms"),
    (request(stream=[1]), "bad_request", "stream"),
    (request(scenario="paper"), "bad_request", "scenario"),
    (request(scenario={"target_deg": [1]}), "bad_request", "did you mean 'targets_deg'"),
    (request(scenario={"antennas": 8}), "bad_request", "scenario has 8"),
    (request(scenario={"targets_deg": [100]}, deadline_ms=0), "bad_request", "targets_deg"),
    (request(stream="s" * 257), "too_large", "stream"),
    (request(id="i" * 257), "too_large", "id"),
    (request(rayleigh(1, 0, 129)), "too_large", "128"),
    (request(rayleigh(33, 0, 64)), "too_large", "32"),
    (request(channel=array(H) | {"shape": [4097, 4, 10]}), "too_large", "4096"),
    (request(channel=array(H) | {"shape": [4096, 1, 128]}), "too_large", "at most 254"),
    (request(scenario={"targets_deg": [0] * 33}), "too_large", "limit is 32"),
    (request(sinr_db=[[[[[[[[12]]]]]]]]), "too_large", "nested"),
]


#: Where dfrc-server puts it otherwise. It has no other scenario, right or wrong, to check.
EXPORTED = {
    "did you mean 'design'": ("bad_request", "op must be"),
    "did you mean 'deadline_ms'": ("bad_request", "unknown key 'deadline'"),
    "did you mean 'targets_deg'": ("bad_request", "unknown key 'target_deg'"),
    "imag has shape": ("bad_request", "of one shape"),
    "not True": ("bad_request", "array of numbers"),
    "scenario has 8": ("unsupported", "antennas"),
    "targets_deg": ("unsupported", "targets_deg"),
    "limit is 32": ("unsupported", "targets_deg"),
}


@pytest.mark.parametrize(("message", "code", "words"), BAD, ids=[row[2] for row in BAD])
def test_bad_request_is_named_and_the_service_carries_on(bare, kind, message, code, words):
    if kind == "dfrc-server":
        code, words = EXPORTED.get(words, (code, words))
    if isinstance(message, dict):
        message = message | {"id": message.get("id", 9)}
    reply = bare.ask(message)
    assert (reply["v"], reply["status"], outcome(reply)) == (1, "error", code)
    assert words in reply["error"]["message"]
    if isinstance(message, dict):
        assert reply.get("id") == (9 if message["id"] == 9 else None)
    assert bare.ask(request())["status"] == "optimal"


@pytest.mark.parametrize("route", [[], [b""], [b"proxy", b"hop", b""]])
def test_reply_retraces_the_route(endpoint, route):
    with Bare(endpoint) as dealer:
        dealer.socket.send_multipart([*route, msgpack.packb(request())])
        *back, body = dealer.socket.recv_multipart()
    assert back == route
    assert msgpack.unpackb(body)["status"] == "optimal"


@pytest.mark.parametrize("frames", [2, 100])
def test_several_frames_are_refused(bare, frames):
    bare.socket.send_multipart([msgpack.packb(request())] * frames)
    assert "one frame" in bare.receive()["error"]["message"]
    assert bare.ask(request())["status"] == "optimal"


def test_info_counts_and_times(start, kind):
    with start() as endpoint, Bare(endpoint) as bare:
        assert bare.info()["latency_ms"]["p50"] is None
        solve_ms = bare.ask(request())["solve_ms"]
        bare.ask(request(np.stack([H, H]), sinr_db=40))
        bare.ask(request(v=3))
        info = bare.info()
    assert info["versions"] == {"dfrc": dfrc.__version__, "protocol": [1]}
    antennas = 10 if kind == "dfrc-server" else None
    assert (info["solver"], info["scenario"]["antennas"]) == ("native", antennas)
    assert tuple(info["scenario"]) == wire.BASIC_FIELDS
    assert info["limits"]["batch"] == limits.MAX_BATCH
    assert info["limits"]["request_bytes"] == wire.MAX_REQUEST_BYTES
    counters, latency = info["counters"], info["latency_ms"]
    assert counters["requests"] == 5
    seen = {status: count for status, count in counters["by_status"].items() if count}
    assert seen == {"optimal": 1, "infeasible": 2, "error": 1}
    assert counters["by_error"]["unsupported"] == 1
    assert 0 < latency["p50"] <= latency["p99"] <= latency["max"] >= solve_ms


def assert_still_holds(old, new, key=None):
    """`new` has all that `old` had, with the same types and the same fixed values."""
    assert type(new) is type(old), key
    if isinstance(old, dict):
        for name, value in old.items():
            assert_still_holds(value, new[name], name)
    elif isinstance(old, list) and key != "protocol":
        for before, after in zip(old, new, strict=True):
            assert_still_holds(before, after, key)
    elif key == "radar_loss" and old is not None:
        assert new == pytest.approx(old, rel=1e-5)
    elif key in ("v", "id", "status", "code", "shape", "dtype"):
        assert new == old


def assert_answered_as_before(bare, message, old, new):
    """A back-off is promised to 0.1 dB, so a reduced loss is compared at the old one's targets."""
    if old["status"] == "reduced":
        assert new["backoff_db"] == pytest.approx(old["backoff_db"], abs=0.1)
        lowered = (np.array(message["sinr_db"]) - old["backoff_db"]).tolist()
        new = new | {"radar_loss": bare.ask(message | {"sinr_db": lowered})["radar_loss"]}
    assert_still_holds(old, new)


def test_version_1_messages_keep_working(kind, small_server):
    with (
        (SAMPLES / "wire-v1-requests.msgpack").open("rb") as requests,
        (SAMPLES / "wire-v1-replies.msgpack").open("rb") as replies,
    ):
        pairs = list(zip(msgpack.Unpacker(requests), msgpack.Unpacker(replies), strict=True))
    statuses = ["optimal", "infeasible", "reduced", "timeout", "batch", "optimal", "optimal"]
    assert [reply["status"] for _, reply in pairs] == [*statuses, "error", "ok"]
    with ExitStack() as stack:
        if kind == "dfrc-server":
            _, endpoint = stack.enter_context(serve(program=[small_server]))
            pairs[-1][1]["scenario"]["antennas"] = 4
        else:
            endpoint = stack.enter_context(Service()).endpoint
        bare = stack.enter_context(Bare(endpoint))
        for message, reply in pairs:
            if kind == "dfrc-server" and "scenario" in message:
                assert outcome(bare.ask(message)) == "unsupported"
            else:
                assert_answered_as_before(bare, message, reply, bare.ask(message))
    stored = wire.read_design(pairs[0][1])
    channel = matrix(pairs[0][0]["channel"])
    assert dfrc.metrics.sinr_db(channel, stored.w_comm, stored.w_radar, 0.01).min() >= 11.99
    np.testing.assert_allclose(np.diag(stored.covariance), 0.25, rtol=1e-9)


def test_the_released_clients_frames_get_replies_that_it_can_read(start):
    """Recorded between release 0.1.0's `Client` and its service, set to four antennas."""
    pairs = msgpack.unpackb((SAMPLES / "wire-v1-client.msgpack").read_bytes())
    with start(small=True) as endpoint, Bare(endpoint) as dealer:
        for frame, recorded in pairs:
            dealer.socket.send_multipart([b"", frame])
            empty, reply = dealer.socket.recv_multipart()
            assert empty == b""
            with Bare(endpoint) as bare:
                assert_answered_as_before(bare, *map(msgpack.unpackb, (frame, recorded, reply)))
    # Its commands hand the last reply's scenario to a `Scenario` that knows no other fields.
    assert msgpack.unpackb(reply)["scenario"] == msgpack.unpackb(recorded)["scenario"]
