import numpy as np
import pytest

import dfrc
from channels import rayleigh
from dfrc import metrics
from goal_problems import random_goal

PAPER = dfrc.Scenario()
EVEN = np.eye(10) / 10


def test_a_steered_beam_is_the_array_factor():
    a = PAPER.steering(30)
    R = np.outer(a, a.conj()) / 10
    phase = np.pi * (np.sin(np.radians([-50, 7])) - 0.5)
    factor = (np.sin(5 * phase) / np.sin(phase / 2)) ** 2 / 10
    assert metrics.beam_pattern(R, PAPER, [30, -50, 7]) == pytest.approx([10, *factor])
    assert metrics.beam_pattern(np.stack([R, EVEN]), PAPER).shape == (2, 1801)


def test_cross_correlation_of_an_even_spread():
    cross = metrics.cross_correlation(np.eye(2), dfrc.Scenario(antennas=2), [30, 0])
    assert cross == pytest.approx(np.array([[2, 1 + 1j], [1 - 1j, 2]]))


def test_loss_of_a_flat_pattern_on_one_target():
    assert metrics.radar_loss(EVEN, dfrc.Scenario(targets_deg=[0])) == pytest.approx(1700 / 1801)
    assert metrics.pattern_mse(3 * EVEN, EVEN, PAPER) == pytest.approx(4)


def test_sinr_and_rate_by_hand():
    w_comm, w_radar = np.array([[3, 1], [0, 2j]]), np.array([[1, 0], [0, 0]])
    sinr_db = metrics.sinr_db(np.eye(2), w_comm, w_radar, [1, 4])
    assert 10 ** (sinr_db / 10) == pytest.approx([3, 1])
    assert metrics.sum_rate(sinr_db) == pytest.approx(3)


@pytest.mark.parametrize(
    ("metric", "arguments", "name"),
    [
        (metrics.beam_pattern, (np.eye(3), PAPER), "covariance"),
        (metrics.radar_loss, (np.stack([EVEN, EVEN]), PAPER), "covariance"),
        (metrics.pattern_mse, (EVEN, None, PAPER), "reference"),
        (metrics.sinr_db, (EVEN[0], EVEN[:, :1], EVEN, 1), "channel"),
        (metrics.sinr_db, (EVEN[:1], EVEN[:, :4], EVEN, 1), "w_comm"),
        (metrics.sinr_db, (EVEN, None, None, 1), "w_comm"),
        (metrics.sinr_db, (EVEN, EVEN, EVEN[:3], 1), "w_radar"),
        (metrics.sinr_db, (EVEN, EVEN, EVEN, np.ones((10, 1))), "noise_power"),
        (metrics.sum_rate, (None,), "sinr_db"),
        (metrics.sum_rate, (np.ones((2, 4)),), "sinr_db"),
    ],
)
def test_a_missing_precoder_or_a_wrong_shape_is_named(metric, arguments, name):
    with pytest.raises(dfrc.InputError, match=f"^{name} "):
        metric(*arguments)


def test_the_gain_objectives_of_one_steered_beam():
    scenario = dfrc.Scenario(panel=(2, 4), targets_deg=[(0, 0), (30, 0), (0, 30)])
    R = np.ones((8, 8)) / 8
    # The first null of four columns, and the half-power direction of two rows.
    assert metrics.target_gain(R, scenario) == pytest.approx([8, 0, 4])
    assert metrics.radar_loss(R, scenario.replace(objective="total_gain")) == pytest.approx(-12)
    two = scenario.replace(objective="worst_gain", targets_deg=[(0, 0), (0, 30)])
    assert metrics.radar_loss(R, two) == pytest.approx(-4)
    floor = {"vector": np.eye(8)[0], "power": 1}
    limited = scenario.replace(floors=[floor], caps=[{"angle_deg": (0, 30), "power": 1}])
    assert metrics.limit_power(R, limited) == pytest.approx([4, 1 / 8])


@pytest.mark.parametrize("seed", [0, 1, 2, 3])
def test_the_bound_inverts_a_numerical_fisher_matrix(seed):
    scenario = random_goal(seed).scenario.replace(objective="crb")
    X = rayleigh(3, seed, scenario.antennas).T
    expected = []
    for target in scenario.targets_deg:

        def echo(azimuth, real, imag, target=target):
            moved = target + np.degrees(azimuth) * (np.array([1, 0]) if np.ndim(target) else 1)
            back = scenario.steering([moved])[0].conj()
            return (real + 1j * imag) * np.outer(back, back @ X).ravel()

        at, steps = np.array([0, 0.6, 0.8]), 1e-6 * np.eye(3)
        jacobian = np.array([echo(*at + step) - echo(*at - step) for step in steps]) / 2e-6
        expected.append(np.linalg.inv(2 * (jacobian.conj() @ jacobian.T).real)[0, 0])
    R = X @ X.conj().T
    assert metrics.crb(R, scenario) == pytest.approx(expected, rel=1e-6)
    assert metrics.radar_loss(R, scenario) == pytest.approx(max(expected), rel=1e-6)
    assert metrics.crb(np.stack([R, 2 * R]), scenario)[1] == pytest.approx(np.array(expected) / 2)


def test_the_bound_needs_an_echo_and_an_azimuth():
    assert np.isinf(metrics.crb(0 * EVEN, PAPER)).all()
    with pytest.raises(dfrc.InputError, match="target_vectors"):
        metrics.crb(EVEN, dfrc.Scenario(target_vectors=EVEN, objective="total_gain"))
