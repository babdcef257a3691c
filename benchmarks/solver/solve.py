"""The solver benchmark: python benchmarks/solver/solve.py [--only speedup,realtime,peers,growth]

Prints Markdown tables. Every answer is checked. Run it on a quiet machine; it takes five minutes.
"""

import argparse
import multiprocessing
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
from cases import KINDS, NOISE, Case, figures, make_cases, table, timed_designs
from flops import iteration_flops, peak_gflops
from threadpoolctl import threadpool_limits

from dfrc.core import checks
from dfrc.files.figures import claim_figure, save_figure

SIZES = ((4, 2), (10, 4), (16, 4), (32, 8), (64, 8))
PARTS = ("speedup", "realtime", "peers", "growth")
CHANNELS = 20
#: A peer stops taking channels after the first time, and a single solve is cut off at the second.
BUDGET_S, CUT_OFF_S = 1.5, 8

Medians = dict[tuple[str, str], dict[int, float]]


def _serve(peer: Callable, cases: list[Case], pipe: Connection) -> None:
    for case in cases:
        pipe.send(peer(case.scenario, case.H, case.sinr_db, NOISE, case.method))


def _ask(peer: Callable, cases: list[Case]) -> list:
    """The answers that a peer gives in time, from a process that can be stopped."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(peer, cases, theirs))
    process.start()
    answers, end = [], time.monotonic() + BUDGET_S
    while len(answers) < len(cases) and time.monotonic() < end and ours.poll(CUT_OFF_S):
        answers.append(ours.recv())
    process.kill()
    process.join()
    return answers


def beside_peers() -> Medians:
    import peers

    solvers = {
        "SCS": peers.smallest_form,
        "Clarabel": partial(peers.smallest_form, solver="CLARABEL"),
        "CVXPY, paper's form": peers.paper_form,
    }
    peak, rows, medians = peak_gflops(), [], {}
    for method in ("sdr", "zf"):
        for kind in KINDS:
            cut = set()
            for antennas, users in SIZES:
                cases = make_cases(antennas, users, method, kind, CHANNELS)
                times, designs = timed_designs(cases * (25 if antennas <= 16 else 5))
                iterations = np.array([design.iterations for design in designs])
                flops = iteration_flops(cases[0].scenario, users, method) * iterations.sum()
                rate = flops / times.sum() / 1e6
                row = [method.upper(), kind, f"{antennas}, {users}"]
                row += [figures(t) for t in np.quantile(times, [0.5, 0.99, 1])]
                row += [f"{iterations.mean():.1f}", f"{rate:.0f} ({rate / peak:.0%})"]
                found = {"dfrc": np.median(times)}
                for name, peer in solvers.items():
                    if kind != "feasible":
                        row.append("")
                        continue
                    answers = [] if name in cut else _ask(peer, cases)
                    if not answers:
                        cut.add(name)
                        row.append("cut off")
                        continue
                    # A solver that stops with an error reports no time.
                    spent = [answer.solver_ms for answer in answers if answer.solver_ms]
                    if spent:
                        found[name] = np.median(spent)
                    agreed = sum(map(peers.agrees, answers, designs))
                    shown = figures(found[name]) if spent else "error"
                    row.append(f"{shown} ({agreed}/{len(answers)})")
                rows.append(row)
                for name, median in found.items() if kind == "feasible" else ():
                    medians.setdefault((method, name), {})[antennas] = median
    header = ["Method", "Case", "M, K", "Median", "p99", "Worst", "Iterations", "Gflop/s (of peak)"]
    print(f"Times in ms. Measured peak: {peak:.0f} Gflop/s.\n")
    print(table([*header, *solvers], rows), flush=True)
    return medians


def _grow(antennas: int, users: int) -> str:
    with threadpool_limits(1):
        times, _ = timed_designs(make_cases(antennas, users, "sdr", "feasible", 5))
    peak_kb = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return f"{figures(np.median(times))} ms, {int(peak_kb) / 1e3:.0f} MB"


def growth() -> None:
    """Each size in a process of its own, whose peak resident memory includes Python's."""
    users, rows = (2, 4, 8, 16, 32), []
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for m in (8, 16, 32, 64, 128):
            rows.append(
                [m] + [pool.submit(_grow, m, k).result() if 2 * k <= m else "" for k in users]
            )
    print(table(["M", *(f"K={k}" for k in users)], rows), flush=True)


def plot(medians: Medians, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    panels = dict(zip(("sdr", "zf"), figure.subplots(1, 2, sharey=True), strict=True))
    for (method, name), times in medians.items():
        panels[method].loglog(list(times), list(times.values()), "o-", label=name)
    for method, axes in panels.items():
        axes.axhline(0.25, color="0.4", linestyle=":", label="250 us")
        axes.set_xticks([m for m, _ in SIZES], [f"{m}, {k}" for m, k in SIZES])
        axes.set_xticks([], minor=True)
        axes.set(title=f"{method.upper()}, 12 dB", xlabel="Antennas, users")
        axes.grid(alpha=0.3)
    panels["sdr"].set_ylabel("Median time (ms)")
    figure.legend(*panels["sdr"].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    save_figure(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default=",".join(PARTS))
    parser.add_argument("--plot", type=claim_figure, default="out/performance.png")
    parser.add_argument("--band", type=Path, help="a .npy of drops x blocks x users x antennas")
    args = parser.parse_args()
    parts = [checks.choice("--only", part, PARTS) for part in args.only.split(",")]
    if "speedup" in parts:
        import speedup

        print(table(speedup.HEADER, speedup.rows(args.band)), flush=True)
    with threadpool_limits(1):
        if "realtime" in parts:
            import realtime

            print(table(["Case", "Ratio, same run"], realtime.rows()), flush=True)
        if "peers" in parts:
            plot(beside_peers(), args.plot)
    if "growth" in parts:
        growth()


if __name__ == "__main__":
    main()
