import pickle
from pathlib import Path

import numpy as np
import pytest

import dfrc
from channels import rayleigh
from dfrc import metrics
from problems import random_problem

SAMPLE = Path(__file__).parents[2] / "samples" / "scenario-v1.toml"


def test_beam_edges_belong_to_the_beam():
    scenario = dfrc.Scenario()
    assert (len(scenario.grid), scenario.desired.sum()) == (1801, 303)
    drifting = np.cumsum(np.full(1799, 0.1)) - 90
    assert dfrc.Scenario(grid_deg=drifting).desired.sum() == 303
    assert dfrc.Scenario(targets_deg=(0.3, 20), beam_width_deg=(0.6, 4)).desired.sum() == 7 + 41


def test_steering_follows_the_convention():
    assert dfrc.Scenario(antennas=3).steering(30) == pytest.approx([1, 1j, -1])


def test_scenarios_are_values():
    scenario = dfrc.Scenario(targets_deg=np.array([10, 20]), antennas=8.0)
    assert scenario.loss.native is not None
    twin = pickle.loads(pickle.dumps(scenario))
    assert len({scenario, twin, dfrc.Scenario.from_dict(scenario.to_dict())}) == 1
    assert twin.replace(spacing=0.4) != scenario


def test_the_stored_sample_opens_whole():
    assert dfrc.Scenario.from_toml(SAMPLE).to_dict() == {
        "antennas": 4,
        "targets_deg": [-20, 35],
        "beam_width_deg": [8, 12.5],
        "total_power": 2,
        "cross_weight": 0.5,
        "spacing": 0.45,
        "positions_wavelengths": [0, 0.5, 2, 3],
        "grid_deg": [-60, -20, 0, 35, 60],
        "desired_pattern": [0, 1, 0.1, 2, 0],
        "power_constraint": "total",
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("target_deg = [1]", "did you mean 'targets_deg'"),
        ("format_version = 2", "upgrade dfrc"),
        ("antennas = ", "not valid TOML"),
        ("antennas = 10\npositions_wavelengths = [0, 1]", "2 entries for 10 antennas"),
    ],
)
def test_a_bad_file_names_itself_and_the_cause(tmp_path, text, words):
    path = tmp_path / "mine.toml"
    path.write_text(text)
    with pytest.raises(dfrc.InputError, match=f"mine.toml.*{words}"):
        dfrc.Scenario.from_toml(path)


def test_antennas_follow_the_channel_only_where_unset():
    assert dfrc.Scenario.from_dict({}, 6).antennas == 6
    assert dfrc.Scenario.from_dict({"antennas": 4}, 6).antennas == 4
    assert dfrc.Scenario.from_dict({"positions_wavelengths": [0, 1]}, 6).antennas == 2
    assert dfrc.Scenario().replace(positions_wavelengths=[0, 1]).antennas == 2


@pytest.mark.parametrize(
    "fields",
    [
        {"antennas": 0},
        {"antennas": 2.5},
        {"antennas": 129},
        {"antennas": True},
        {"targets_deg": ()},
        {"targets_deg": (91,)},
        {"targets_deg": "0"},
        {"targets_deg": (0, True)},
        {"targets_deg": np.zeros(33)},
        {"beam_width_deg": 0},
        {"beam_width_deg": (1, 2)},
        {"beam_width_deg": 0.01, "targets_deg": (0.05,)},
        {"total_power": 0},
        {"total_power": 1e200},
        {"cross_weight": -1},
        {"spacing": np.nan},
        {"positions_wavelengths": ()},
        {"positions_wavelengths": (0, 1), "antennas": 3},
        {"positions_wavelengths": (0, 500)},
        {"grid_deg": ()},
        {"grid_deg": [[0, 1]]},
        {"desired_pattern": (1, 2)},
        {"desired_pattern": np.zeros(1801)},
        {"desired_pattern": -np.ones(1801)},
        {"power_constraint": "sum"},
    ],
    ids=lambda fields: next(iter(fields)),
)
def test_a_bad_field_names_itself(fields):
    with pytest.raises(dfrc.InputError, match=next(iter(fields))):
        dfrc.Scenario(**fields)


SPARSE = dfrc.Scenario(positions_wavelengths=np.cumsum(np.random.default_rng(0).uniform(0, 2, 24)))
ODD = [
    SPARSE,
    dfrc.Scenario(antennas=64),
    dfrc.Scenario(grid_deg=[0, 1, 50]),
    dfrc.Scenario(spacing=0.01),
    dfrc.Scenario(positions_wavelengths=[3, 3, 1]),
    dfrc.Scenario(desired_pattern=np.full(1801, 1e300)),
]


@pytest.mark.parametrize("scenario", ODD + [random_problem(seed)[0] for seed in range(20)])
def test_the_short_loss_is_the_loss(scenario):
    root = rayleigh(3, 0, scenario.antennas)
    R = root.conj().T @ root
    short = (np.einsum("iab,ba->i", scenario.loss.matrices(), R).real ** 2).sum()
    assert short == pytest.approx(metrics.radar_loss(R, scenario), rel=1e-9)
    design = dfrc.Precoder(scenario).design(method="radar")
    assert design.radar_loss == pytest.approx(metrics.radar_loss(design.covariance, scenario), 1e-7)
