"""A bare client written from docs/protocol.md alone, and a solver that a test can hold up."""

import threading
import time

import msgpack
import numpy as np
import zmq
from hypothesis import strategies as st

import dfrc
from channels import rayleigh

PATIENCE_S = 60
SMALL = dfrc.Scenario(antennas=4)

WORDS = ["radar", "design", "reduce", "total", "complex64", "shape", "data", "real", "imag"]

any_value = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-2, 12)
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=40)
    | st.binary(max_size=40)
    | st.sampled_from(WORDS),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(WORDS), inner),
    max_leaves=6,
)


def array(matrix, dtype="complex128"):
    return {"shape": list(matrix.shape), "dtype": dtype, "data": matrix.astype(dtype).tobytes()}


def matrix(fields):
    return np.frombuffer(fields["data"], fields["dtype"]).reshape(fields["shape"])


def request(H=None, **changes):
    """A good design request, with changes. A value of ... removes its key."""
    channel = array(rayleigh(4, 2) if H is None else H)
    fields = {"v": 1, "op": "design", "channel": channel, "sinr_db": 12, "noise_power": 0.01}
    return {key: value for key, value in (fields | changes).items() if value is not ...}


def outcome(reply):
    return reply["error"]["code"] if reply["status"] == "error" else reply["status"]


def until(condition):
    end = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < end, "the condition never came true"
        time.sleep(0.002)


class Bare:
    def __init__(self, endpoint, kind=zmq.DEALER, **options):
        self.socket = zmq.Context.instance().socket(kind)
        for name, value in {"linger": 0, "rcvtimeo": PATIENCE_S * 1000, **options}.items():
            setattr(self.socket, name, value)
        self.socket.connect(endpoint)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.socket.close()

    def send(self, message):
        self.socket.send(message if isinstance(message, bytes) else msgpack.packb(message))

    def receive(self):
        return msgpack.unpackb(self.socket.recv())

    def ask(self, message):
        self.send(message)
        return self.receive()

    def info(self):
        return self.ask({"v": 1, "op": "info"})


class Gate:
    """Answers "infeasible". It holds a request with a target of `HELD_DB` until it is opened."""

    name = "gate"
    HELD_DB = 33

    def __init__(self):
        self.opened = threading.Event()
        #: The first target of each request, in the order that they were started.
        self.seen = []

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.opened.set()

    def solve(self, scenario, request):
        self.seen.append(request.sinr_db[0])
        if request.sinr_db[0] == self.HELD_DB:
            assert self.opened.wait(PATIENCE_S)
        return dfrc.Design("infeasible")

    def wait_for(self, count):
        until(lambda: len(self.seen) >= count)
