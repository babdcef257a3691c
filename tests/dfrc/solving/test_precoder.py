import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dfrc
from channels import KNOWN_ANSWERS, RADAR_ONLY_LOSS, rayleigh
from dfrc import metrics
from dfrc.solving import native
from problems import random_problem
from promise import assert_promise

PAPER = dfrc.Scenario()
H = rayleigh(4, 2)
design = dfrc.Precoder(PAPER).design


@pytest.mark.parametrize("row", KNOWN_ANSWERS, ids=lambda row: row[0])
@pytest.mark.parametrize("method", ["sdr", "zf"])
def test_known_answers(row, method):
    _, channel, sinr_db, noise, *losses = row
    loss = losses[method == "zf"]
    result = design(channel, sinr_db, noise, method)
    if loss is None:
        assert result.status == "infeasible"
        fields = (
            result.w_comm,
            result.w_radar,
            result.covariance,
            result.sinr_db,
            result.radar_loss,
        )
        assert fields == (None,) * 5
    else:
        assert result.status == "optimal"
        assert result.radar_loss == pytest.approx(loss, rel=1e-5)
        assert metrics.radar_loss(result.covariance, PAPER) == pytest.approx(result.radar_loss)
        assert_promise(PAPER, channel, sinr_db, noise, result)


def test_radar_only_optimum():
    result = design(method="radar")
    assert result.radar_loss == pytest.approx(RADAR_ONLY_LOSS, rel=1e-5)
    assert metrics.pattern_scale(result.covariance, PAPER) == pytest.approx(2.47278, rel=1e-4)
    pattern = metrics.beam_pattern(result.covariance, PAPER, [-40, 0, 40])
    assert pattern == pytest.approx([2.7144, 3.0946, 2.7144], abs=5e-4)
    assert (np.linalg.eigvalsh(result.covariance) > 1e-3).sum() == 4
    assert result.w_comm.shape == (10, 0)


def test_radar_only_sends_nothing_to_users():
    result = design(H, 12, 0.01, "radar")
    assert result.w_comm.shape == (10, 4)
    assert not result.w_comm.any()
    assert (result.sinr_db == -np.inf).all()


def test_zero_forcing_leaves_no_interference():
    result = design(H, 12, 0.01, "zf")
    gains = H @ result.w_comm
    assert np.abs(gains - np.diag(np.diag(gains))).max() < 1e-6
    assert np.abs(H @ result.w_radar).max() < 1e-12


@pytest.mark.parametrize("method", ["sdr", "zf"])
def test_ten_thousand_rayleigh_problems(method):
    g = np.random.default_rng(method == "zf")
    seen = set()
    for users in (2, 4, 6):
        channels = rayleigh(1667 * users, g).reshape(-1, users, 10)
        targets = np.repeat(g.uniform(4, 24, (1667, 1)), users, axis=1)
        batch = design(channels, targets, 0.01, method)
        seen |= set(batch.status)
        solved = np.array(batch.status) == "optimal"
        w_comm, w_radar = batch.w_comm[solved], batch.w_radar[solved]
        power = (np.abs(w_comm) ** 2).sum(axis=2) + (np.abs(w_radar) ** 2).sum(axis=2)
        assert np.abs(10 * power - 1).max() < 1e-9
        achieved = metrics.sinr_db(channels[solved], w_comm, w_radar, 0.01)
        assert (achieved >= targets[solved] - 0.01).all()
    assert seen == {"optimal", "infeasible"}


def test_awkward_problems_are_decided_and_zf_never_wins():
    solved = 0
    for seed in range(300):
        scenario, channel, sinr_db, noise = random_problem(seed)
        sdr, zf = (
            dfrc.Precoder(scenario).design(channel, sinr_db, noise, m) for m in ("sdr", "zf")
        )
        assert {sdr.status, zf.status} <= {"optimal", "infeasible"}, seed
        if sdr.status == "optimal":
            assert_promise(scenario, channel, sinr_db, noise, sdr)
            loss = metrics.radar_loss(sdr.covariance, scenario)
            assert sdr.radar_loss == pytest.approx(loss, rel=1e-8)
        if zf.status == "optimal":
            solved += 1
            assert_promise(scenario, channel, sinr_db, noise, zf)
            assert sdr.radar_loss <= zf.radar_loss * (1 + 1e-5), seed
    assert solved > 50


@pytest.mark.parametrize("method", ["sdr", "zf"])
@pytest.mark.parametrize("constraint", ["per_antenna", "total"])
def test_one_user_is_feasible_up_to_the_matched_beam(method, constraint):
    precoder, h = dfrc.Precoder(PAPER.replace(power_constraint=constraint)), rayleigh(1, 5)
    most = np.abs(h).sum() ** 2 / 10 if constraint == "per_antenna" else (np.abs(h) ** 2).sum()
    edge_db = 10 * math.log10(most / 0.01)
    assert precoder.design(h, edge_db - 0.002, 0.01, method).status == "optimal"
    assert precoder.design(h, edge_db + 0.002, 0.01, method).status == "infeasible"


def test_identical_users_share_one_beam():
    twins = np.vstack([H[0], H[0]])
    half = np.abs(H[0]).sum() ** 2 / 20
    edge_db = 10 * math.log10(half / (half + 0.1))
    assert design(twins, edge_db - 0.01, 0.1).status == "optimal"
    assert design(twins, edge_db + 0.01, 0.1).status == "infeasible"
    assert design(twins, -30, 0.1, "zf").status == "infeasible"


def test_identical_users_targets_cannot_multiply_to_more_than_one():
    twins = np.vstack([H[0], H[1], H[0]])
    assert design(twins, [-20, 10, 19.9], 1e-8).status == "optimal"
    assert design(twins, [-20, 10, 20.1], 1e-8).status == "infeasible"


@pytest.mark.parametrize("method", ["sdr", "zf"])
def test_a_user_without_a_channel_is_infeasible(method):
    silent = H * np.array([[1], [0], [1], [1]])
    assert design(silent, -5, 0.01, method, on_infeasible="reduce").status == "infeasible"


@pytest.mark.parametrize(
    ("gain", "power"), [(1e-6, 10), (1e-140, 1), (1e120, 1e-30), (1e-20, 1e60)]
)
def test_any_physical_scale(gain, power):
    scenario = PAPER.replace(total_power=power)
    gains = gain * np.array([1, 1e-4, 1e3, 1])
    noise = 0.01 * power * gains**2
    result = dfrc.Precoder(scenario).design(gains[:, None] * H, 12, noise)
    assert result.radar_loss / power**2 == pytest.approx(0.315789, rel=1e-5)
    assert_promise(scenario, gains[:, None] * H, 12, noise, result)


def test_each_user_gets_its_own_target():
    targets = [25, 3, 18, 20]
    result = design(H, targets, [0.01, 0.1, 0.02, 0.005])
    assert_promise(PAPER, H, targets, np.array([0.01, 0.1, 0.02, 0.005]), result)
    assert result.sinr_db[0] == pytest.approx(25, abs=0.01)


def test_a_flat_pattern_has_no_loss():
    flat = dfrc.Scenario(targets_deg=(), desired_pattern=np.ones(1801))
    result = dfrc.Precoder(flat).design(H[:1], 3, 0.01)
    assert result.status == "optimal"
    assert result.radar_loss < 1e-11


def test_the_largest_problem():
    scenario, channel = dfrc.Scenario(antennas=128), rayleigh(32, 0, 128)
    result = dfrc.Precoder(scenario).design(channel, 12, 0.01)
    assert_promise(scenario, channel, 12, 0.01, result)


def test_same_input_same_output_from_any_thread():
    first = design(H, 12, 0.01)

    def again(seed):
        dfrc.Precoder().design(rayleigh(3, seed, 3 + seed), 5, 0.01)
        return design(np.asfortranarray(H), 12.0, [0.01] * 4)

    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(again, range(16)):
            assert np.array_equal(result.w_comm, first.w_comm)
            assert np.array_equal(result.w_radar, first.w_radar)


@pytest.mark.parametrize("options", [{}, {"channel_error_power": 1e-4}])
def test_a_batch_is_its_designs_one_by_one(options):
    channels = rayleigh(4 * 12, 0).reshape(12, 4, 10)
    batch = dfrc.Precoder(threads=3).design(channels, 21, 0.01, **options)
    assert set(batch.status) == {"optimal", "infeasible"}
    for index, channel in enumerate(channels):
        single = design(channel, 21, 0.01, **options)
        assert batch[index].status == single.status
        if single.w_comm is None:
            assert np.isnan(batch.w_comm[index]).all()
        else:
            assert np.array_equal(batch.w_comm[index], single.w_comm)
            assert np.array_equal(batch.covariance[index], single.covariance)
        outage = np.full(4, np.nan) if single.outage is None else single.outage
        assert np.array_equal(batch.outage[index], outage, equal_nan=True)
    assert pickle.loads(pickle.dumps(batch)).sinr_db.shape == (12, 4)


@pytest.mark.parametrize("options", [{}, {"channel_error_power": 1e-3}])
def test_a_band_starts_from_neighbours_whatever_the_threads(options):
    taps, delays = rayleigh(4 * 3, 0).reshape(3, 4, 10), np.outer(np.arange(100), np.arange(3))
    channels = np.tensordot(np.exp(0.05j * delays), taps / np.sqrt(3), 1)
    one, *others = (
        dfrc.Precoder(threads=n).design(channels, 12, 0.01, **options) for n in (1, 2, 7)
    )
    for other in others:
        assert np.array_equal(other.w_comm, one.w_comm)
    singles = [design(channel, 12, 0.01, **options) for channel in channels]
    assert one.radar_loss == pytest.approx(
        [d.radar_loss for d in singles], rel=0.01 if options else 1e-5
    )
    assert sum(one.iterations) < 0.75 * sum(d.iterations for d in singles)


@pytest.mark.parametrize("method", ["sdr", "zf"])
def test_any_target_costs_the_same_with_the_noise_to_match(method):
    """At high targets SDR tends to ZF, whose loss depends on target times noise alone."""
    loss = design(H, 20, 0.01, "zf").radar_loss
    for sinr_db in (60, 70, 80, 90):
        result = design(H, sinr_db, 10 ** (-sinr_db / 10), method)
        assert_promise(PAPER, H, sinr_db, 10 ** (-sinr_db / 10), result)
        assert result.radar_loss == pytest.approx(loss, rel=1e-3 if method == "sdr" else 2e-5)


def test_a_batch_in_parts_is_the_same_and_keeps_tracking(monkeypatch):
    channels, targets = rayleigh(4 * 7, 0).reshape(7, 4, 10), np.linspace(6, 14, 28).reshape(7, 4)

    def twice():
        tracker = dfrc.Precoder(tracking=True, threads=2)
        return [tracker.design(channels, targets, 0.01).w_comm for _ in range(2)]

    whole = twice()
    monkeypatch.setattr(native, "_WORK_AT_ONCE", 1)
    assert np.array_equal(twice(), whole)


def test_a_long_batch_returns_to_python_for_ctrl_c(monkeypatch):
    sizes = []

    def interrupted(scenario, request, *rest):
        sizes.append(len(request.channel))
        raise KeyboardInterrupt

    monkeypatch.setattr(native, "_run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        dfrc.Precoder(threads=2).design(np.ones((100, 32, 128)), 12, 0.01)
    assert sizes == [2]


def test_an_expired_deadline_starts_nothing():
    result = design(H, 12, 0.01, deadline_ms=0)
    assert (result.status, result.iterations, result.w_comm) == ("timeout", 0, None)
    assert design(H, 12, 0.01, deadline_ms=60_000).status == "optimal"


def test_a_deadline_stops_a_long_solve():
    scenario, channel = dfrc.Scenario(antennas=128), rayleigh(32, 0, 128)
    assert dfrc.Precoder(scenario).design(channel, 12, 0.01, deadline_ms=1).status == "timeout"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"H": H[0]}, "channel H must be users x antennas"),
        ({"H": H.T}, "more users"),
        ({"H": H[:, :8]}, "8 antennas"),
        ({"H": np.zeros((0, 10))}, "channel H"),
        ({"H": H * np.nan}, r"channel H must be finite, but entry \(0, 0\)"),
        ({"H": [[1, 2], [3]]}, "channel H"),
        ({"H": "H"}, "channel H"),
        ({"H": None}, "channel H"),
        ({"H": np.ma.masked_greater(H.real, 1)}, "masked"),
        ({"H": np.ones((33, 64))}, "33 users"),
        ({"H": np.ones((1, 129))}, "129 antennas"),
        ({"sinr_db": None}, "sinr_db is required"),
        ({"sinr_db": [12, 12]}, "sinr_db"),
        ({"sinr_db": math.inf}, "sinr_db"),
        ({"sinr_db": 10**400}, "sinr_db"),
        ({"sinr_db": 101}, "sinr_db"),
        ({"sinr_db": True}, "sinr_db"),
        ({"sinr_db": "12"}, "sinr_db"),
        ({"sinr_db": 12j}, "sinr_db"),
        ({"noise_power": 0}, "noise_power must be positive"),
        ({"noise_power": [1, 1, -1, 1]}, "noise_power must be positive"),
        ({"noise_power": [1, 1, math.nan, 1]}, "noise_power must be finite"),
        ({"method": "SDR"}, "did you mean 'sdr'"),
        ({"on_infeasible": "ignore"}, "on_infeasible"),
        ({"deadline_ms": -1}, "deadline_ms"),
        ({"channel_error_power": -1}, "channel_error_power"),
        ({"outage": 0}, "outage"),
        ({"scenario": {"antennas": 10}}, "scenario"),
    ],
)
def test_bad_input_names_the_argument(change, words):
    with pytest.raises(ValueError, match=words):
        design(**{"H": H, "sinr_db": 12, "noise_power": 0.01} | change)


@pytest.mark.parametrize("name", ["scenario", "solver", "tracking", "threads"])
def test_bad_settings_name_themselves(name):
    with pytest.raises(dfrc.InputError, match=name):
        dfrc.Precoder(**{name: "fast"})
