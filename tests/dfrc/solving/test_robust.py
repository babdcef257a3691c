from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import dfrc
from channels import rayleigh
from dfrc import metrics
from dfrc.core.request import check_request
from dfrc.solving import native, robust
from dfrc.solving.outage import surplus
from problems import random_problem
from promise import assert_promise, exact_outage

PAPER = dfrc.Scenario()
design = dfrc.Precoder(PAPER).design


def outages(H, error_power, result, sinr_db, draws=10_000, noise_power=0.01):
    """Over errors that the design has not seen."""
    errors = rayleigh(draws * len(H), 99, H.shape[1]).reshape(draws, *H.shape)
    truth = H + np.sqrt(np.reshape(error_power, (-1, 1))) * errors
    achieved = metrics.sinr_db(truth, result.w_comm, result.w_radar, noise_power)
    return (achieved < sinr_db - result.backoff_db).mean(axis=0)


@pytest.mark.parametrize("error_power", [1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("users", [2, 3, 4, 5, 6])
def test_outage_is_met_without_needless_margin(users, error_power):
    measured = []
    for seed in range(12):
        H = rayleigh(users, seed)
        result = design(H, 12, 0.01, channel_error_power=error_power)
        if result.status != "infeasible":
            assert_promise(PAPER, H, 12, 0.01, result)
            measured.append(outages(H, error_power, result, 12))
            assert measured[-1] == pytest.approx(result.outage, abs=0.01)
    assert len(measured) >= 6
    assert np.max(measured) <= 1.3 * 0.05
    assert np.mean(measured) >= 0.05 / 3


def test_without_the_margin_about_half_miss():
    H = rayleigh(4, 2)
    assert outages(H, 1e-3, design(H, 20, 0.01), 20).min() > 0.4


@pytest.mark.parametrize("method", ["sdr", "zf"])
@pytest.mark.parametrize("outage", [0.01, 0.2, 0.5])
def test_with_reduced_targets_and_an_error_for_each_user(method, outage):
    H, error = rayleigh(4, 0), np.array([1e-4, 1e-3, 1e-2, 0])
    options = {"channel_error_power": error, "outage": outage, "on_infeasible": "reduce"}
    result = design(H, 24, 0.01, method, **options)
    assert result.status == "reduced"
    assert_promise(PAPER, H, 24, 0.01, result)
    measured = outages(H, error, result, 24, 50_000)[:3]
    assert outage / 3 <= measured.max() <= 1.3 * outage


def test_users_one_degree_apart_get_an_answer():
    scenario, H, sinr_db, noise = random_problem(1229, 12)
    options = {"channel_error_power": 1e-3, "on_infeasible": "reduce", "scenario": scenario}
    result = design(H, sinr_db, noise, **options)
    assert result.status == "reduced"
    assert_promise(scenario, H, sinr_db, noise, result)
    measured = outages(H, 1e-3, result, sinr_db, noise_power=noise)
    assert 0.05 / 3 <= measured.min() <= measured.max() <= 1.3 * 0.05


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-150, 1e-6, 1e154])
def test_the_margin_does_not_depend_on_the_scale(scale):
    H = rayleigh(4, 2)
    plain = design(H, 12, 0.01, channel_error_power=1e-3)
    scaled = design(scale * H, 12, 0.01 * scale**2, channel_error_power=1e-3 * scale**2)
    assert scaled.radar_loss == pytest.approx(plain.radar_loss, rel=1e-5)
    assert scaled.outage == pytest.approx(plain.outage, rel=0.01)


def test_no_error_is_the_plain_design():
    H = rayleigh(4, 2)
    assert np.array_equal(
        design(H, 12, 0.01, channel_error_power=0).w_comm, design(H, 12, 0.01).w_comm
    )


@pytest.mark.parametrize("error_power", [1e-30, 1e-20, 1e-12, 1e-8])
def test_a_tiny_error_costs_next_to_nothing(error_power):
    result = design(rayleigh(4, 2), 12, 0.01, channel_error_power=error_power)
    assert result.radar_loss == pytest.approx(0.315789, rel=1e-4)


@pytest.mark.parametrize("error_power", [10, 1e300])
def test_a_hopeless_error_gives_no_precoder(error_power):
    assert design(rayleigh(4, 2), 12, 0.01, channel_error_power=error_power).w_comm is None


def test_a_deadline_gives_no_precoder_without_its_margin():
    result = design(rayleigh(4, 2), 12, 0.01, channel_error_power=1e-3, deadline_ms=0)
    assert (result.status, result.w_comm) == ("timeout", None)


def exactly(request):
    return native.solve(PAPER, request, None)


def by_whole_solves(H, sinr_db, noise_power, method="sdr", solve=exactly, **options):
    """The search that serves other solvers, here around the kernel."""
    return robust.solve(solve, check_request(H, sinr_db, noise_power, method, **options))


def test_the_exact_outage_is_what_monte_carlo_finds():
    H = rayleigh(4, 2)
    result = design(H, 12, 0.01, channel_error_power=1e-2, outage=0.2)
    counted = outages(H, 1e-2, result, 12, 100_000)
    assert exact_outage(H, 1e-2, result, 12, 0.01) == pytest.approx(counted, abs=0.004)


@pytest.mark.parametrize("outage", [1e-6, 1e-4, 1e-2, 0.2, 0.5])
def test_the_exact_outage_is_kept_and_predicted_over_the_whole_range(outage):
    g, largest = np.random.default_rng(1), []
    for case in range(40):
        antennas = int(g.choice([3, 4, 10, 16]))
        H = rayleigh(int(g.integers(1, min(antennas // 2, 5) + 1)), g, antennas)
        error, sinr_db = 10 ** g.uniform(-6, -2), g.uniform(0, 25)
        options = {"channel_error_power": error, "outage": outage, "on_infeasible": "reduce"}
        result = dfrc.Precoder().design(H, sinr_db, 0.01, ("sdr", "zf")[case % 2], **options)
        exact = exact_outage(H, error, result, sinr_db, 0.01)
        assert result.outage == pytest.approx(exact, rel=0.07, abs=0.01 * outage), case
        largest.append(exact.max())
    assert 0.8 * outage < max(largest) <= outage


@pytest.mark.parametrize("search", [design, by_whole_solves])
def test_sdr_answers_wherever_zf_does(search):
    answered = 0
    for seed in range(12):
        H, options = rayleigh(4, seed), {"channel_error_power": 0.03}
        edge = 30 - search(H, 30, 0.01, "zf", on_infeasible="reduce", **options).backoff_db
        for sinr_db in (edge - 0.3, edge - 0.1):
            assert search(H, sinr_db, 0.01, "zf", **options).status == "optimal"
            result = search(H, sinr_db, 0.01, **options)
            assert result.status == "optimal", seed
            assert exact_outage(H, 0.03, result, sinr_db, 0.01).max() <= 0.05
            answered += np.abs(H @ result.w_radar).max() < 1e-9
        lowered = search(H, 30, 0.01, on_infeasible="reduce", **options)
        assert 30 - lowered.backoff_db >= edge - 1e-3
    assert answered > 0, "no case needed ZF's beams"


@pytest.mark.parametrize("search", [design, by_whole_solves])
def test_the_outage_holds_where_the_approximation_is_at_its_worst(search):
    four, g = dfrc.Scenario(antennas=4), np.random.default_rng(401)
    own = (
        {"scenario": four} if search is design else {"solve": lambda r: native.solve(four, r, None)}
    )
    options = {"channel_error_power": 0.085, "outage": 0.01, "on_infeasible": "reduce", **own}
    largest = []
    for _ in range(40):
        H = rayleigh(3, g, 4)
        result = search(H, 10, 0.001, "zf", **options)
        if result.w_comm is not None:
            largest.append(exact_outage(H, 0.085, result, 10, 0.001).max())
    assert len(largest) > 20 and 0.008 < max(largest) <= 0.01


def test_reduce_keeps_targets_that_can_be_met_in_full():
    g, met = np.random.default_rng(0), 0
    for _ in range(150):
        asked = rayleigh(1, g), g.uniform(5, 20), 0.01
        options = {"channel_error_power": 10 ** g.uniform(-2, -0.5), "outage": 1e-3}
        if design(*asked, **options).status == "optimal":
            met += 1
            assert design(*asked, **options, on_infeasible="reduce").status == "optimal"
    assert met > 50


def test_users_with_slack_never_end_as_failed():
    channels = rayleigh(3 * 1500, 0).reshape(-1, 3, 10)
    assert set(design(channels, 11, 0.01, "zf", channel_error_power=1e-4).status) == {"optimal"}


@pytest.mark.parametrize("method", ["sdr", "zf"])
def test_the_kernel_agrees_with_whole_solves_in_fewer_iterations(method):
    for seed in range(10):
        asked = rayleigh(4, seed), 14, 0.01, method
        ours, slow = (f(*asked, channel_error_power=1e-3) for f in (design, by_whole_solves))
        assert ours.radar_loss == pytest.approx(slow.radar_loss, rel=0.005)
        assert ours.iterations <= 10


def test_tracking_keeps_the_margins_and_saves_iterations():
    tracker, H, counts = dfrc.Precoder(tracking=True), rayleigh(4, 2), []
    for step in range(30):
        H = 0.999 * H + 0.045 * rayleigh(4, 100 + step)
        result = tracker.design(H, 14, 0.01, channel_error_power=1e-3)
        assert 0.03 < exact_outage(H, 1e-3, result, 14, 0.01).max() <= 0.05
        counts.append(result.iterations)
    assert np.mean(counts[1:]) < 0.6 * counts[0]


def test_whole_solves_retreat_from_a_margin_that_is_out_of_reach():
    noises = []

    def second_is_refused(request):
        noises.append(request.noise_power)
        return dfrc.Design("infeasible") if len(noises) == 2 else exactly(request)

    H = rayleigh(4, 2)
    result = by_whole_solves(H, 20, 0.01, "zf", second_is_refused, channel_error_power=1e-3)
    assert result.status == "optimal"
    assert noises[2] == pytest.approx((noises[0] + noises[1]) / 2)


def test_whole_solves_give_up_after_three_retreats():
    calls = []

    def only_the_first(request):
        calls.append(request)
        return exactly(request) if len(calls) == 1 else dfrc.Design("infeasible")

    H = rayleigh(4, 2)
    result = by_whole_solves(H, 20, 0.01, "zf", only_the_first, channel_error_power=1e-3)
    assert (result.status, result.w_comm, len(calls)) == ("infeasible", None, 5)


@pytest.mark.parametrize(("extra_db", "kept"), [(0, False), (3, True)])
def test_a_time_out_returns_a_precoder_only_with_its_margin(extra_db, kept):
    def late(request):
        return replace(
            exactly(replace(request, sinr_db=request.sinr_db + extra_db)), status="timeout"
        )

    H = rayleigh(4, 2)
    result = by_whole_solves(H, 16, 0.01, solve=late, channel_error_power=1e-4)
    assert (result.status, result.w_comm is not None) == ("timeout", kept)
    assert not kept or exact_outage(H, 1e-4, result, 16, 0.01).max() <= 0.05


@pytest.mark.parametrize("error_power", [1e-6, 1e-2, 0.3, 5])
@pytest.mark.parametrize("probability", [1e-4, 0.05, 0.4])
def test_one_antenna_has_the_rician_distribution(error_power, probability):
    one = np.ones((1, 1), complex)
    spread = surplus(one, np.array([error_power]), one, one, np.zeros(1))
    rice = stats.ncx2(2, 2 / error_power, scale=error_power / 2)
    assert rice.cdf(spread.quantile(probability)[0]) == pytest.approx(probability, rel=0.1)
