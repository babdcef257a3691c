"""The C codec: against the Python path for any message, and under the fuzzer."""

import json
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dfrc
from benchmarks.service.process import serve
from channels import rayleigh
from dfrc.core.request import OPTIONS
from dfrc.net.service import Service
from dfrc.net.service.designer import Designer
from serving import SMALL, Bare, any_value, array, matrix, outcome, request

FUZZ = Path(__file__).parents[4] / "benchmarks" / "service" / "fuzz.py"
WRONG = {"too_large", "bad_request", "unsupported"}


@st.composite
def good_messages(draw):
    users, batch = draw(st.integers(1, 4)), draw(st.sampled_from([(), (), (1,), (3,)]))
    random = np.random.default_rng(draw(st.integers(0, 99)))
    H = random.standard_normal((*batch, users, 4, 2)).view(complex)[..., 0]

    def per_user(low, high):
        shape = draw(st.sampled_from([(), (1,), (users,), (*batch, users)]))
        return random.uniform(low, high, shape).tolist()

    forms = [array(H), array(H, "complex64"), {"real": H.real.tolist(), "imag": H.imag.tolist()}]
    forms.append(array(H) | {"shape": list(map(float, H.shape))})
    fields = request(
        v=draw(st.sampled_from([1, 1.0])),
        channel=draw(st.sampled_from(forms)),
        sinr_db=per_user(-3, 20),
        noise_power=per_user(1e-3, 0.02),
    )
    optional = {
        "id": any_value,
        "method": st.sampled_from(["sdr", "zf", "radar", None]),
        "on_infeasible": st.sampled_from(["report", "reduce"]),
        "deadline_ms": st.sampled_from([0, 1e6, 2**40]),
        "channel_error_power": st.sampled_from([0, per_user(0, 1e-3), [1e-4, 0, 0, 0][:users]]),
        "outage": st.sampled_from([1e-5, 0.1, 0.5]),
        "scenario": st.sampled_from([{}, {"antennas": 4.0}, {"targets_deg": [-20, 35]}]),
        "stream": st.sampled_from([0, 2.0, 2**53, "", "ü"]),
    }
    assert OPTIONS.keys() <= fields.keys() | optional.keys()
    fields |= draw(st.fixed_dictionaries({}, optional=optional))
    return dict(draw(st.permutations(list(fields.items()))))


@st.composite
def frames(draw):
    """A good message, or one with any value in any place, or one with damaged bytes."""
    fields, damage = draw(good_messages()), draw(st.integers(0, 5))
    if damage in (1, 2):
        keys = sorted({*fields, *OPTIONS, "stream", "scenario", "other"})
        fields[draw(st.sampled_from(keys))] = draw(any_value)
    elif damage == 3:
        key = draw(st.sampled_from(["shape", "dtype", "data", "real", "imag"]))
        fields["channel"] = fields["channel"] | {key: draw(any_value)}
    frame = bytearray(msgpack.packb(fields))
    if damage == 4:
        at = draw(st.integers(0, len(frame) - 1))
        frame[at : at + draw(st.integers(0, 1))] = draw(st.binary(max_size=1))
    return bytes(frame)


@pytest.fixture(scope="module")
def paths(small_server):
    """The Python path alone, `dfrc serve` with its calls to that path, and dfrc-server."""
    python, calls = Designer(SMALL, "native", 1), []
    python.attach(SimpleNamespace(keep=lambda *_: None, tracking=lambda *_: None))
    with pytest.MonkeyPatch.context() as patch:
        for name in ("screen", "answer"):

            def counted(*arguments, real=getattr(Designer, name)):  # noqa: B008
                calls.append(arguments[1])
                return real(*arguments)

            patch.setattr(Designer, name, counted)
        service = Service(scenario=SMALL, workers=2)
    with (
        service,
        serve(program=[small_server]) as (process, endpoint),
        Bare(service.endpoint) as to_service,
        Bare(endpoint) as to_program,
    ):
        yield python, to_service, calls, to_program
    assert process.returncode == 0


def assert_same(ours, theirs, exactly):
    """Tracking, or other vector instructions, may change a precoder within the promise."""
    assert ours.keys() == theirs.keys()
    for key in ours.keys() - {"solve_ms"}:
        if key == "designs":
            for pair in zip(ours[key], theirs[key], strict=True):
                assert_same(*pair, exactly)
        elif exactly or key in ("v", "id", "status") or theirs[key] is None:
            assert msgpack.packb(ours[key]) == msgpack.packb(theirs[key]), key
        elif key == "error":
            assert ours[key]["code"] == theirs[key]["code"]
        elif key in ("w_comm", "w_radar"):
            assert matrix(ours[key]).shape == matrix(theirs[key]).shape
        elif key == "radar_loss" and not theirs["outage"] and not theirs["backoff_db"]:
            assert ours[key] == pytest.approx(theirs[key], rel=2e-5)


@settings(max_examples=600)
@given(frames())
def test_the_c_and_python_paths_give_the_same_reply(paths, frame):
    python, service, calls, program = paths
    expected = msgpack.unpackb(python.answer(frame, time.monotonic(), None)[0])
    fields = {} if outcome(expected) in WRONG else msgpack.unpackb(frame)
    if 0 < (fields.get("deadline_ms") or 0) < 1e4:
        return  # The reply is a race with the clock.
    assert outcome(expected) != "internal"
    for _ in range(2):
        calls.clear()
        assert_same(service.ask(frame), expected, fields.get("stream") is None)
    if fields and fields.get("deadline_ms") != 0:
        assert not calls, "once its scenario is known, a good request needs no Python"
    exported = program.ask(frame)
    if "scenario" in exported.get("error", {}).get("message", ""):
        assert fields.get("scenario") or outcome(expected) in WRONG
    elif outcome(expected) in WRONG:
        assert outcome(exported) == outcome(expected)
    else:
        assert_same(exported, expected, False)


def test_the_clients_ordinary_requests_and_replies_stay_in_c(paths, monkeypatch):
    _, service, calls, _ = paths
    monkeypatch.delattr(msgpack, "unpackb")
    H = rayleigh(2, 0, 4)
    with dfrc.Client(service.socket.last_endpoint.decode()) as client:
        calls.clear()
        for step in range(1, 5):
            options = {"channel_error_power": [1e-4 * step, 0], "stream": "s", "deadline_ms": 1e5}
            assert client.design(H, [step, 3], 0.01 / step, **options).outage.max() <= 0.05
            assert client.design([H, H], [[step, 1], [99, 99]], 0.01).status[1] == "infeasible"
    assert not calls


def test_a_short_fuzzing_run():
    run = subprocess.run([sys.executable, FUZZ, "--inputs", "100000"], capture_output=True)
    assert run.returncode == 0, run.stderr.decode()
    counts = json.loads(run.stdout)
    assert counts["good_requests"] > 2000 and counts["good_replies"] > 500
