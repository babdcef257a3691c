"""The radar's maximum-likelihood angle, against the bound that a design minimises."""

import numpy as np
import pytest

import dfrc
from channels import rayleigh
from dfrc_hil.sensing import radar


def test_the_angle_estimate_reaches_the_bound():
    scenario = dfrc.Scenario(antennas=6, targets_deg=[25], objective="crb")
    design = dfrc.Precoder(scenario).design(rayleigh(2, 1, 6), 15, 0.01)
    # Orthogonal codes, so that the samples have exactly the designed covariance.
    sent = np.hstack([design.w_comm, design.w_radar]) @ np.fft.fft(np.eye(8))
    random, noise = np.random.default_rng(0), 0.05

    def likelihood(*asked):
        return radar.glrt(*asked, noise) + 0j

    errors = []
    for _ in range(400):
        heard = radar.echoes(scenario, sent, [radar.Target(0, 25, 1)], noise, random)
        (angle,), _ = radar.find_peaks(scenario, radar.range_bin(heard, sent), 1, likelihood)
        errors.append(np.radians(angle - 25))
    assert np.mean(np.square(errors)) == pytest.approx(design.radar_loss * noise / 8, rel=0.2)
