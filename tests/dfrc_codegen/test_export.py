"""Exports, built by CMake outside the project and run on the host and on emulated ARM boards."""

import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import dfrc
from channels import KNOWN_ANSWERS, rayleigh
from dfrc import metrics
from dfrc.cli import main
from dfrc_codegen import GeneratedSolver
from promise import assert_kept, assert_promise

ROOT = Path(__file__).parents[2]
PAPER = dfrc.Scenario()
BOARDS = {
    "cortex-a9": ("arm-linux-gnueabihf", ["qemu-arm", "-cpu", "cortex-a9"]),
    "aarch64": ("aarch64-linux-gnu", ["qemu-aarch64", "-cpu", "cortex-a53"]),
}
GOAL = """
panel = [2, 3]
targets_deg = [[-20, 5], [30, -10]]
objective = "crb"
power_constraint = "per_group"
antenna_groups = [0, 0, 0, 5, 5, 5]
caps = [{angle_deg = [60, 0], power = 0.01}]
floors = [{vector = {real = [1, 0, 0, 0, 0, 0], imag = [0, 1, 0, 0, 0, 0]}, power = 0.5}]
"""
AFTER_BAD_INPUT = """
#include "precoder.h"
enum { M = DFRC_PRECODER_ANTENNAS, K = DFRC_PRECODER_USERS, TALL = 2 * M * K, SQUARE = 2 * M * M };
static double H[K][M][2], targets[K], noise[K], out[TALL + 2 * SQUARE + K];
int main(void) {
    dfrc_request request = {.users = K, .channel = **H, .sinr_db = targets, .noise_power = noise};
    dfrc_design design = {.w_comm = out, .w_radar = out + TALL, .covariance = out + TALL + SQUARE,
                          .sinr_db = out + TALL + 2 * SQUARE};
#ifdef __aarch64__
    request.path = DFRC_PATH_NEON;
#endif
    for (int k = 0; k < K; k++) H[k][k][0] = 1, noise[k] = 0.01;
    if (dfrc_precoder_solve(&request, &design) != DFRC_OPTIMAL || out[0] == 0) return 1;
    noise[0] = -1;
    if (dfrc_precoder_solve(&request, &design) != DFRC_BAD_INPUT || design.has_precoder) return 2;
    for (size_t i = 0; i < sizeof out / sizeof *out; i++)
        if (out[i] != 0) return 3;
    return dfrc_precoder_solve(NULL, &design) != DFRC_BAD_INPUT;
}
"""


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def export(tmp_path, *options):
    """Moved after it is written, so that it can depend on no path."""
    assert main(["codegen", "--export", str(tmp_path / "first"), *options]) == 0
    folder = (tmp_path / "first").rename(tmp_path / "an export")
    for path in filter(Path.is_file, folder.rglob("*")):
        assert str(ROOT) not in path.read_text(errors="replace")
    return folder


def compile_project(folder, *options):
    run("cmake", "-S", folder, "-B", folder / "build", "-DDFRC_WERROR=ON", *options)
    run("cmake", "--build", folder / "build")
    return folder / "build" / "example"


def ask(command, folder, H, sinr_db, noise):
    np.savetxt(folder / "input", [sinr_db, noise, *H.astype(complex).ravel().view(float)])
    done = subprocess.run([*command, folder / "input"], capture_output=True, text=True)
    answer = json.loads(done.stdout)
    assert not done.stderr
    assert done.returncode == (answer["status"] != "optimal")
    if "w_comm" in answer:
        for name in ("w_comm", "w_radar"):
            answer[name] = np.array(answer[name]["real"]) + 1j * np.array(answer[name]["imag"])
        W = np.hstack([answer["w_comm"], answer["w_radar"]])
        answer |= {"covariance": W @ W.conj().T, "sinr_db": np.array(answer["sinr_db"])}
    return dfrc.Design(**answer)


def assert_known_answers(command, folder, method, tolerance):
    assert json.loads(run(*command))["status"] == "optimal"
    for name, H, sinr_db, noise, *losses in (row for row in KNOWN_ANSWERS if len(row[1]) == 4):
        design, loss = ask(command, folder, H, sinr_db, noise), losses[method == "zf"]
        assert design.status == ("infeasible" if loss is None else "optimal"), name
        if loss is not None:
            assert metrics.radar_loss(design.covariance, PAPER) == pytest.approx(loss, tolerance)
            assert_promise(PAPER, H, sinr_db, noise, design)


def assert_bad_input_leaves_zeros(folder, *emulator):
    (folder / "example.c").write_text(AFTER_BAD_INPUT)
    run(*emulator, compile_project(folder))


def test_the_generated_export(tmp_path):
    folder = export(tmp_path, "--users", "4", "--method", "sdr")
    assert "CVXPYgen" in (folder / "generated" / "cpg_solve.c").read_text()
    licences = re.findall(r"`(\S*LICENSE\S*)`", (folder / "README.md").read_text())
    assert len(licences) == 5
    assert all((folder / name).stat().st_size > 500 for name in licences)
    example = compile_project(folder)
    assert_known_answers([example], folder, "sdr", 1e-3)
    refused = subprocess.run([example, "--channel-error-power", "1e-3"], capture_output=True)
    assert refused.returncode == 2 and b"native solver" in refused.stderr
    assert_bad_input_leaves_zeros(folder)


@pytest.mark.parametrize("board", BOARDS)
def test_the_native_export_on_arm(tmp_path, board):
    triplet, emulator = BOARDS[board]
    folder = export(tmp_path, "--users", "4", "--method", "sdr", "--solver", "native")
    assert (folder / "LICENSE").read_text() == (ROOT / "LICENSE").read_text()
    example = compile_project(folder, f"-DCMAKE_TOOLCHAIN_FILE={board}.cmake")
    assert_known_answers([*emulator, example], folder, "sdr", 1e-5)

    H, margins = rayleigh(4, 2), ["--channel-error-power", "1e-3", "--outage", "0.1"]
    design = ask([*emulator, example, *margins], folder, H, 12, 0.01)
    assert_promise(PAPER, H, 12, 0.01, design)
    errors = np.random.default_rng(0).normal(0, np.sqrt(1e-3 / 2), (4000, 4, 20)).view(complex)
    achieved = [metrics.sinr_db(H + e, design.w_comm, design.w_radar, 0.01) for e in errors]
    assert 0.05 < max(design.outage) <= 0.1
    np.testing.assert_allclose((np.array(achieved) < 12).mean(axis=0), design.outage, atol=0.02)
    assert_bad_input_leaves_zeros(folder, *emulator)

    symbols = run(f"{triplet}-nm", "-uj", example.with_name("libdfrc_precoder.a")).split()
    needed = {name for name in symbols if not name.startswith(("dfrc_", "_")) and ":" not in name}
    maths = {"cos", "erfc", "exp", "fmax", "fmin", "hypot", "log", "log10", "pow", "sin", "sqrt"}
    maths.add("sincos")
    assert needed and needed <= {"memcpy", "memmove", "memset", "ceil", "floor", *maths}


def test_the_native_export_holds_its_scenario(tmp_path):
    (tmp_path / "s.toml").write_text(
        "positions_wavelengths = [0, 0.4, 1.1, 1.5, 2.3]\ntargets_deg = [-20, 35]\n"
        'total_power = 250.0\npower_constraint = "total"\n'
    )
    options = ("--users", "2", "--method", "zf", "--solver", "native")
    folder = export(tmp_path, *options, "--scenario", str(tmp_path / "s.toml"))
    scenario, H = dfrc.Scenario.from_toml(tmp_path / "s.toml"), rayleigh(2, 1, 5)
    assert dfrc.Scenario.from_toml(folder / "scenario.toml") == scenario
    example = compile_project(folder)
    design = ask([example], folder, H, 15, 2.0)
    expected = dfrc.Precoder(scenario).design(H, 15, 2.0, "zf")
    assert design.radar_loss == pytest.approx(expected.radar_loss, rel=1e-5)
    assert_promise(scenario, H, 15, 2.0, design)

    for words in (["--outage", "0.7"], ["--outage", "0"], ["--outage"], ["--sinr-db", "3"], "ab"):
        assert subprocess.run([example, *words], capture_output=True).returncode == 2
    for text in ("12 0.01 1", "12 nan" + " 1" * 20, "12 -1" + " 1" * 20, "1 " * 23):
        (folder / "input").write_text(text)
        done = subprocess.run([example, folder / "input"], capture_output=True, text=True)
        assert (done.returncode, done.stdout) == (2, "") and "must" in done.stderr


@pytest.mark.parametrize(("solver", "tolerance"), [("native", 2e-5), ("cvxpygen", 1e-3)])
def test_an_export_holds_its_goal(tmp_path, solver, tolerance):
    (tmp_path / "s.toml").write_text(GOAL)
    scenario, H = dfrc.Scenario.from_toml(tmp_path / "s.toml"), rayleigh(2, 1, 6)
    options = ("--users", "2", "--solver", solver, "--scenario", str(tmp_path / "s.toml"))
    folder = export(tmp_path, *options)
    assert dfrc.Scenario.from_toml(folder / "scenario.toml") == scenario
    design = ask([compile_project(folder, "-DCMAKE_BUILD_TYPE=None")], folder, H, 6, 0.01)
    expected = dfrc.Precoder(scenario).design(H, 6, 0.01).radar_loss
    assert design.radar_loss == pytest.approx(expected, rel=tolerance)
    assert_kept(scenario, H, 6, 0.01, "sdr", design)


def test_an_exported_hook_under_the_leak_sanitizer(tmp_path):
    hook = ROOT / "examples" / "protected_direction.py"
    folder = export(tmp_path, "--users", "2", "--method", "zf", "--constraints", str(hook))
    flags = "-DCMAKE_C_FLAGS=-fsanitize=leak"
    example, H = compile_project(folder, "-DCMAKE_BUILD_TYPE=Debug", flags), rayleigh(2, 2)
    design = ask([example], folder, H, 12, 0.01)
    assert_promise(PAPER, H, 12, 0.01, design)
    sent = metrics.beam_pattern(design.covariance, PAPER, [19, 20, 21])
    assert 10 * np.log10(sent.max()) == pytest.approx(-40, abs=0.5)


def test_the_manuals_program_in_a_larger_project(tmp_path):
    manual = (ROOT / "docs" / "embedded.md").read_text()
    for language, name in (("c", "main.c"), ("cmake", "CMakeLists.txt")):
        (tmp_path / name).write_text(re.search(f"(?s)```{language}\n(.*?)```", manual)[1])
    export(tmp_path, "--users", "4", "--solver", "native").rename(tmp_path / "precoder")
    program = compile_project(tmp_path).with_name("main")
    found = [re.search(r"loss (\S+), (\d+) iter", line) for line in run(program).splitlines()]
    for step, each in enumerate(found):
        H = PAPER.steering([-20 + 0.1 * step, 25]).conj()
        expected = dfrc.Precoder(PAPER).design(H, 12, 0.01).radar_loss
        assert float(each[1]) == pytest.approx(expected, rel=2e-5)
    assert int(found[-1][2]) < int(found[0][2])


def test_an_empty_folder_is_filled_in_place(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["codegen", "--method", "radar", "--solver", "native", "--export", "."]) == 0
    assert Path("CMakeLists.txt").is_file()
    assert not list(tmp_path.glob(".*"))


def test_an_interrupted_export_leaves_nothing(tmp_path):
    def interrupt(program):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        GeneratedSolver(interrupt).export(tmp_path / "new", 2)
    assert not list(tmp_path.iterdir())
