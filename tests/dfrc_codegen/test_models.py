"""The constraint hook, against the paper's formulation with the same constraints added."""

import json
import os
import re
import runpy
import shlex
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import dfrc
from benchmarks.service.process import serve
from channels import rayleigh
from dfrc import metrics
from dfrc.cli import main
from dfrc.core.errors import InputError, TooLargeError, UnsupportedError
from dfrc_codegen import GeneratedSolver
from dfrc_codegen.models import Program
from dfrc_codegen.shape import Shape
from promise import assert_promise
from reference import first_firm, paper_problem, run
from serving import PATIENCE_S
from sized_problems import sized_problem

EXAMPLE = Path(__file__).parents[2] / "examples" / "protected_direction.py"
SCENARIO = dfrc.Scenario(antennas=6, grid_deg=np.arange(-90, 91))
SECTOR = (19, 20, 21)
H = rayleigh(2, 0, 6)


def hooked(hook, method="sdr"):
    solver = GeneratedSolver(hook)
    solver.build(2, method, SCENARIO)
    return dfrc.Precoder(SCENARIO, solver)


def capped(cap, method="sdr"):
    return hooked(lambda program: [program.pattern(SECTOR) <= cap], method)


def sent(R):
    return cp.hstack([cp.real(a.conj() @ R @ a) for a in SCENARIO.steering(SECTOR)])


def reference(constraints, method="sdr", objective=None):
    problem, R = paper_problem(SCENARIO, H, 12, np.asarray(0.01), method)
    goal = problem.objective if objective is None else cp.Minimize(objective(R))
    answer = first_firm(partial(run, cp.Problem(goal, problem.constraints + constraints(R)), R))
    assert answer.status == "optimal"
    return answer.radar_loss


@pytest.mark.parametrize("method", ["sdr", "zf"])
@pytest.mark.parametrize("cap", [1e-1, 1e-2, 1e-3])
def test_a_cap_costs_what_it_does_in_the_papers_form(method, cap):
    design = capped(cap, method).design(H, 12, 0.01, method)
    assert design.status == "optimal"
    assert_promise(SCENARIO, H, 12, 0.01, design)
    assert metrics.beam_pattern(design.covariance, SCENARIO, SECTOR).max() <= cap * 10**0.001
    expected = reference(lambda R: [sent(R) <= cap], method=method)
    assert design.radar_loss == pytest.approx(expected, rel=1e-3)


def test_a_cap_is_infeasible_just_where_the_papers_form_is():
    least = reference(lambda R: [], objective=lambda R: cp.max(sent(R)))
    assert capped(1.2 * least).design(H, 12, 0.01).status == "optimal"
    assert capped(least / 1.2).design(H, 12, 0.01).status == "infeasible"


@pytest.mark.parametrize("cap", [1e-4, 1e-6, 1e-8, 0])
def test_deep_caps_hold_for_any_power_and_array(cap):
    precoder = hooked(lambda program: [cap >= program.pattern([20])])
    for seed, power in enumerate((1e-6, 1, 1e6)):
        scenario = SCENARIO.replace(total_power=power, spacing=0.4 + 0.1 * seed)
        channel = rayleigh(2, seed, 6)
        design = precoder.design(channel, 6, 0.01 * power, scenario=scenario)
        assert design.status == "optimal"
        assert_promise(scenario, channel, 6, 0.01 * power, design)
        fields = scenario.steering(20).conj() @ np.hstack([design.w_comm, design.w_radar])
        assert np.sum(np.abs(fields) ** 2) <= max(cap, 1e-10) * power * 10**0.001


@pytest.mark.parametrize("method", ["sdr", "zf"])
def test_a_cap_that_the_kernels_answer_keeps_changes_nothing(method):
    precoder = hooked(lambda p: [p.pattern(SECTOR) <= p.parameter(lambda _: caps, (3,))], method)
    for seed in range(60):
        scenario, *asked = sized_problem(seed, 6, 2)
        expected, caps = dfrc.Precoder(scenario).design(*asked, method), np.ones(3)
        if expected.status == "optimal":
            pattern = metrics.beam_pattern(expected.covariance, scenario, SECTOR)
            caps = 1.1 * pattern / scenario.total_power
        design = precoder.design(*asked, method, scenario=scenario)
        assert design.status == expected.status, seed
        if design.status == "optimal":
            assert design.radar_loss == pytest.approx(expected.radar_loss, 1e-3, 0), seed


def test_a_user_inside_the_capped_sector_gets_a_reduced_target():
    channel = SCENARIO.steering([20, -40]).conj()
    precoder = capped(0.05)
    assert precoder.design(channel, 12, 0.01).status == "infeasible"
    design = precoder.design(channel, 12, 0.01, on_infeasible="reduce")
    assert design.status == "reduced"
    assert_promise(SCENARIO, channel, 12, 0.01, design)
    # The user receives the cap at most, which is 7 dB over its noise.
    assert 5 <= design.backoff_db < 6


def test_linear_conic_and_semidefinite_constraints_beside_a_cap():
    weights = np.arange(6.0).reshape(2, 3) / 10

    def others(R, pattern, weights):
        return [
            cp.abs(R[0, 1]) <= 0.02,
            cp.imag(R[1, 2]) == 0.05,
            R << 0.45 * np.eye(6),
            weights @ pattern >= [0.03, 0.11],
            pattern <= [0.2, 0.15, 0.1],
        ]

    def hook(program):
        parameter = program.parameter(lambda scenario: weights, weights.shape)
        # A product of two parameters is not DPP, so the weights go on a variable.
        copy, pattern = cp.Variable(3, name="not a C name"), program.pattern(SECTOR)
        return [
            *others(program.covariance, copy, parameter),
            copy == pattern,
            pattern <= program.parameter(lambda scenario: 0.3),
        ]

    design = hooked(hook).design(H, 12, 0.01)
    assert design.status == "optimal"
    assert_promise(SCENARIO, H, 12, 0.01, design)
    R = cp.Constant(design.covariance)
    assert max(np.max(each.violation()) for each in others(R, sent(R), weights)) < 1e-5
    expected = reference(lambda R: others(R, sent(R), weights))
    assert design.radar_loss == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e3, 1e6])
def test_a_badly_scaled_constraint_is_kept_or_fails(unit):
    def hook(program):
        scale = program.parameter(lambda scenario: unit)
        return [cp.abs(scale * program.covariance[0, 1] - 0.1 * scale) <= 0.05 * scale]

    design = hooked(hook).design(H, 12, 0.01)
    assert design.status == "optimal" or (design.status == "failed" and unit not in (1, 1e3))
    if design.status == "optimal":
        assert abs(design.covariance[0, 1] - 0.1) <= 0.05 + 1e-5


def test_a_build_belongs_to_its_model():
    def floor(level):
        return GeneratedSolver(lambda program: [program.pattern([0]) >= level])

    scenario = dfrc.Scenario(antennas=2)
    floor(1.5).build(None, "radar", scenario)
    design = dfrc.Precoder(scenario, floor(1.5)).design(method="radar")
    assert metrics.beam_pattern(design.covariance, scenario, [0]) >= 1.5 - 1e-6
    for other in (floor(1.6), GeneratedSolver()):
        with pytest.raises(UnsupportedError, match="has been built"):
            dfrc.Precoder(scenario, other).design(method="radar")


def test_the_example_as_a_script_a_command_and_a_service(capsys, tmp_path):
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    plain, protected = map(float, re.findall(r"optimal, (\S+) dB", capsys.readouterr().out))
    assert plain > -20 and protected <= -40

    assert main(["codegen", "--users", "4", "--constraints", os.path.relpath(EXAMPLE)]) == 0
    options = shlex.split(capsys.readouterr().out.partition("both options:")[2])
    np.save(tmp_path / "h.npy", rayleigh(4, 2))
    ask = ["design", str(tmp_path / "h.npy"), "--sinr-db", "12", "--noise-power", "0.01", "--json"]
    assert main([*ask, *options[2:]]) == 1
    assert "add --solver cvxpygen" in capsys.readouterr().err
    assert main([*ask, *options]) == 0
    local = json.loads(capsys.readouterr().out)
    with (
        serve(*options) as (_, endpoint),
        dfrc.Client(endpoint, timeout_ms=1000 * PATIENCE_S) as client,
    ):
        design = client.design(rayleigh(4, 2), 12, 0.01)
        assert metrics.beam_pattern(design.covariance, dfrc.Scenario(), SECTOR).max() < 1.003e-4
        assert local["radar_loss"] == pytest.approx(design.radar_loss, rel=1e-9)
        with pytest.raises(dfrc.DfrcError, match=r"--users 3 .*--constraints .*protected_dir"):
            client.design(rayleigh(3, 2), 12, 0.01)


@pytest.mark.parametrize("method", ["radar", "zf", "sdr"])
def test_the_models_are_dpp(method):
    assert Program(Shape.smallest(SCENARIO, method, 2))._problem.is_dcp(dpp=True)


@pytest.mark.parametrize(
    ("hook", "words"),
    [
        (lambda p: None, "must return CVXPY constraints"),
        (lambda p: [True], "must return CVXPY constraints"),
        (lambda p: [cp.abs(p.covariance[0, 1]) >= 0.1], "not DPP"),
        (lambda p: [p.pattern([0]) <= cp.Parameter()], "use program.parameter"),
        (lambda p: [p.pattern([0]) <= cp.Variable(integer=True)], "integer"),
        (lambda p: [cp.log(cp.real(p.covariance[0, 0])) >= -3], "exponential"),
        (lambda p: [p.pattern([]) <= 1], "empty"),
        (lambda p: [p.pattern([100]) <= 1], "angles_deg"),
        (lambda p: [p.pattern([0]) <= p.parameter(0.1)], "function of the scenario"),
        (7, "a function or a file"),
    ],
)
def test_a_wrong_hook_is_named(hook, words):
    with pytest.raises(InputError, match=words):
        hooked(hook)


@pytest.mark.parametrize(
    ("value", "words"), [(-20, "linear, not dB"), (np.nan, "finite"), ([1, 2], "shape")]
)
def test_a_wrong_parameter_is_named(value, words):
    precoder = hooked(lambda p: [p.pattern(SECTOR) <= p.parameter(lambda scenario: value)])
    with pytest.raises(InputError, match=words):
        precoder.design(H, 12, 0.01)


def test_a_hook_that_would_take_too_much_c_is_refused():
    solver = GeneratedSolver(lambda p: [p.pattern(np.linspace(10, 30, 1801)) <= 0.1])
    with pytest.raises(TooLargeError, match="with this hook"):
        solver.build(2, "zf", dfrc.Scenario(antennas=32))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x = 1\n", "defines no function named constraints"),
        ("def constraints(:\n", "SyntaxError"),
        ("def constraints(program):\n    return program.absent\n", "line 2: AttributeError"),
        ("raise SystemExit\n", "line 1: SystemExit"),
        ("def constraints(program):\n    raise SystemExit\n", "line 2: SystemExit"),
    ],
)
def test_a_mistake_in_a_hook_file_is_one_sentence(tmp_path, capsys, text, words):
    (tmp_path / "hook.py").write_text(text)
    assert main(["codegen", "--users", "2", "--constraints", str(tmp_path / "hook.py")]) == 1
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("command", ["design", "serve", "codegen"])
def test_what_a_hook_prints_stays_out_of_standard_output(tmp_path, capsys, command):
    (tmp_path / "hook.py").write_text("print('chatter')\n")
    words = [command, "--solver", "cvxpygen", "--constraints", str(tmp_path / "hook.py"), "--json"]
    more = {"design": ["h.npy", "--method", "radar"], "codegen": ["--users", "2"]}
    assert main(words + more.get(command, [])) == 1
    out, err = capsys.readouterr()
    assert "chatter" in err and "chatter" not in out
