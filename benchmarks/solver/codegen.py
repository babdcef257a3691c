"""Generated solvers and exports.

python benchmarks/solver/codegen.py [--only speed,memory,builds,exports]

Prints Markdown tables. Every answer is checked, and builds go to a temporary cache. `exports` needs
CMake, arm-linux-gnueabihf-gcc and qemu-arm. Run it on a quiet machine; it takes five minutes.
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from cases import NOISE, Case, figures, make_cases, table, timed, timed_designs
from peers import agrees, paper_design
from threadpoolctl import threadpool_limits

import dfrc
from dfrc.core import checks
from dfrc_codegen import GeneratedSolver
from dfrc_codegen.export import export_native

CHANNELS, PEER_CHANNELS, SOLVES = 100, 8, 5000
BUILDS = ((10, 4), (4, 2), (16, 4), (32, 8))
EXPORTS = (("native", 2, 2), ("native", 4, 2), ("native", 10, 4), ("native", 32, 8))
EXPORTS += (("cvxpygen", 10, 4),)

# Stands between an export's example and its solver. It fills the stack with a pattern and sees how
# much of that a solve overwrites, and reads the heap's size whenever the solver asks for the time.
PROBE = r"""
#include <malloc.h>
#include <stdio.h>
#include "precoder.h"
#define DEPTH (1 << 20)
static size_t heap;
static size_t heap_now(void) { return mallinfo2().uordblks + mallinfo2().hblkhd; }
static int watch(void *unused) { return heap = heap_now() > heap ? heap_now() : heap, 0; }
__attribute__((noinline)) static int sweep(int fill) {
    volatile unsigned char stack[DEPTH];
    int clean = 0;
    for (int i = 0; fill && i < DEPTH; i++) stack[i] = 0xa5;
    while (clean < DEPTH && stack[clean] == 0xa5) clean++;
    return DEPTH - clean;
}
dfrc_status __real_dfrc_precoder_solve(const dfrc_request *, dfrc_design *);
dfrc_status __wrap_dfrc_precoder_solve(const dfrc_request *request, dfrc_design *design) {
    dfrc_request watched = *request;
    const size_t before = heap = heap_now();
    watched.expired = watch;
    sweep(1);
    const dfrc_status status = __real_dfrc_precoder_solve(&watched, design);
    printf("%d %zu\n", sweep(0), heap - before);
    return status;
}
"""


def generated(cases: list[Case]) -> tuple[np.ndarray, list[dfrc.Design]]:
    first = cases[0]
    GeneratedSolver().build(len(first.H), first.method, first.scenario)
    precoder = dfrc.Precoder(first.scenario, "cvxpygen")
    precoder.design(first.H, first.sinr_db, NOISE, first.method)
    return timed(cases, lambda case: precoder.design(case.H, case.sinr_db, NOISE, case.method))


def builds() -> str:
    rows = []
    for antennas, users in BUILDS:
        cases, start = make_cases(antennas, users, "sdr", "feasible", 10), time.perf_counter()
        GeneratedSolver().build(users, "sdr", cases[0].scenario)
        seconds = time.perf_counter() - start
        rows.append(
            [f"{antennas}, {users}", f"{seconds:.1f}", figures(np.median(generated(cases)[0]))]
        )
    return table(["M, K", "SDR build, s", "Median solve, ms"], rows)


def speed() -> str:
    """The ratio is to the faster of CVXPY's two solvers, each at its default accuracy."""
    rows = []
    for method in ("sdr", "zf"):
        cases = make_cases(10, 4, method, "feasible", CHANNELS)
        times, designs = generated(cases)
        kernel_times, exact = timed_designs(cases)
        error = max(
            abs(a.radar_loss / b.radar_loss - 1) for a, b in zip(designs, exact, strict=True)
        )
        assert error < 1e-3
        row = [method.upper(), *map(figures, [np.median(kernel_times), np.median(times)])]
        row += [figures(times.max()), f"{error:.0e}"]
        medians = []
        for solver in ("SCS", "CLARABEL"):
            spent, agreed = [], 0
            for case, design in zip(cases[:PEER_CHANNELS], designs, strict=False):
                start = time.perf_counter()
                answer = paper_design(case.scenario, case.H, case.sinr_db, NOISE, method, solver)
                spent.append(1e3 * (time.perf_counter() - start))
                agreed += agrees(answer, design)
            medians.append(np.median(spent))
            row.append(f"{figures(medians[-1])} ({agreed}/{PEER_CHANNELS})")
        rows.append([*row, f"{min(medians) / np.median(times[:PEER_CHANNELS]):.0f}"])
    header = ["Method", "`native`", "`cvxpygen`", "Its worst", "Its worst loss error"]
    return table([*header, "CVXPY, SCS", "CVXPY, Clarabel", "Speed-up"], rows)


def memory() -> str:
    rows, process = [], psutil.Process()
    for method in ("sdr", "zf"):
        cases = make_cases(10, 4, method, "feasible", 45)
        cases += make_cases(10, 4, method, "infeasible", 5)
        generated(cases)
        before = process.memory_info().rss
        for _ in range(SOLVES // len(cases)):
            generated(cases)
        rows.append([method.upper(), f"{(process.memory_info().rss - before) / 1e6:.2f}"])
    return table(["Method", f"Growth over {SOLVES} solves, MB"], rows)


def _run(folder: Path, command: str) -> str:
    return subprocess.check_output(command.split(), cwd=folder, text=True)


def _measure(folder: Path) -> list[int]:
    """Bytes of code and constants, static RAM, stack and heap on a Cortex-A9."""
    _run(folder, "cmake -S . -B arm -DCMAKE_TOOLCHAIN_FILE=cortex-a9.cmake")
    _run(folder, "cmake --build arm")
    sizes = _run(folder, "arm-linux-gnueabihf-size -t arm/libdfrc_precoder.a")
    text, data, bss = map(int, sizes.splitlines()[-1].split()[:3])
    (folder / "probe.c").write_text(PROBE)
    _run(
        folder,
        "arm-linux-gnueabihf-gcc -static -Ikernel/include -Wl,--wrap=dfrc_precoder_solve "
        "example.c probe.c arm/libdfrc_precoder.a -lm -o probe",
    )
    stack, heap = map(int, _run(folder, "qemu-arm -cpu cortex-a9 probe").split()[:2])
    return [text, data + bss, stack, heap]


def exports() -> str:
    rows = []
    for solver, antennas, users in EXPORTS:
        scenario = dfrc.Scenario(antennas=antennas)
        with tempfile.TemporaryDirectory() as name:
            if solver == "native":
                export_native(Path(name), scenario, "sdr", users)
            else:
                GeneratedSolver().export(name, users, "sdr", scenario)
            sizes = [f"{size / 1e3:.0f}" for size in _measure(Path(name))]
        rows.append([f"`{solver}`", f"{antennas}, {users}", *sizes])
    return "Sizes in kB.\n\n" + table(
        ["Solver", "M, K", "Code and constants", "Static RAM", "Stack", "Heap"], rows
    )


def main() -> None:
    parts = {part.__name__: part for part in (builds, speed, memory, exports)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default=",".join(parts))
    names = parser.parse_args().only.split(",")
    chosen = [checks.choice("--only", name, tuple(parts)) for name in names]
    with tempfile.TemporaryDirectory() as cache, threadpool_limits(1):
        os.environ["DFRC_CACHE_DIR"] = cache
        for name in parts:
            if name in chosen:
                print(parts[name](), flush=True)


if __name__ == "__main__":
    main()
