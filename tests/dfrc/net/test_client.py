"""`dfrc.Client` against real services, and against a socket that misbehaves on cue."""

import dataclasses
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import msgpack
import numpy as np
import pytest
import zmq

import dfrc
from channels import rayleigh
from dfrc.net.service import Service
from serving import PATIENCE_S, Bare, Gate, request, until

H = rayleigh(4, 2)
STACK = np.stack([rayleigh(4, seed) for seed in range(3)])
LONG_MS = PATIENCE_S * 1000


@pytest.fixture(scope="module")
def client():
    with Service() as service, dfrc.Client(service.endpoint, LONG_MS) as connected:
        yield connected


@pytest.fixture
def dead():
    """An endpoint of ours that refuses connections."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{holder.getsockname()[1]}"


class Puppet:
    def __init__(self, router):
        self.router = router
        self.endpoint = router.last_endpoint.decode()

    def take(self):
        *self.route, body = self.router.recv_multipart()
        return msgpack.unpackb(body)

    def answer(self, route=None, **fields):
        self.router.send_multipart([*(route or self.route), msgpack.packb({"v": 1, **fields})])


@contextmanager
def puppet():
    with zmq.Context.instance().socket(zmq.ROUTER) as router:
        router.linger, router.rcvtimeo = 0, LONG_MS
        router.bind("tcp://127.0.0.1:*")
        yield Puppet(router)


@pytest.fixture
def pool():
    with ThreadPoolExecutor(4) as executor:
        yield executor


def served(service):
    with Bare(service.endpoint) as bare:
        return sum(bare.info()["counters"]["by_status"].values())


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ((H, 12, 0.01), {}),
        ((np.asfortranarray(H), np.float32(12), np.array([0.01, 0.02, 0.01, 0.03]), "zf"), {}),
        ((H.real.tolist(), (3, 4, 5, 6), [0.01]), {}),
        ((H, 40, 0.01), {}),
        ((H, 30, 0.01), {"on_infeasible": "reduce"}),
        ((H, 9, 0.01), {"channel_error_power": 1e-3, "outage": np.float64(0.1)}),
        ((H, 12, 0.01), {"deadline_ms": 0}),
        ((H, 12, 0.01), {"scenario": dfrc.Scenario(targets_deg=[5], power_constraint="total")}),
        ((), {"method": "radar"}),
        ((H,), {"method": "radar"}),
        ((STACK, [[24] * 4, [6] * 4, [9] * 4], 0.01), {}),
    ],
)
def test_the_answer_is_the_librarys(client, arguments, options):
    remote, local = (side.design(*arguments, **options) for side in (client, dfrc.Precoder()))
    assert type(remote) is type(local)
    assert remote.status == local.status
    pairs = zip(remote, local, strict=True) if isinstance(local, tuple) else [(remote, local)]
    for ours, theirs in pairs:
        for name in {field.name for field in dataclasses.fields(ours)} - {"solve_ms", "covariance"}:
            np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name), strict=True)
        if theirs.covariance is not None:
            np.testing.assert_allclose(ours.covariance, theirs.covariance, atol=1e-12)
            assert ours.w_comm.flags.writeable


def test_overrides_may_hold_numpy_values(client):
    fields = {"targets_deg": np.array([-20, 35]), "antennas": np.int64(10), "spacing": 0.4}
    local = dfrc.Precoder(dfrc.Scenario(**fields)).design(H, 12, 0.01)
    remote = client.design(H, 12, 0.01, scenario=fields, stream=np.int32(4))
    assert remote.radar_loss == local.radar_loss


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"H": H.T}, "more users"),
        ({"sinr_db": None}, "sinr_db"),
        ({"stream": 1.5}, "stream"),
        ({"scenario": "paper"}, "scenario"),
        ({"scenario": {"target": 1}}, "unknown key"),
        ({"scenario": {"spacing": 1j}}, "spacing"),
        ({"scenario": {"spacing": -1}}, "spacing must be positive"),
        ({"H": np.ones((4096, 1, 128))}, "at most 254"),
        ({"H": np.ones((1100, 32, 32))}, "limit is 16777216"),
    ],
)
def test_bad_input_is_a_value_error_that_names_it(client, change, words):
    with pytest.raises(ValueError, match=words) as caught:
        client.design(**{"H": H, "sinr_db": 12, "noise_power": 0.01} | change)
    assert isinstance(caught.value, dfrc.InputError)
    assert client.design(H, 12, 0.01).status == "optimal"


@pytest.mark.parametrize(
    "options",
    [
        {"endpoint": []},
        {"endpoint": "localhost:5555"},
        {"endpoint": "tcp://127.0.0.1:*"},
        {"timeout_ms": 0},
        {"spin_us": 1e9},
        {"server_key": "server.key"},
    ],
)
def test_bad_options_are_named(dead, options):
    with pytest.raises(dfrc.InputError, match=next(iter(options))):
        dfrc.Client(**{"endpoint": dead} | options)


def test_time_out_without_a_service(dead):
    with dfrc.Client(dead, 30) as client, pytest.raises(TimeoutError, match=dead) as caught:
        client.design(H, 12, 0.01)
    assert isinstance(caught.value, dfrc.DfrcError)
    with pytest.raises(dfrc.ServiceError, match="closed"):
        client.info()


@pytest.mark.parametrize("spin_us", [1, 300, 20_000])
def test_spinning_ends_and_changes_no_answer(dead, monkeypatch, spin_us):
    spins, real = [], dfrc.net.spin.poll

    def poll(waits, until):
        spins.append(until)
        ready = real(waits, until)
        spins.remove(until)
        return ready

    monkeypatch.setattr(dfrc.net.spin, "poll", poll)
    local = dfrc.Precoder().design(H, 12, 0.01)
    with (
        Service(spin_us=spin_us) as service,
        dfrc.Client(service.endpoint, LONG_MS, spin_us=spin_us) as client,
    ):
        for count in range(40):
            np.testing.assert_array_equal(client.design(H, 12, 0.01).w_comm, local.w_comm)
            if count % 10 == 0:
                until(lambda: not spins)
    with dfrc.Client(dead, 5, spin_us=spin_us) as client, pytest.raises(TimeoutError):
        client.info()


def test_a_late_reply_is_never_taken_for_a_newer_requests(pool):
    with puppet() as fake, dfrc.Client(fake.endpoint, 1000) as client:
        lost = pool.submit(client.info)
        old, old_route = fake.take(), fake.route
        assert isinstance(lost.exception(), dfrc.ServiceTimeoutError)
        client.timeout_ms = LONG_MS
        call = pool.submit(client.info)
        new = fake.take()
        fake.answer(old_route, status="error", error={"code": "internal", "message": "late"})
        fake.answer(id=old["id"], status="ok", which="late")
        fake.answer(status="ok", which="nobody's")
        fake.answer(id=new["id"], status="ok", which="new")
        assert call.result()["which"] == "new"


@pytest.mark.parametrize(
    "fields",
    [
        {"v": 2, "status": "optimal"},
        {"status": "optimal"},
        {"status": "splendid"},
        {"status": "optimal", "w_comm": {"shape": [10, 4], "dtype": "complex128", "data": b""}},
        {"status": "error", "error": {"code": "from_the_future", "message": "\x1b[2J"}},
    ],
)
def test_a_reply_that_makes_no_sense_is_a_service_error(pool, fields):
    with puppet() as fake, dfrc.Client(fake.endpoint, LONG_MS) as client:
        call = pool.submit(client.design, H, 12, 0.01)
        fake.answer(id=fake.take()["id"], **fields)
        assert type(call.exception()) is dfrc.ServiceError
        assert str(call.exception()).isprintable()


def test_the_client_outlives_a_restart():
    with Service() as first:
        client = dfrc.Client(first.endpoint, LONG_MS)
        assert client.design(H, 12, 0.01).status == "optimal"
    with client:
        client.timeout_ms = 50
        with pytest.raises(TimeoutError):
            client.design(H, 12, 0.01)
        client.timeout_ms = LONG_MS
        with Service(first.endpoint) as second:
            assert client.design(H, 12, 0.01).status == "optimal"
            assert served(second) == 1


def test_load_is_spread_but_a_stream_stays_put():
    with Service() as a, Service() as b, dfrc.Client([a.endpoint, b.endpoint], LONG_MS) as client:
        until(lambda: client.design(H, 12, 0.01) and served(a) and served(b))
        before = np.array([served(a), served(b)])
        for _ in range(10):
            client.design(H, 12, 0.01)
        assert [served(a), served(b)] == list(before + 5)
        for _ in range(10):
            client.design(H, 12, 0.01, stream="s")
        assert sorted([served(a), served(b)] - before) == [5, 15]


def test_a_dead_service_is_passed_over(dead):
    with Service() as live, dfrc.Client([dead, live.endpoint], 100 * LONG_MS) as client:
        assert [client.design(H, 12, 0.01).status for _ in range(4)] == ["optimal"] * 4


def test_a_silent_service_is_failed_over_and_then_avoided():
    with puppet() as mute, Service() as live:
        with dfrc.Client([mute.endpoint, live.endpoint], 4000) as client:
            until(lambda: client.design(H, 12, 0.01).status == "optimal" and mute.router.poll(0))
            mute.take()
            assert [client.design(H, 12, 0.01).status for _ in range(4)] == ["optimal"] * 4
        assert not mute.router.poll(0)


def test_a_busy_service_is_passed_over_or_reported(dead):
    gate = Gate()
    with Service(solver=gate, workers=1, queue=1) as full, gate, Bare(full.endpoint) as filler:
        for _ in range(2):
            filler.send(request(sinr_db=Gate.HELD_DB))
            gate.wait_for(1)
            filler.info()
        for others in ([], [dead]):
            client = dfrc.Client([full.endpoint, *others], LONG_MS)
            with client, pytest.raises(dfrc.BusyError):
                client.design(H, 12, 0.01)
        with Service() as live, dfrc.Client([full.endpoint, live.endpoint], LONG_MS) as client:
            until(lambda: client.info()["solver"] == "native")
            assert [client.design(H, 12, 0.01).status for _ in range(4)] == ["optimal"] * 4


def test_threads_share_a_client(client, pool):
    targets = np.linspace(0, 15, 100)
    designs = pool.map(lambda target: client.design(H, target, 0.01), targets)
    precoder = dfrc.Precoder()
    for target, design in zip(targets, designs, strict=True):
        np.testing.assert_array_equal(design.w_comm, precoder.design(H, target, 0.01).w_comm)
