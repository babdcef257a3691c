import math

import numpy as np
import pytest

from channels import rayleigh
from dfrc import Precoder, Scenario
from dfrc.solving.diagnosis import diagnose

H = rayleigh(4, 2)
TOTAL = Scenario(antennas=4, power_constraint="total")


def kinds(found):
    return [cause.kind for cause in found.causes]


def test_feasible_targets_have_no_cause():
    found = diagnose(H, 12, 0.01)
    assert (found.causes, found.backoff_db, str(found)) == ((), 0, "The targets can be met.")


def test_a_weak_user_is_named_with_its_gain_and_noise():
    found = diagnose(np.array([[1, 1, 1, 1], [1e-5, -1e-5, 1e-5, -1e-5]]), 12, 0.01)
    assert (kinds(found), found.causes[0].members) == (["weak_user"], (1,))
    # Four antennas in phase: 4e-10 / 0.01.
    assert found.alone_sinr_db[1] == pytest.approx(-73.98, abs=0.01)
    assert found.reachable_sinr_db == pytest.approx([-74.03] * 2, abs=0.06)
    assert "User 1 is too weak: its gain is -100.0 dB an antenna" in str(found)
    assert "noise of -20.0 dB" in str(found) and "Check the units" in str(found)


def test_orthogonal_users_share_the_power():
    found = diagnose(np.eye(4), 18, 0.01, scenario=TOTAL)
    assert kinds(found) == ["shared_power"]
    assert found.reachable_sinr_db[0] == pytest.approx(10 * math.log10(25) - 0.05, abs=0.06)
    assert not found.units_in_doubt


@pytest.mark.parametrize("method", ["sdr", "zf"])
def test_users_that_are_alike_are_named(method):
    channel = np.array([H[0], H[1], H[2], H[1] + 0.01 * H[3]])
    found = diagnose(channel, 12, 0.01, method)
    assert (kinds(found), found.causes[0].members) == (["similar_users"], (1, 3))
    assert "Users 1 and 3 are too alike" in str(found)


def test_a_user_may_be_a_mix_of_the_others():
    found = diagnose(np.array([*H[:3], H[:3].sum(axis=0)]), 12, 0.01)
    assert kinds(found) == ["similar_users"] and "a mix of the others" in str(found)


@pytest.mark.parametrize(
    ("channel", "method", "kind"),
    [
        (H[[0, 0]], "zf", "similar_users"),
        (np.array([H[0], H[0] + 0.1 * H[1]]) * 1e-40, "sdr", "weak_user"),
        (H * [[1], [0], [1], [1]], "sdr", "weak_user"),
    ],
)
def test_some_channels_reach_nothing(channel, method, kind):
    found = diagnose(channel, 12, 0.01, method)
    assert (kinds(found), found.backoff_db) == ([kind], math.inf)
    assert "No SINR is within reach" in str(found)


def test_the_margin_for_channel_error_is_a_cause():
    found = diagnose(H, 17, 0.01, channel_error_power=[1e-4, 1e-4, 0.2, 1e-4])
    assert (kinds(found), found.causes[0].members) == (["channel_error"], (2,))


def test_a_batch_is_told_by_its_hardest_channel():
    batch = np.array([H, H / 100, H / 30])
    for design in (
        None,
        *(Precoder().design(batch, 12, 0.01, on_infeasible=how) for how in ("report", "reduce")),
    ):
        found = diagnose(batch, 12, 0.01, design=design)
        assert (found.index, found.backoff_db) == (1, diagnose(batch[1], 12, 0.01).backoff_db)
        assert str(found).startswith("Channel 1 is the hardest")


def test_a_solver_may_have_constraints_of_its_own():
    def solve(channel, sinr_db, noise_power, *more, **options):
        return Precoder().design(channel, sinr_db, 100 * noise_power, *more, **options)

    assert kinds(diagnose(H, 12, 0.01, solve=solve)) == ["constraints"]


@pytest.mark.parametrize("seed", range(12))
def test_the_printed_sinr_is_within_reach_and_little_more_is(seed):
    random = np.random.default_rng(seed)
    channel = rayleigh(3, seed) * 10 ** random.uniform(-2, 0, (3, 1))
    targets, method = random.uniform(30, 40, 3), ["sdr", "zf"][seed % 2]
    found = diagnose(channel, targets, 0.01, method)
    printed = np.array(str(found).split("Within reach: ")[1].split(" ")[0].split(","), float)
    assert found.causes and (printed <= found.alone_sinr_db).all()
    assert Precoder().design(channel, printed, 0.01, method).status == "optimal"
    assert Precoder().design(channel, printed + 0.3, 0.01, method).status == "infeasible"


def towards(*angles):
    """Users in line of sight."""
    return Scenario().steering(angles).conj()


def test_the_cap_that_starves_a_user_is_named():
    caps = [{"angle_deg": -60, "power": 1e-3}, {"angle_deg": 25, "power": 1e-3}]
    found = diagnose(towards(-10, 25), 12, 0.01, scenario=Scenario(caps=caps))
    assert (kinds(found), found.causes[0].members) == (["cap"], (1,))
    # The user hears at most the cap's power, against a noise of 0.01.
    assert found.reachable_sinr_db[1] == pytest.approx(-10.05, abs=0.07)
    assert "Cap 1, of 0.001 at 25" in str(found)


def test_a_floor_may_take_the_power():
    scenario = Scenario(floors=[{"angle_deg": 0, "power": 9.9}], power_constraint="total")
    found = diagnose(towards(math.degrees(math.asin(0.4))), 20, 0.01, scenario=scenario)
    assert kinds(found) == ["floor"]
    # The user is in the beam's null, and gets the other hundredth of the power.
    assert 9.9 < found.reachable_sinr_db[0] < 20


@pytest.mark.parametrize("method", ["sdr", "radar"])
def test_caps_and_floors_may_conflict_without_users(method):
    limits = {"caps": [{"angle_deg": 5, "power": 0.1}], "floors": [{"angle_deg": 5, "power": 1}]}
    found = diagnose(H, 0, 0.01, method, scenario=Scenario(**limits))
    assert (kinds(found), found.backoff_db) == (["conflict"], math.inf)


def test_each_group_of_a_panel_sends_its_share():
    groups = {"power_constraint": "per_group", "antenna_groups": [0, 0, 1, 1]}
    scenario = Scenario(panel=[2, 2], targets_deg=[[0, 10]], objective="total_gain", **groups)
    found = diagnose([[3, 4j, 0, 0]], 40, 0.01, scenario=scenario)
    assert kinds(found) == ["weak_user"]
    assert found.alone_sinr_db[0] == pytest.approx(10 * math.log10(25 / 2 / 0.01))
    assert found.reachable_sinr_db[0] == pytest.approx(found.alone_sinr_db[0] - 0.05, abs=0.06)
