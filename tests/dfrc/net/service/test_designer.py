"""Scenario overrides, streams, and the bounds on what the service remembers."""

import threading

import numpy as np
import pytest

import dfrc
from channels import rayleigh
from dfrc.net.service import Service, server
from serving import PATIENCE_S, Bare, outcome, request


def local_loss(H, **fields):
    return dfrc.Precoder(dfrc.Scenario(**fields)).design(H, 12, 0.01).radar_loss


def test_overrides_apply_field_by_field_and_for_one_request():
    own = {"targets_deg": [10], "total_power": 2}
    with Service(scenario=own) as service, Bare(service.endpoint) as bare:
        for antennas in (6, 10, 6):
            H = rayleigh(2, 1, antennas)
            moved = bare.ask(request(H, scenario={"targets_deg": [-20, 35]}))
            wanted = local_loss(H, antennas=antennas, targets_deg=[-20, 35], total_power=2)
            assert moved["radar_loss"] == wanted
            assert bare.ask(request(H))["radar_loss"] == local_loss(H, antennas=antennas, **own)


@pytest.mark.parametrize("own", [{"antennas": 8}, dfrc.Scenario(antennas=8)])
def test_antennas_that_somebody_set_are_kept(own):
    with Service(scenario=own) as service, Bare(service.endpoint) as bare:
        assert bare.info()["scenario"]["antennas"] == 8
        assert "scenario has 8" in bare.ask(request())["error"]["message"]
        for antennas in (10, None):
            assert outcome(bare.ask(request(scenario={"antennas": antennas}))) == "optimal"


def test_a_whole_scenario_hides_all_of_the_services_own():
    own = dfrc.Scenario(
        positions_wavelengths=[0, 0.4, 1.1], grid_deg=[0, 9], desired_pattern=[1, 0]
    )
    H = rayleigh(4, 2)
    with Service(scenario=own) as service, dfrc.Client(service.endpoint) as client:
        assert client.design(H, 12, 0.01, scenario=dfrc.Scenario()).radar_loss == local_loss(H)


def test_streams_track_apart_and_leave_other_requests_alone():
    first, second = rayleigh(4, 2), rayleigh(4, 3)
    with Service() as service, dfrc.Client(service.endpoint) as client:
        cold = client.design(first, 12, 0.01)
        for step in range(3):
            drift = 1e-3 * rayleigh(4, 10 + step)
            tracked = [
                client.design(H + drift, 12, 0.01, stream=n) for n, H in [("a", first), (7, second)]
            ]
        for design, H in zip(tracked, (first, second), strict=True):
            afresh = client.design(H + drift, 12, 0.01)
            assert design.iterations < afresh.iterations
            assert design.radar_loss == pytest.approx(afresh.radar_loss, rel=1e-5)
        np.testing.assert_array_equal(client.design(first, 12, 0.01).w_comm, cold.w_comm)
        assert client.design(rayleigh(2, 0, 4), 3, 0.01, stream="a").status == "optimal"


def test_least_recently_used_stream_is_dropped(monkeypatch):
    monkeypatch.setitem(server.BOUNDS, "streams", 2)
    with Service() as service, Bare(service.endpoint) as bare:
        steps = [bare.ask(request(stream=name))["iterations"] for name in "abacab"]
        assert bare.info()["load"]["streams"] == 2
    assert [count < steps[0] for count in steps] == [False, False, True, False, True, False]


def test_streams_and_scenarios_are_bounded_in_bytes(monkeypatch):
    monkeypatch.setitem(server.BOUNDS, "stream_bytes", 100_000)
    monkeypatch.setitem(server.BOUNDS, "scenario_bytes", 1_000_000)
    with Service() as service, Bare(service.endpoint) as bare:
        for index in range(60):
            reply = bare.ask(request(stream=index, scenario={"targets_deg": [index]}))
            assert reply["status"] == "optimal"
        load = bare.info()["load"]
    assert 0 < load["streams"] < 60 and 0 < load["stream_bytes"] <= 100_000
    assert 0 < load["scenarios"] < 60 and 0 < load["scenario_bytes"] <= 1_000_000


def test_a_stream_too_large_to_keep_displaces_no_other(monkeypatch):
    monkeypatch.setitem(server.BOUNDS, "stream_bytes", 100_000)
    with Service() as service, Bare(service.endpoint) as bare:
        cold = bare.ask(request(stream="kept"))["iterations"]
        alone = bare.info()["load"]
        bare.ask(request(stream="grown"))
        assert (
            outcome(bare.ask(request(np.stack([rayleigh(4, 2)] * 99), stream="grown"))) == "batch"
        )
        assert bare.info()["load"] == alone
        assert bare.ask(request(stream="kept"))["iterations"] < cold


def test_a_stream_is_one_state_whether_its_scenario_is_new_or_known():
    with Service() as service, Bare(service.endpoint) as bare:
        moves = [None, {"cross_weight": 1.001}, {"cross_weight": 1.001}, {"cross_weight": 1.002}]
        cold, *tracked = (bare.ask(request(stream=3, scenario=s))["iterations"] for s in moves)
    assert max(tracked) < cold


def test_a_slow_geometry_does_not_hold_up_new_beams(monkeypatch):
    entered, released, real = threading.Event(), threading.Event(), dfrc.core.loss._chosen_probes

    def slow(*arguments):
        entered.set()
        assert released.wait(PATIENCE_S)
        return real(*arguments)

    monkeypatch.setattr(dfrc.core.loss, "_chosen_probes", slow)
    with Service(workers=1) as service, Bare(service.endpoint) as a, Bare(service.endpoint) as b:
        a.send(request(rayleigh(1, 0, 3), scenario={"positions_wavelengths": [0, 0.417, 1.09]}))
        assert entered.wait(PATIENCE_S)
        assert outcome(b.ask(request(scenario={"targets_deg": [17]}))) == "optimal"
        released.set()
        assert outcome(a.receive()) == "optimal"


@pytest.mark.parametrize(
    ("error", "code", "raised"),
    [
        (dfrc.UnsupportedError("no solver of this size"), "unsupported", dfrc.UnsupportedError),
        (KeyError("private"), "internal", dfrc.ServiceError),
        (MemoryError(), "too_large", dfrc.TooLargeError),
    ],
)
def test_a_solvers_error_reaches_the_client(error, code, raised):
    class Broken:
        name = "broken"

        def solve(self, scenario, request):
            raise error

    with Service(solver=Broken(), workers=1) as service, dfrc.Client(service.endpoint) as client:
        for _ in range(4):
            with pytest.raises(raised) as caught:
                client.design(rayleigh(2, 0), 12, 0.01)
            assert "private" not in str(caught.value)
        assert client.info()["counters"]["by_error"][code] == 4
