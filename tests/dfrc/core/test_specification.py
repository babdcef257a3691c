"""The fields for any array and goal: their forms, their errors, and what a change displaces."""

import copy
import dataclasses
import json
import pickle
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import dfrc
from channels import rayleigh
from dfrc.core.scenario import FIELDS, fixed_antennas
from dfrc.net import wire
from goal_problems import random_goal

SAMPLE = Path(__file__).parents[2] / "samples" / "scenario-goals-v1.toml"
V = rayleigh(2, 0, 4)
GAIN = {"target_vectors": V, "objective": "total_gain"}
CAP = {"angle_deg": 5, "power": 1}


def test_the_stored_sample_opens_whole():
    assert dfrc.Scenario.from_toml(SAMPLE).to_dict() == dfrc.Scenario().to_dict() | {
        "antennas": 4,
        "panel": [2, 2],
        "spacing": 0.45,
        "targets_deg": [[-20, 10], [35, 0]],
        "objective": "crb",
        "power_constraint": "per_group",
        "antenna_groups": [1, 1, 2, 2],
        "caps": [{"angle_deg": [60, -5], "power": 1e-3}],
        "floors": [{"vector": {"real": [1, 0, 0, 0], "imag": [0, 1, 0, 0]}, "power": 0.1}],
    }


@pytest.mark.parametrize("seed", range(20))
def test_any_scenario_is_a_value_in_every_form(seed):
    scenario = random_goal(seed).scenario
    forms = [
        json.loads(json.dumps(scenario.to_dict())),
        msgpack.unpackb(msgpack.packb(scenario.to_dict(wire.encode_array))),
        dataclasses.asdict(scenario),
    ]
    twins = [pickle.loads(pickle.dumps(scenario)), copy.deepcopy(scenario), scenario.replace()]
    assert {*twins, *map(dfrc.Scenario.from_dict, forms)} == {scenario}
    assert fixed_antennas(forms[0]) == scenario.antennas


def test_a_scenario_keeps_its_own_copy():
    vectors, cap = V.copy(), {"vector": V[0].copy(), "power": 1}
    scenario = dfrc.Scenario(target_vectors=vectors, objective="total_gain", caps=[cap])
    vectors[0, 0] = cap["vector"][0] = cap["power"] = 7
    assert scenario == dfrc.Scenario(**GAIN, caps={"vector": V[0], "power": 1})
    assert scenario != scenario.replace(target_vectors=vectors)
    assert not scenario.target_vectors.flags.writeable


@pytest.mark.parametrize(
    "fields",
    [
        GAIN,
        {"panel": (2, 2)},
        {"elements_wavelengths": np.eye(4, 3)},
        {"grid_vectors": V, "desired_pattern": [1, 0]},
        {"power_constraint": "per_group", "antenna_groups": [0, 0, 1, 1]},
        {"floors": [{"vector": V[0], "power": 1}]},
    ],
)
def test_a_field_with_an_entry_for_each_antenna_sets_their_number(fields):
    assert dfrc.Scenario.from_dict(fields, 6).antennas == fixed_antennas(fields) == 4
    for antennas in (5, 10):
        with pytest.raises(dfrc.InputError, match=f"4 entries for {antennas} antennas"):
            dfrc.Scenario.from_dict(fields | {"antennas": antennas})


def test_a_change_displaces_what_it_replaces():
    line = dfrc.Scenario(positions_wavelengths=[0, 1], targets_deg=[5], desired_pattern=[1] * 1801)
    panel = line.replace(panel=(2, 2), objective="total_gain")
    assert panel == dfrc.Scenario(panel=(2, 2), targets_deg=[5], objective="total_gain")
    assert panel.replace(target_vectors=V).replace(targets_deg=[5]) == panel
    grouped = panel.replace(power_constraint="per_group", antenna_groups=[7, 7, 3, 3])
    assert grouped.loss.groups == (1, 1, 0, 0)
    assert grouped.replace(power_constraint="per_antenna") == panel


def test_a_measured_manifold_takes_its_beams_from_angles():
    line = dfrc.Scenario(antennas=4, grid_deg=range(-90, 91, 2))
    measured = dfrc.Scenario(
        grid_deg=line.grid_deg,
        grid_vectors=line.grid_steering(),
        target_vectors=line.target_steering(),
    )
    own, expected = (dfrc.Precoder(one).design(V, 6, 0.01) for one in (measured, line))
    assert own.radar_loss == pytest.approx(expected.radar_loss, rel=2e-5)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"targets_deg": [(10, 5)]}, "a line has no elevation"),
        ({"caps": [CAP | {"angle_deg": (10, 5)}]}, r"caps\[0\].*a line has no elevation"),
        ({"panel": (2, 2), "targets_deg": [(10, 95)]}, "elevation in targets_deg"),
        ({"panel": (2, 2), "targets_deg": [(1, 2, 3)]}, "pairs"),
        ({"panel": (2, 2), "targets_deg": [(1, True)]}, "real numbers"),
        ({"panel": (2, 2), "positions_wavelengths": [0, 1, 2, 3]}, "give one"),
        ({"panel": 4}, "rows, columns"),
        ({"panel": (16, 16)}, "at most 128"),
        ({"elements_wavelengths": np.ones((3, 4))}, "M x 3"),
        ({"objective": "worst-gain"}, "did you mean 'worst_gain'"),
        ({"objective": "crb", "targets_deg": []}, "needs a target"),
        ({"objective": "crb", "targets_deg": [0, 90]}, "target at 90.* no width"),
        ({"objective": "crb", "panel": (4, 1)}, "no width"),
        ({"objective": "crb", "antennas": 1}, "no width"),
        ({"objective": "total_gain", "desired_pattern": [1] * 1801}, "no use for a desired"),
        (GAIN | {"objective": "crb"}, "needs the array's geometry"),
        (GAIN | {"objective": "pattern"}, "needs grid_vectors and a desired_pattern"),
        (GAIN | {"targets_deg": [1, 2]}, "give one"),
        (GAIN | {"grid_deg": [1, 2]}, "no geometry"),
        (GAIN | {"caps": [CAP]}, "no geometry"),
        (GAIN | {"panel": (2, 3)}, "4 entries for 6 antennas"),
        (GAIN | {"target_vectors": V * [[1], [0]]}, "all zero"),
        (GAIN | {"target_vectors": V * np.nan}, "not finite"),
        (GAIN | {"target_vectors": V * 1e200}, "a norm of target_vectors"),
        (GAIN | {"target_vectors": np.ones((33, 4))}, "limits are 32 and 128"),
        (GAIN | {"target_vectors": {"real": [1, 2], "imag": [1]}}, "shape"),
        (GAIN | {"target_vectors": wire.encode_array(V) | {"data": b"0"}}, "128 bytes"),
        ({"grid_vectors": V}, "needs a desired_pattern"),
        ({"grid_vectors": V, "desired_pattern": [1]}, "for the 2 grid_vectors"),
        ({"grid_vectors": V, "desired_pattern": [1, 0], "targets_deg": [3]}, "no geometry"),
        ({"power_constraint": "per_group"}, "need each other"),
        ({"antenna_groups": [0] * 10}, "need each other"),
        ({"power_constraint": "per_group", "antenna_groups": [0.5]}, "whole number"),
        ({"caps": [CAP | {"power": -40}]}, "positive"),
        ({"caps": [CAP | {"vector": V[0]}]}, "either angle_deg or vector"),
        ({"caps": [{"angle": 5, "power": 1}]}, "did you mean 'angle_deg'"),
        ({"floors": [(5, 1)]}, r"floors\[0\] must be a map"),
        ({"caps": [CAP] * 40, "floors": [CAP] * 25}, "limit is 64"),
    ],
)
def test_what_has_no_meaning_says_why(fields, words):
    with pytest.raises(dfrc.InputError, match=words):
        dfrc.Scenario(**fields)


KEYS = ("real", "imag", "shape", "dtype", "data", "file", "angle_deg", "vector", "power")
ANYTHING = st.recursive(
    st.sampled_from([None, True, 0, 1, 2, -3.5, 1e308, np.nan, "", "crb", "per_group", b"", V]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner),
    max_leaves=6,
)


@settings(max_examples=300)
@given(st.sampled_from([{}, GAIN, {"panel": (2, 2)}]), st.sampled_from(FIELDS), ANYTHING)
def test_any_value_is_taken_or_is_an_input_error(base, name, value):
    try:
        scenario = dfrc.Scenario.from_dict(base | {name: value}, 4)
    except dfrc.InputError:
        return
    assert dfrc.Scenario.from_dict(scenario.to_dict()) == scenario


def test_only_a_scenario_file_may_name_files(tmp_path):
    np.save(tmp_path / "targets.npy", V)
    np.save(tmp_path / "own.npy", V[1])
    savemat(tmp_path / "manifold.mat", {"A": V.T, "B": V})
    (tmp_path / "s.toml").write_text(
        'target_vectors = "targets.npy"\ndesired_pattern = [1, 0]\n'
        'grid_vectors = { file = "manifold.mat", variable = "A", transpose = true }\n'
        'caps = [{ vector = "own.npy", power = 0.5 }]'
    )
    caps = [{"vector": V[1], "power": 0.5}]
    expected = dfrc.Scenario(target_vectors=V, grid_vectors=V, desired_pattern=[1, 0], caps=caps)
    assert dfrc.Scenario.from_toml(tmp_path / "s.toml") == expected

    path = str(tmp_path / "own.npy")
    for source in (path, {"file": path}):
        for change in ({"target_vectors": source}, {"caps": [{"vector": source, "power": 1}]}):
            with pytest.raises(dfrc.InputError, match="only a scenario file may name a file"):
                dfrc.Scenario.from_dict(GAIN | change)
    (tmp_path / "own.npy").unlink()
    with pytest.raises(dfrc.InputError, match=r"s\.toml.*own\.npy"):
        dfrc.Scenario.from_toml(tmp_path / "s.toml")


def test_users_of_lines_can_refuse_other_arrays():
    dfrc.Scenario(objective="crb", caps=[CAP]).require_line("the radar")
    for fields in (GAIN, {"panel": (1, 4)}):
        with pytest.raises(dfrc.InputError, match=f"the radar .* line .* {next(iter(fields))}"):
            dfrc.Scenario(**fields).require_line("the radar")
