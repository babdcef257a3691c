import numpy as np
import pytest

import dfrc
from channels import rayleigh
from dfrc import metrics
from dfrc.core import limits
from goal_problems import random_goal, ring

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
def test_the_short_loss_is_the_loss_of_any_array(scenario):
    root = rayleigh(3, 0, scenario.antennas)
    R = root.conj().T @ root
    short = (np.einsum("iab,ba->i", scenario.loss.matrices(), R).real ** 2).sum()
    assert short == pytest.approx(metrics.radar_loss(R, scenario), rel=1e-9)
    assert len(scenario.loss.probes) <= scenario.antennas**2


def test_a_panel_has_a_probe_for_each_distinct_lag():
    assert dfrc.Scenario(panel=(4, 8)).loss.probes.shape == (7 * 15, 32)


def test_too_rich_a_pattern_says_what_to_do(monkeypatch):
    monkeypatch.setattr(limits, "MAX_PROBES", 60)
    scenario = dfrc.Scenario(grid_vectors=rayleigh(100, 0, 9), desired_pattern=np.ones(100))
    with pytest.raises(dfrc.TooLargeError, match=r"limit of 60 .* gain objective"):
        dfrc.Precoder(scenario).design(method="radar")
