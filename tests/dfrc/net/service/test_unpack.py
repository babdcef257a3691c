"""Fuzzing the request decoder, and input past its limits."""

import random
import resource

import msgpack
import numpy as np
import psutil
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.service.process import serve
from channels import rayleigh
from dfrc import InputError
from dfrc.core.scenario import FIELDS
from dfrc.net import wire
from dfrc.net.service import Service
from dfrc.net.service.unpack import count_values, find_id
from serving import PATIENCE_S, Bare, any_value, array, outcome, request

H = rayleigh(2, 0, 3)
SEEDS = [
    request(H, id=1, method="zf", stream="s", deadline_ms=500, on_infeasible="reduce"),
    request(np.stack([H, H]), sinr_db=[3, 4], channel_error_power=1e-3, outage=0.1),
    request(channel={"real": H.real.tolist(), "imag": H.imag.tolist()}, id="x"),
    request(channel=array(H, "complex64"), scenario={"targets_deg": [-20, 35], "spacing": 0.4}),
    request(H, scenario={"grid_deg": [-9, 0, 9], "desired_pattern": [0, 1, 0.5]}),
    request(H, scenario={"positions_wavelengths": [0, 0.4, 1], "power_constraint": "total"}),
    {"v": 1, "op": "info", "id": 2},
]
KEYS = sorted({key for seed in SEEDS for key in seed})


@pytest.fixture(scope="module")
def bare():
    with Service(workers=1) as service, Bare(service.endpoint) as client:
        yield client


def size_of(value):
    if isinstance(value, dict):
        return 1 + len(value) + sum(map(size_of, value.values()))
    return 1 + sum(map(size_of, value)) if isinstance(value, list) else 1


@given(any_value, st.sampled_from([0, 20, 300, 70_000]))
def test_the_walk_agrees_with_msgpack(value, length):
    value = [value, "x" * length, b"x" * length, [0] * length, 0.5]
    value.append(dict.fromkeys(map(str, range(min(length, 300)))))
    frame = msgpack.packb(value)
    assert count_values(frame, 10**6) == size_of(value)
    for wrong in (frame[:-1], frame + b"\0"):
        with pytest.raises(InputError):
            count_values(wrong, 10**6)


@settings(max_examples=700)
@given(
    st.sampled_from(SEEDS),
    st.sampled_from(
        [(None, key) for key in KEYS]
        + [("scenario", name) for name in FIELDS]
        + [("channel", name) for name in ("shape", "dtype", "data", "real", "imag")]
    ),
    any_value,
)
def test_any_value_in_any_field_gets_an_answer(bare, seed, place, value):
    outer, key = place
    change = {key: value} if outer is None else {outer: seed.get(outer, {}) | {key: value}}
    assert outcome(bare.ask(seed | change)) != "internal"


def test_damaged_bytes_get_an_answer(bare):
    chance, seen = random.Random(0), set()
    for _ in range(10_000):
        frame = bytearray(msgpack.packb(chance.choice(SEEDS)))
        for _ in range(chance.randint(1, 3)):
            at, size = chance.randrange(len(frame)), chance.choice([1, 1, 1, 2, 8])
            frame[at : at + chance.choice([size, size, size, 0])] = chance.randbytes(size)
        reply = bare.ask(bytes(frame))
        assert outcome(reply) != "internal", bytes(frame)
        seen.add(outcome(reply))
    assert seen >= {"optimal", "batch", "bad_request", "too_large", "unsupported"}


def test_id_is_found_behind_what_cannot_be_unpacked():
    assert find_id(msgpack.packb({"channel": [[0] * 5000] * 9, "id": "last"})) == "last"
    assert find_id(msgpack.packb({"id": [1]})) is None
    assert find_id(b"\x81\xa2id") is None


def test_input_past_a_limit_is_refused_under_a_memory_cap():
    many = 15_000_000
    bombs = {
        "claims four billion values": (b"\xdd\xff\xff\xff\xff", "too_large"),
        "claims four gigabytes": (b"\xc6\xff\xff\xff\xff", "bad_request"),
        "deep": (b"\x91" * many + b"\0", "too_large"),
        "deep and wide": (b"\xdc\xff\xff" * 1000, "too_large"),
        "empty lists": (b"\xdd" + many.to_bytes(4) + b"\x90" * many, "too_large"),
        "lists of lists": (request(sinr_db=[[[]] * 3000] * 3000), "too_large"),
        "text among numbers": (request(sinr_db=[0] * 100_000 + ["x" * 10**6]), "bad_request"),
        "text in a grid": (
            request(scenario={"grid_deg": [0] * 7000 + ["x" * 10**6]}),
            "bad_request",
        ),
        "huge shape": (request(channel=array(H) | {"shape": [2**40, 2, 3]}), "too_large"),
        "huge reply": (request(np.ones((4096, 1, 128), complex)), "too_large"),
        "huge array": (request(scenario={"antennas": 10**9}), "too_large"),
        "long frame": (request(channel=bytes(wire.MAX_REQUEST_BYTES)), "too_large"),
    }
    with serve("--workers", "1") as (process, endpoint), Bare(endpoint) as bare:
        assert outcome(bare.ask(request())) == "optimal"
        child = psutil.Process(process.pid)
        cap = child.memory_info().vms + (400 << 20)
        child.rlimit(resource.RLIMIT_AS, (cap, cap))
        for name, (message, code) in bombs.items():
            reply = bare.ask(message)
            assert outcome(reply) == code, name
            assert "memory" not in reply["error"]["message"], name

        with (
            Bare(endpoint) as rude,
            rude.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor,
        ):
            rude.send(bytes(wire.MAX_FRAME_BYTES + 1))
            assert monitor.poll(PATIENCE_S * 1000)
            rude.socket.disable_monitor()
        assert outcome(bare.ask(request())) == "optimal"
    assert process.returncode == 0
