"""A request that resembles an earlier one gets just what a fresh service would give it."""

import dataclasses
import random

import msgpack
import numpy as np
import pytest

from channels import rayleigh
from dfrc import DfrcError
from dfrc.net.service import Service, designer, repeats
from dfrc.net.service.designer import Designer
from dfrc.net.service.job import Job
from dfrc.net.service.repeats import Repeats
from serving import Bare, array, outcome, request

H, OTHER = rayleigh(2, 0, 3), rayleigh(2, 1, 3)
FORMS = [
    lambda H, name: request(H),
    lambda H, name: request(H, id=name, method="zf", deadline_ms=5e5, stream=7),
    lambda H, name: {"id": name} | request(H, sinr_db=[3, 4], scenario={"targets_deg": [9]}),
    lambda H, name: request(channel=array(H, "complex64"), id=name, on_infeasible="reduce"),
    lambda H, name: request(np.stack([H] * 40), id=name, channel_error_power=1e-3, outage=0.1),
    lambda H, name: request(channel=dict(reversed(array(H).items())), id=name, method="radar"),
]


@pytest.fixture(scope="module")
def checker():
    return Designer(None, "native", 1)


def job_for(message):
    return Job([b"client"], message if isinstance(message, bytes) else msgpack.packb(message), 1e9)


def teach(known, checker, message):
    for _ in range(2):
        job = job_for(message)
        checker._check(job)
        known.learn(job)


def assert_as_if_read(recalled, checker):
    read = job_for(recalled.frame)
    quick = recalled.plan.with_channel(recalled.data, recalled.deadline)
    if quick is None:
        with pytest.raises(DfrcError, match="finite"):
            checker._check(read)
        return
    slow, scenario = checker._check(read)
    assert checker.scenarios.get(recalled.plan.scenario_key) is scenario
    for name in ("id", "stream", "deadline", "large"):
        assert repr(getattr(recalled, name)) == repr(getattr(read, name))
    for field in dataclasses.fields(slow):
        np.testing.assert_array_equal(*(getattr(r, field.name) for r in (quick, slow)), strict=True)


@pytest.mark.parametrize("names", [(1, 2), (300, 65535), ("ab", "ü"), (b"1", 200.0), ([1], 200)])
@pytest.mark.parametrize("form", FORMS)
def test_a_repeat_is_recalled_as_if_it_had_been_read(checker, form, names):
    known, job = Repeats(), job_for(form(OTHER, names[1]))
    teach(known, checker, form(H, names[0]))
    alike = len(job.frame) == len(msgpack.packb(form(H, names[0])))
    assert known.recall(job) == alike
    if alike:
        assert_as_if_read(job, checker)


@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")
def test_damage_is_recalled_only_where_reading_would_agree(checker):
    known, chance, count = Repeats(), random.Random(0), 0
    for form in FORMS[:4] * 2:
        message = form(H, chance.choice([5, 70_000, "name"]))
        teach(known, checker, message)
        clean = msgpack.packb(message)
        for at in range(len(clean)):
            for byte in (0x01, 0x7F, 0x91, 0xA1, 0xC1, 0xD4, 0xFF):
                job = job_for(clean[:at] + bytes([byte]) + clean[at + 1 :])
                if known.recall(job):
                    count += 1
                    assert_as_if_read(job, checker)
    assert count > 1000


def test_what_is_remembered_is_bounded(checker, monkeypatch):
    monkeypatch.setattr(repeats, "MAX_PLANS", 8)
    known = Repeats()
    messages = [request(H, stream="s" * (n % 7), sinr_db=n) for n in range(40)]
    messages.append(request(np.stack([H] * 200)))
    for message in messages:
        teach(known, checker, message)
    recalled = [known.recall(job_for(message)) for message in messages]
    assert recalled[-2:] == [True, False] and sum(recalled) <= 8


def test_through_the_service(monkeypatch):
    reads, real = [], Job.read
    monkeypatch.setattr(Job, "read", lambda job, *most: reads.append(job) or real(job, *most))
    monkeypatch.setattr(designer, "MAX_SCENARIOS", 1)
    with Service() as service, Bare(service.endpoint) as bare:
        first, _ = (bare.ask(request(channel, id=1)) for channel in (OTHER, H))
        again = bare.ask(request(OTHER, id=2))
        assert (len(reads), again["id"], again["w_comm"]) == (2, 2, first["w_comm"])
        refused = bare.ask(request(H * np.nan, id=3))
        assert (refused["id"], outcome(refused)) == (3, "bad_request")
        bare.ask(request(H, scenario={"targets_deg": [1]}))
        assert bare.ask(request(OTHER, id=4))["w_comm"] == first["w_comm"]
