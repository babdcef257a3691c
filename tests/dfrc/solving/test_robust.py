import numpy as np
import pytest
from scipy import stats

import dfrc
from channels import rayleigh
from dfrc import metrics
from dfrc.solving.outage import surplus
from problems import random_problem
from promise import assert_promise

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


@pytest.mark.parametrize("error_power", [1e-6, 1e-2, 0.3, 5])
@pytest.mark.parametrize("probability", [1e-4, 0.05, 0.4])
def test_one_antenna_has_the_rician_distribution(error_power, probability):
    one = np.ones((1, 1), complex)
    spread = surplus(one, np.array([error_power]), one, one, np.zeros(1))
    rice = stats.ncx2(2, 2 / error_power, scale=error_power / 2)
    assert rice.cdf(spread.quantile(probability)[0]) == pytest.approx(probability, rel=0.1)
