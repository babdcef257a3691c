"""The studies' statistics and scales, each against a second way to the same number."""

import numpy as np
import pytest
from scipy import stats

from channels import rayleigh
from dfrc import InputError, Scenario
from dfrc_hil.studies.plan import Choices, plan
from dfrc_hil.studies.study import standard_error
from dfrc_hil.studies.trial import Case, Trial
from study_runs import results


def test_the_standard_error():
    values = np.random.default_rng(0).standard_normal((7, 3))
    assert standard_error(values) == pytest.approx(stats.sem(values))
    assert np.isnan(standard_error(values[:1])).all()


def test_the_radars_interference_is_what_the_users_streams_leave_of_the_received_power():
    run = results("tradeoff", trials=1, users=(3,), sinr_db=(6,), methods=("sdr",))
    trial, (sample,) = run.trial(0), run.samples
    solved, channel = trial.solve(sample.case), trial.channel
    received = np.trace(channel @ solved.covariance @ channel.conj().T).real
    expected = (received - np.linalg.norm(channel @ solved.w_comm) ** 2) / (3 * 0.01)
    assert sample["radar_inr"][0] == pytest.approx(expected, rel=1e-6)


def test_an_estimates_error_is_relative_to_measured_channels_power():
    measured = 1e-4 * rayleigh(4, 0)[None]
    (settings,) = plan("outage", Choices(trials=1, measured=measured))
    power = Trial(settings, 0, measured[0]).error_power(Case(4, 12, "sdr", error_db=-20))
    assert power / np.mean(np.abs(measured) ** 2) == pytest.approx(0.01)


def test_the_radars_noise_has_the_total_transmit_power():
    (settings,) = plan("angle-error", Choices(scenario=Scenario(total_power=40)))
    trial = Trial(settings, 0, rayleigh(2, 0))
    noise, sent = trial.listen(trial.solve(Case(0, np.nan, "radar")), [])
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(40, rel=0.05)
    assert np.sum(np.abs(sent) ** 2, axis=0).mean() == pytest.approx(40, rel=0.05)


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"panel": (2, 4)}, "only with line arrays"),
        ({"objective": "worst_gain"}, "the paper's program"),
        ({"caps": [{"angle_deg": 70, "power": 0.1}]}, "the paper's program"),
    ],
)
def test_a_scenario_beyond_the_papers_is_refused(fields, named):
    with pytest.raises(InputError, match=named):
        plan("all", Choices(scenario=Scenario(**fields)))
