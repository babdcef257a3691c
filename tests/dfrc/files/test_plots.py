import numpy as np
import pytest
from matplotlib.figure import Figure

import dfrc
from dfrc.files.plots import draw_patterns
from goal_problems import random_goal


def drawn(scenario):
    """The axes for one beam at the first target, and what is drawn under each label."""
    beam = scenario.target_steering()[0]
    axes = Figure().subplots()
    draw_patterns(axes, scenario, {"SDR": np.outer(beam, beam.conj()) / scenario.antennas})
    return axes, {line.get_label(): line.get_xydata().tolist() for line in axes.lines}


def test_a_panels_map_peaks_at_its_marked_target():
    cap = {"angle_deg": (10, -20), "power": 1e-3}
    axes, marks = drawn(dfrc.Scenario(panel=(4, 4), targets_deg=[(-30, 20)], caps=[cap]))
    assert marks == {"Target": [[-30, 20]], "Cap": [[10, -20]]}
    (image,) = axes.images
    levels, (left, right, low, high) = image.get_array(), image.get_extent()
    row, column = (np.array(np.unravel_index(levels.argmax(), levels.shape)) + 0.5) / levels.shape
    assert image.origin == "lower"
    assert (left + column * (right - left), low + row * (high - low)) == pytest.approx((-30, 20))
    assert levels.max() == pytest.approx(10 * np.log10(16))


def test_a_lines_limits_are_marked_at_their_power():
    _, marks = drawn(dfrc.Scenario(objective="crb", floors=[{"angle_deg": 15, "power": 2}]))
    assert marks["Floor"] == [[15, 2]]


@pytest.mark.parametrize("seed", [4, 9])
def test_given_vectors_get_the_power_along_each(seed):
    scenario = random_goal(seed).scenario
    gain = np.linalg.norm(scenario.target_vectors[0]) ** 4 / scenario.antennas
    first = drawn(scenario)[1]["SDR"][0]
    assert first == pytest.approx([0, 10 * np.log10(gain / scenario.total_power)])
