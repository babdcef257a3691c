"""The generated solvers on every objective and constraint."""

import ctypes
import subprocess

import pytest

import dfrc
from channels import rayleigh
from dfrc.solving import native
from dfrc_codegen import GeneratedSolver, library
from goal_problems import METHODS, OBJECTIVES, ring
from promise import assert_kept

H = rayleigh(2, 1, 6)
LIMITS = {
    "caps": [{"angle_deg": 50, "power": 1e-6}],
    "floors": [{"angle_deg": -70, "power": 1}],
}
PANEL = dfrc.Scenario(panel=(2, 3), targets_deg=[(-35, 20), (15, -10)], **LIMITS)
ARRAYS = [
    PANEL,
    PANEL.replace(power_constraint="per_group", antenna_groups=[3, 3, 5, 5, 5, 5]),
    dfrc.Scenario(elements_wavelengths=ring(6), power_constraint="total", **LIMITS),
    dfrc.Scenario(antennas=6, targets_deg=[10], **LIMITS),
]


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("method", METHODS)
def test_one_build_serves_any_array_as_the_kernel_does(method, objective):
    solver = GeneratedSolver()
    solver.build(2, method, PANEL.replace(objective=objective))
    precoder = dfrc.Precoder(solver=solver)
    for array in ARRAYS:
        scenario = array.replace(objective=objective)
        design = precoder.design(H, 6, 0.01, method, scenario=scenario)
        expected = dfrc.Precoder(scenario).design(H, 6, 0.01, method)
        assert design.status == expected.status == "optimal"
        assert design.radar_loss == pytest.approx(expected.radar_loss, rel=1e-3)
        assert_kept(scenario, H, 6, 0.01, method, design)
    opposed = scenario.replace(floors=[{"angle_deg": 50, "power": 1e-2}])
    assert (
        precoder.design(H, 6, 0.01, method, on_infeasible="reduce", scenario=opposed).status
        == "infeasible"
    )


def test_tiny_steering_vectors_are_solved_for_as_exactly():
    line, size = dfrc.Scenario(antennas=6, grid_deg=range(-90, 91, 5)), 1e-4
    given = dfrc.Scenario(
        target_vectors=size * line.target_steering(),
        grid_vectors=size * line.grid_steering(),
        desired_pattern=line.desired,
    )
    GeneratedSolver().build(2, "sdr", given)
    design = dfrc.Precoder(given, "cvxpygen").design(H, 15, 0.01)
    expected = dfrc.Precoder(line).design(H, 15, 0.01)
    assert design.radar_loss / size**4 == pytest.approx(expected.radar_loss, rel=1e-3)


def test_a_hook_joins_the_scenarios_own_limits():
    scenario = PANEL.replace(objective="worst_gain")
    solver = GeneratedSolver(lambda program: [program.pattern([(0, 45)]) <= 1e-3])
    solver.build(2, "sdr", scenario)
    design = dfrc.Precoder(scenario, solver).design(H, 6, 0.01)
    both = scenario.replace(caps=[*scenario.caps, {"angle_deg": (0, 45), "power": 1e-3}])
    assert_kept(both, H, 6, 0.01, "sdr", design)
    expected = dfrc.Precoder(both).design(H, 6, 0.01)
    assert design.radar_loss == pytest.approx(expected.radar_loss, rel=1e-3)
    with pytest.raises(dfrc.InputError, match="a line has no elevation"):
        dfrc.Precoder(ARRAYS[-1].replace(objective="worst_gain"), solver).design(H, 6, 0.01)


def test_another_goal_asks_for_its_own_build():
    scenario = dfrc.Scenario(antennas=5, objective="crb")
    with pytest.raises(dfrc.UnsupportedError, match=r"objective, caps and floors.*--scenario"):
        dfrc.Precoder(scenario, "cvxpygen").design(method="radar")


def test_the_structures_have_the_headers_layout():
    lines = ['#include "dfrc.h"']
    for name in ("Scenario", "Goal", "Request", "Design"):
        structure, kind = getattr(library, f"_{name}"), f"dfrc_{name.lower()}"
        claims = [f"sizeof({kind}) == {ctypes.sizeof(structure)}"]
        for field, _ in structure._fields_:
            claims.append(f"offsetof({kind}, {field}) == {getattr(structure, field).offset}")
        lines += [f'_Static_assert({claim}, "");' for claim in claims]
    command = ["cc", "-fsyntax-only", "-xc", f"-I{native.source_folder() / 'include'}", "-"]
    assert subprocess.run(command, input="\n".join(lines), text=True).returncode == 0


def test_eight_antennas_survive_the_optimiser(built):
    design = built(8, 0, "radar").design(rayleigh(1, 0, 8), method="radar")
    expected = dfrc.Precoder(dfrc.Scenario(antennas=8)).design(method="radar")
    assert design.radar_loss == pytest.approx(expected.radar_loss, rel=1e-3)
