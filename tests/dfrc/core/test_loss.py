import numpy as np
import pytest

import dfrc
from channels import rayleigh
from dfrc import metrics
from dfrc.core import limits
from goal_problems import random_goal, ring
from reference import firm_design

PANEL = dfrc.Scenario(panel=(3, 4), targets_deg=[(-30, 10), (20, 0)])
ARRAYS = [
    PANEL,
    PANEL.replace(grid_deg=[(-30, 10), (5, 5)]),
    PANEL.replace(elements_wavelengths=PANEL.elements[::-1] + 1000),
    PANEL.replace(elements_wavelengths=PANEL.elements[1:]),
    PANEL.replace(elements_wavelengths=(0.9 * PANEL.elements).astype(np.float32)),
    PANEL.replace(elements_wavelengths=np.indices((2, 2, 3)).reshape(3, -1).T / 2),
    PANEL.replace(elements_wavelengths=[(0, 0, 0)]),
    dfrc.Scenario(elements_wavelengths=ring(12)),
    *(random_goal(seed).scenario for seed in range(0, 40, 4)),
]


@pytest.mark.parametrize("scenario", ARRAYS)
@pytest.mark.parametrize("hidden_weight", [0, 3])
def test_the_short_loss_is_the_loss_of_any_array(scenario, hidden_weight):
    scenario = scenario.replace(hidden_weight=hidden_weight)
    assert len(scenario.loss.weights) <= len(scenario.loss.probes)
    root = rayleigh(3, 0, scenario.antennas)
    R = root.conj().T @ root
    short = (np.einsum("iab,ba->i", scenario.loss.matrices(), R).real ** 2).sum()
    assert short == pytest.approx(metrics.radar_loss(R, scenario), rel=1e-9)


def test_a_panel_has_a_probe_for_each_distinct_lag():
    assert dfrc.Scenario(panel=(4, 8)).loss.probes.shape == (7 * 15, 32)


@pytest.mark.parametrize(
    "fields",
    [
        {"panel": (4, 4), "targets_deg": [(-30, 20)], "beam_width_deg": 20},
        {"panel": (4, 8), "targets_deg": [(-30, 20), (40, 10)]},
        {"elements_wavelengths": ring(16, 0.4), "grid_deg": range(-180, 180), "beam_width_deg": 20},
        {"spacing": 0.4},
    ],
)
def test_hidden_weight_stops_an_array_from_hiding_its_power(fields):
    scenario = dfrc.Scenario(**fields, hidden_weight=1)
    R = dfrc.Precoder(scenario).design(method="radar").covariance
    assert scenario.desired[metrics.beam_pattern(R, scenario).argmax()] == 1
    assert metrics.target_gain(R, scenario).min() > 1.5
    plain = scenario.replace(hidden_weight=0)
    hidden = dfrc.Precoder(plain).design(method="radar").covariance
    assert metrics.target_gain(hidden, scenario).max() < 0.6


def test_hidden_weight_agrees_with_the_full_relaxation():
    scenario = dfrc.Scenario(antennas=5, spacing=0.3, grid_deg=range(-90, 91, 2), hidden_weight=1)
    asked = scenario, rayleigh(2, 0, 5), 9, 0.01, "sdr"
    design = dfrc.Precoder(asked[0]).design(*asked[1:])
    assert design.radar_loss == pytest.approx(firm_design(*asked).radar_loss, rel=1e-4)


def test_too_rich_a_pattern_says_what_to_do(monkeypatch):
    monkeypatch.setattr(limits, "MAX_PROBES", 60)
    scenario = dfrc.Scenario(grid_vectors=rayleigh(100, 0, 9), desired_pattern=np.ones(100))
    with pytest.raises(dfrc.TooLargeError, match=r"limit of 60 .* gain objective"):
        dfrc.Precoder(scenario).design(method="radar")
