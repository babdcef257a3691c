"""Deadlines, overload, fairness and shutdown. A `Gate` stands for a solve that takes long."""

import socket
import threading
from collections import Counter
from contextlib import ExitStack

import numpy as np
import pytest

from channels import rayleigh
from dfrc.net.service import Service, server
from serving import Bare, Gate, outcome, request, until

HELD = request(sinr_db=Gate.HELD_DB)
BATCH = np.stack([rayleigh(4, 2)] * 30)


@pytest.fixture(params=["sleep", "spin"])
def gated(request):
    """Starts a service, and gives it, its gate and three clients."""
    with ExitStack() as stack:

        def start(**options):
            options["spin_us"] = 300 * (request.param == "spin")
            gate = Gate()
            service = stack.enter_context(Service(solver=gate, **{"workers": 1, **options}))
            stack.enter_context(gate)
            return service, gate, *(stack.enter_context(Bare(service.endpoint)) for _ in range(3))

        yield start


def test_deadline_counts_from_arrival_and_expired_work_is_not_started(gated):
    _, gate, holder, hurried, _ = gated()
    holder.send(HELD)
    gate.wait_for(1)
    hurried.send(request(id="patient", sinr_db=1, deadline_ms=1e300))
    hurried.send(request(id="second", deadline_ms=60))
    hurried.send(request(BATCH[:2], id="first", deadline_ms=5))
    replies = {reply["id"]: reply for reply in (hurried.receive(), hurried.receive())}
    assert [design["status"] for design in replies["first"]["designs"]] == ["timeout"] * 2
    assert (replies["second"]["status"], replies["second"]["w_comm"]) == ("timeout", None)
    assert hurried.info()["latency_ms"]["max"] >= 60
    gate.opened.set()
    assert hurried.receive()["id"] == "patient"
    assert gate.seen == [Gate.HELD_DB, 1]


def test_the_kernel_stops_at_the_deadline():
    H = rayleigh(16, 0, 96)
    with Service() as service, Bare(service.endpoint) as bare:
        whole = bare.ask(request(H, sinr_db=6))
        cut = bare.ask(request(H, sinr_db=6, deadline_ms=whole["solve_ms"] / 20))
    assert (whole["status"], cut["status"]) == ("optimal", "timeout")
    assert cut["iterations"] < whole["iterations"]


def test_overload_gets_busy_at_once_and_leaves_room_for_others(gated):
    _, gate, flood, other, _ = gated(queue=8)
    flood.send(HELD | {"id": "held"})
    gate.wait_for(1)
    for index in range(500):
        flood.send(request(id=index, sinr_db=1))
    refused = [flood.receive() for _ in range(496)]
    assert [(reply["id"], outcome(reply)) for reply in refused] == [
        (index, "busy") for index in range(4, 500)
    ]
    other.send(request(sinr_db=2))
    assert other.info()["load"]["waiting"] == 5
    gate.opened.set()
    assert outcome(other.receive()) == "infeasible"
    assert [flood.receive()["id"] for _ in range(5)] == ["held", 0, 1, 2, 3]
    assert gate.seen.index(2) <= 2


def test_the_queue_is_bounded_in_bytes(gated, monkeypatch):
    monkeypatch.setitem(server.BOUNDS, "queue_bytes", 100_000)
    _, gate, client, _, _ = gated()
    client.send(HELD)
    gate.wait_for(1)
    lists = {"real": BATCH.real.tolist(), "imag": BATCH.imag.tolist()}
    for index in range(3):
        client.send(request(channel=lists, id=index))
    reply = client.receive()
    assert (reply["id"], outcome(reply)) == (2, "busy")


def test_large_requests_do_not_stall_small_ones(gated):
    _, gate, large, larger, small = gated()
    large.send(request(BATCH, sinr_db=Gate.HELD_DB))
    larger.send(request(rayleigh(2, 0, 40), sinr_db=Gate.HELD_DB))
    until(lambda: small.info()["load"]["waiting"] == 1 and gate.seen)
    assert [outcome(small.ask(request())) for _ in range(5)] == ["infeasible"] * 5


def test_workers_solve_at_once_but_a_stream_goes_in_order(gated):
    _, gate, first, second, third = gated(workers=2)
    first.send(HELD | {"stream": "s"})
    gate.wait_for(1)
    second.send(request(stream="s", sinr_db=1))
    assert second.info()["load"]["waiting"] == 1
    third.send(HELD)
    gate.wait_for(2)
    assert gate.seen == [Gate.HELD_DB] * 2
    gate.opened.set()
    assert outcome(second.receive()) == "infeasible"


def test_work_for_a_vanished_client_is_given_up(gated):
    _, gate, holder, gone, watcher = gated()
    holder.send(HELD)
    gate.wait_for(1)
    for _ in range(20):
        gone.send(request())
    assert gone.info()["load"]["waiting"] == 20
    gone.socket.close()
    # Both connections pass through the same I/O threads, so these flush the disconnection.
    for _ in range(50):
        watcher.info()
    gate.opened.set()
    until(lambda: watcher.info()["counters"]["dropped"] > 0)
    assert outcome(watcher.ask(request())) == "infeasible"
    assert len(gate.seen) < 22


def test_a_client_that_does_not_read_gets_busy_and_stalls_nobody(monkeypatch):
    monkeypatch.setitem(server.BOUNDS, "unread_bytes", 1 << 20)
    large = request(np.stack([rayleigh(1, 0, 8)] * 200), method="radar")
    with (
        Service(workers=1) as service,
        Bare(service.endpoint, rcvhwm=1, rcvbuf=4096) as deaf,
        Bare(service.endpoint) as other,
    ):
        for _ in range(80):
            deaf.send(large)
        until(lambda: other.info()["counters"]["by_error"]["busy"] > 0)
        assert outcome(other.ask(large)) == "batch"
        assert Counter(outcome(deaf.receive()) for _ in range(80)).keys() == {"batch", "busy"}
        until(lambda: outcome(deaf.ask(large)) == "batch")


def test_peers_that_do_not_speak_zeromq_stall_nobody(gated):
    service, _, client, _, _ = gated()
    address = "127.0.0.1", int(service.endpoint.rpartition(":")[2])
    with socket.create_connection(address) as mute, socket.create_connection(address) as browser:
        mute.sendall(b"\xff\0\0")
        browser.sendall(b"GET / HTTP/1.1\r\n\r\n" * 20)
        assert outcome(client.ask(request())) == "infeasible"


def test_shutdown_answers_what_was_accepted(gated):
    service, gate, client, late, _ = gated()
    for index in range(5):
        client.send(HELD | {"id": index})
    gate.wait_for(1)
    assert client.info()["load"]["waiting"] == 4
    closer = threading.Thread(target=service.close)
    closer.start()
    until(lambda: outcome(late.ask(request(deadline_ms=0))) == "busy")
    gate.opened.set()
    closer.join()
    replies = [client.receive() for _ in range(5)]
    assert [(reply["id"], outcome(reply)) for reply in replies] == [
        (index, "infeasible") for index in range(5)
    ]


def test_no_request_is_missed_under_contention(gated):
    service, *_ = gated(workers=3)
    answered = []

    def hammer():
        with Bare(service.endpoint) as client:
            answered.append([client.ask(request(id=index))["id"] for index in range(300)])

    threads = [threading.Thread(target=hammer) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert answered == [list(range(300))] * 4
