"""Every array, objective and constraint in the kernel, against what shares nothing with it."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import dfrc
from channels import outside_data, rayleigh
from dfrc import metrics
from goal_problems import METHODS, OBJECTIVES, random_goal, ring
from promise import assert_kept, assert_promise
from reference import firm_design

EXAMPLES = Path(__file__).parents[3] / "examples"
ARRAYS = {
    "line": {"antennas": 6, "targets_deg": [-35, 15], "grid_deg": range(-90, 91, 5)},
    "panel": {
        "panel": (2, 3),
        "targets_deg": [(-35, 20), (15, -10)],
        "grid_deg": [(az, el) for az in range(-75, 76, 15) for el in range(-60, 61, 20)],
    },
    "ring": {
        "elements_wavelengths": ring(6),
        "targets_deg": [-130, 15],
        "grid_deg": range(-175, 181, 5),
    },
}
CONSTRAINTS = {
    "groups": {"power_constraint": "per_group", "antenna_groups": [0, 0, 1, 1, 1, 1]},
    "cap": {"caps": [{"angle_deg": 50, "power": 1e-6}], "power_constraint": "total"},
    "floor": {"floors": [{"angle_deg": 65, "power": 2.5}]},
}
H = rayleigh(2, 1, 6)


def stated(array, objective, **more):
    return dfrc.Scenario(**ARRAYS[array], objective=objective, beam_width_deg=30, **more)


@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("method", METHODS)
def test_each_goal_agrees_with_the_full_relaxation(method, objective, constraint):
    # A Latin square: each array meets every pair of objective and method, or constraint.
    turn = METHODS.index(method) + list(CONSTRAINTS).index(constraint)
    scenario = stated(list(ARRAYS)[turn % 3], objective, **CONSTRAINTS[constraint])
    asked = scenario, H, 9, 0.01, method
    design, expected = dfrc.Precoder(scenario).design(*asked[1:]), firm_design(*asked)
    assert design.status == expected.status == "optimal"
    assert design.radar_loss == pytest.approx(expected.radar_loss, rel=1e-4)
    assert_kept(*asked, design)


def test_random_goals_agree_with_the_full_relaxation():
    statuses = []
    for seed in range(1, 31):
        problem = random_goal(seed, most_antennas=6)
        design = dfrc.Precoder(problem.scenario).design(*problem[1:])
        expected = firm_design(*problem)
        if expected.status != "undecided":
            assert design.status == expected.status, seed
            statuses.append(design.status)
        if expected.status == "optimal":
            assert design.radar_loss == pytest.approx(expected.radar_loss, rel=1e-4), seed
    assert statuses.count("optimal") >= 18 and statuses.count("infeasible") >= 3


def test_random_goals_keep_the_promise():
    for seed in range(300):
        problem = random_goal(seed)
        design = dfrc.Precoder(problem.scenario).design(*problem[1:])
        assert design.status in ("optimal", "infeasible"), seed
        assert_kept(*problem, design)


@pytest.mark.parametrize("objective", ["total_gain", "worst_gain"])
@pytest.mark.parametrize("array", ARRAYS)
@pytest.mark.parametrize("share", [0.01, 0.3, 0.95])
def test_one_user_and_one_target_have_a_closed_form(array, objective, share):
    scenario = stated(array, objective, power_constraint="total").replace(targets_deg=[15])
    (a,), norm = scenario.target_steering(), np.linalg.norm(H[0])
    along = abs(H[0] @ a) / norm
    across = np.sqrt(6 - along**2)
    best = 6 if along**2 >= 6 * share else (share**0.5 * along + (1 - share) ** 0.5 * across) ** 2
    design = dfrc.Precoder(scenario).design(H[:1], 10, share * norm**2 / 10)
    assert -design.radar_loss == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("objective", OBJECTIVES[:3])
@pytest.mark.parametrize("size", [1e-7, 1e7])
def test_given_vectors_may_have_any_size(objective, size):
    line = stated("line", objective, **CONSTRAINTS["cap"])
    given = dfrc.Scenario(
        objective=objective,
        power_constraint="total",
        target_vectors=size * line.target_steering(),
        grid_vectors=size * line.grid_steering(),
        desired_pattern=line.desired if objective == "pattern" else None,
        caps=[{"vector": size * line.steering(50), "power": 1e-6 * size**2}],
    )
    own, expected = (dfrc.Precoder(one).design(H, 9, 0.01).radar_loss for one in (given, line))
    assert own / size ** (4 if objective == "pattern" else 2) == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("method", METHODS)
def test_limits_that_conflict_are_infeasible_even_when_reducing(objective, method):
    opposed = {"caps": [{"angle_deg": 20, "power": 1}], "floors": [{"angle_deg": 20, "power": 1.1}]}
    everywhere = {"caps": [{"vector": row, "power": 0.1} for row in np.eye(6)]}
    for limits in (opposed, everywhere, {"floors": [{"angle_deg": 0, "power": 6.1}]}):
        precoder = dfrc.Precoder(stated("line", objective, **limits))
        assert precoder.design(H, 9, 0.01, method, on_infeasible="reduce").status == "infeasible"


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("method", ["sdr", "zf"])
def test_reducing_lowers_the_targets_and_keeps_the_cap(objective, method):
    scenario = stated("panel", objective, caps=[{"vector": H[0].conj(), "power": 0.05}])
    design = dfrc.Precoder(scenario).design(H, 12, 0.01, method, on_infeasible="reduce")
    assert design.status == "reduced"
    assert_promise(scenario, H, 12, 0.01, design)
    # The first user receives the cap at most.
    assert 0 <= design.backoff_db - (12 - 10 * np.log10(5)) + 1e-3 < 0.102


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("method", ["sdr", "zf"])
@pytest.mark.parametrize("cap", [1e-2, 1e-6])
def test_batches_and_tracking_give_the_cold_answers(objective, method, cap):
    scenario = stated(
        "ring", objective, **CONSTRAINTS["groups"], caps=[{"angle_deg": 50, "power": cap}]
    )
    drifting = H + 0.01 * np.arange(6)[:, None, None] * rayleigh(2, 2, 6)
    batch = dfrc.Precoder(scenario).design(drifting, 9, 0.01, method)
    tracker = dfrc.Precoder(scenario, tracking=True)
    tracked = [tracker.design(channel, 9, 0.01, method) for channel in drifting]
    for channel, cold, warm in zip(drifting, batch, tracked, strict=True):
        assert_promise(scenario, channel, 9, 0.01, cold)
        assert_promise(scenario, channel, 9, 0.01, warm)
        assert warm.radar_loss == pytest.approx(cold.radar_loss, rel=2e-5)
    # The deeper the cap, the less a warm start saves.
    most = 0.8 if cap > 1e-3 else 1.3
    assert sum(design.iterations for design in tracked[1:]) < most * sum(batch.iterations[1:])


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("method", ["sdr", "zf"])
def test_margins_hold_the_outage_beside_a_deep_cap(objective, method):
    scenario = stated("line", objective, **CONSTRAINTS["cap"])
    design = dfrc.Precoder(scenario).design(H, 9, 0.01, method, channel_error_power=1e-3)
    assert_promise(scenario, H, 9, 0.01, design)
    true = H + np.sqrt(1e-3) * rayleigh(2 * 4000, 0, 6).reshape(-1, 2, 6)
    missed = metrics.sinr_db(true, design.w_comm, design.w_radar, 0.01) < 9
    assert missed.mean(axis=0).max() < 0.06


def panel_channels():
    """Two users in line of sight, by 3GPP's phases; and Sionna's own channels, if they are here."""
    row, column = np.mgrid[:4, :8].reshape(2, -1, order="F")
    sines = np.sin(np.radians([[-54], [17]]))
    direct = np.exp(1j * np.pi * (0.99 * sines * column + 0.14 * row))
    yield (direct + 0.2 * rayleigh(2, 0, 32))[None], 1.0, {0: -54, 1: 17}
    if path := outside_data("umi-panel4x8.npy"):
        yield np.load(path)[0, ::12], 1.96e-12, {1: -54, 2: 17}


@pytest.mark.parametrize(("channels", "noise", "azimuths"), list(panel_channels()))
def test_a_panels_beams_point_where_its_geometry_says(channels, noise, azimuths):
    scenario = dfrc.Scenario(
        panel=(4, 8), targets_deg=[(45, 25)], objective="total_gain", total_power=10
    )
    grid = np.mgrid[-90:91, -90:91].reshape(2, -1).T

    def peak(covariance):
        return grid[metrics.beam_pattern(covariance, scenario, grid).argmax()]

    batch = dfrc.Precoder(scenario).design(channels, 12, noise)
    assert set(batch.status) == {"optimal"}
    assert peak(batch.covariance.mean(axis=0)) == pytest.approx((45, 25), abs=2)
    for user, azimuth in azimuths.items():
        heard = channels[:, user].conj().T @ channels[:, user]
        assert peak(heard)[0] == pytest.approx(azimuth, abs=3)
        # A target on top of a user shares its beam; one at the mirror image must do without.
        direction = peak(heard)
        received = []
        for target in (direction, direction * (-1, 1)):
            aimed = dfrc.Precoder(scenario.replace(targets_deg=[target]))
            R = aimed.design(method="radar").covariance
            received.append(np.trace(heard @ R).real)
        assert received[0] > 10 * received[1]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("panel", "12 of 12 subcarriers are optimal"),
        ("two_sites", "optimal: the sites send 1.000 and 1.000"),
        ("protected_direction", "protected: optimal, -40.0 dB"),
    ],
)
def test_the_examples_run(name, words, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert words in capsys.readouterr().out


@pytest.mark.parametrize("seed", [158, 258, 322, 353])
def test_a_target_inside_a_deeply_capped_sector_is_solved(seed):
    scenario, *asked = random_goal(seed)
    caps = [{"angle_deg": 20 + i / 4, "power": 1e-6 * scenario.total_power} for i in range(20)]
    assert dfrc.Precoder(scenario.replace(caps=caps, floors=[])).design(*asked).status == "optimal"
