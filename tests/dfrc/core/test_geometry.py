import json

import numpy as np
import pytest

import dfrc
from channels import outside_data
from dfrc.core import geometry
from goal_problems import ring

PANEL = dfrc.Scenario(panel=(4, 8))


def test_steering_follows_3gpp():
    scenario = dfrc.Scenario(elements_wavelengths=np.eye(3) / 4)
    ahead, left, up, behind = scenario.steering([(0, 0), (90, 0), (0, 90), (180, 0)])
    np.testing.assert_allclose([ahead, left, up], 1 - (1 + 1j) * np.eye(3), atol=1e-12)
    np.testing.assert_allclose(behind, ahead.conj(), atol=1e-12)
    np.testing.assert_array_equal(scenario.steering([90]), [left])


def test_a_line_is_the_array_along_minus_y():
    line = dfrc.Scenario(positions_wavelengths=[0, 0.4, 1.5])
    same = dfrc.Scenario(elements_wavelengths=[(0, -y, 0) for y in line.positions])
    np.testing.assert_allclose(same.grid_steering(), line.grid_steering(), atol=1e-12)
    np.testing.assert_array_equal(same.desired, line.desired)
    R = np.ones((3, 3))
    assert dfrc.metrics.radar_loss(R, same) == pytest.approx(dfrc.metrics.radar_loss(R, line))


def test_a_panel_is_numbered_as_in_sionna():
    corner = [(0, -1.75, z) for z in (0.75, 0.25, -0.25, -0.75)] + [(0, -1.25, 0.75)]
    np.testing.assert_array_equal(PANEL.elements[:5], corner)
    if path := outside_data("umi-panel4x8.json"):
        assert PANEL.elements.tolist() == json.loads(path.read_text())["elements_wavelengths"]


@pytest.mark.parametrize("target", [(0, 0), (50, 40), (-20, 80), (170, -10)])
def test_a_beam_is_a_cone_with_its_share_of_the_default_grid(target):
    scenario = PANEL.replace(targets_deg=[target], beam_width_deg=16)
    # The cone's solid angle, over that of the half sphere in which it lies.
    assert scenario.desired.mean() == pytest.approx(1 - np.cos(np.radians(8)), rel=0.1)


def test_a_cone_reaches_round_the_back():
    grid = [174, 175, -175, -174]
    scenario = dfrc.Scenario(elements_wavelengths=ring(6), targets_deg=[180], grid_deg=grid)
    assert scenario.desired.tolist() == [0, 1, 1, 0]


def test_the_default_grid_has_no_mirror_image_of_a_target():
    def extent(elements, *targets):
        grid = dfrc.Scenario(elements_wavelengths=elements, targets_deg=targets).grid
        units = geometry.unit_vectors(grid)
        return np.round([units.min(axis=0), units.max(axis=0)], 1).T.tolist()

    whole = [-1, 1]
    assert extent(PANEL.elements, (10, 5)) == [[0, 1], whole, whole]
    assert extent(ring(8), 100) == [whole, whole, [0, 0]]
    assert extent(ring(8), (100, -30)) == [whole, whole, [-1, 0]]
    assert extent(ring(8), (100, -30), (0, 30)) == [whole] * 3
    assert extent([*ring(8), (0, 0, 1)], 100) == [whole] * 3
    tilted = PANEL.elements @ np.array([[0.8, 0, -0.6], [0, 1, 0], [0.6, 0, 0.8]])
    assert extent(tilted, (0, -30)) == [[-0.6, 1], whole, [-1, 0.8]]


def test_the_near_field_becomes_the_far_field():
    far = 1e10 * geometry.unit_vectors([(30, 20)])
    for spreading in (False, True):
        vectors = dfrc.near_field_vectors(PANEL.elements, far, spreading)
        np.testing.assert_allclose(vectors, PANEL.steering([(30, 20)]), atol=1e-8)


def test_a_near_field_vector_undoes_the_paths():
    point = np.array([3.0, -1, 2])
    paths = np.linalg.norm(PANEL.elements - point, axis=1)
    green = np.exp(-2j * np.pi * paths) / paths
    ratios = dfrc.near_field_vectors(PANEL.elements, point, spreading=True).conj() / green
    np.testing.assert_allclose(ratios, ratios[0])
    with pytest.raises(dfrc.InputError, match="on an element"):
        dfrc.near_field_vectors(PANEL.elements, PANEL.elements[:1])
    with pytest.raises(dfrc.InputError, match="P x 3"):
        dfrc.near_field_vectors(PANEL.elements, [(1, 2)])
