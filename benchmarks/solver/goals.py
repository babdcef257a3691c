"""Speed and soundness of the goals beyond the paper's, and the figure of docs/goals.md.

python benchmarks/solver/goals.py [--only speed,random,compare,hidden] [--figure FILE.png]
"""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

import cvxpy as cp
import numpy as np
from cases import NOISE, TARGET_DB, figures, rayleigh, table
from matplotlib.figure import Figure
from peers import SETTINGS

import dfrc
from dfrc import metrics
from dfrc.files.figures import save_figure

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from goal_problems import OBJECTIVES, random_goal, ring
from promise import assert_kept
from reference import Answer, firm_design, program, run

USERS = 4
LINE = dfrc.Scenario()
PANEL = dfrc.Scenario(panel=(4, 8), targets_deg=[(-40, 10), (0, -10), (40, 10)])
CAPS = [{"angle_deg": angle, "power": 1e-4} for angle in (-20, 20)]
#: Each group's first scenario is the yardstick of the others.
GROUPS = [
    {
        **{f"Line of 10, `{name}`": LINE.replace(objective=name) for name in OBJECTIVES},
        "Line of 10, `pattern`, two caps of -40 dB": LINE.replace(caps=CAPS),
    },
    {
        "Line of 32, `pattern`": LINE.replace(antennas=32),
        **{f"4 x 8 panel, `{name}`": PANEL.replace(objective=name) for name in OBJECTIVES[::-1]},
    },
]


def peer(scenario, H, solver):
    """SDR in its smallest form, with the short loss and K x K blocks: the loss and solver time."""
    radar = program(scenario, None, None, None, "radar")
    R, objective = radar.covariance, radar.problem.objective
    if scenario.objective == "pattern":
        terms = scenario.loss.matrices().reshape(-1, R.size).conj()
        objective = cp.Minimize(cp.sum_squares(cp.real(terms @ cp.vec(R, order="C"))))
    basis, factor = (part.conj().T for part in np.linalg.qr(H.conj().T))
    blocks = [cp.Variable((USERS, USERS), hermitian=True) for _ in H]
    rows = [basis @ R @ basis.conj().T == sum(blocks), *(block >> 0 for block in blocks)]
    for k, c in enumerate(factor):
        powers = [cp.real(c @ block @ c.conj()) for block in blocks]
        rows.append((1 + 10 ** (-TARGET_DB / 10)) * powers[k] - sum(powers) >= NOISE)
    problem = cp.Problem(objective, radar.problem.constraints + rows)
    answer = run(problem, R, solver, **SETTINGS[solver])
    return answer.radar_loss and radar.radar_loss(answer.radar_loss), answer.solver_ms


def speed(channels, peers):
    rows = []
    for group in GROUPS:
        antennas = next(iter(group.values())).antennas
        drawn = rayleigh(np.random.default_rng(antennas), channels, USERS, antennas)
        precoders = {name: dfrc.Precoder(scenario) for name, scenario in group.items()}
        # A proof of infeasibility comes sooner than a precoder, and would flatter its goal.
        for precoder in precoders.values():
            drawn = drawn[np.array(precoder.design(drawn, TARGET_DB, NOISE).status) != "infeasible"]
        times, designs = {name: [] for name in group}, {name: [] for name in group}
        # In turns of ten channels, so that a busy host slows every goal alike.
        for turn in np.array_split(drawn, max(1, channels // 10)):
            for name, precoder in precoders.items():
                for H in turn:
                    start = time.perf_counter()
                    designs[name].append(precoder.design(H, TARGET_DB, NOISE))
                    times[name].append(1e3 * (time.perf_counter() - start))
        medians = {name: np.median(each) for name, each in times.items()}
        for name, scenario in group.items():
            for H, design in zip(drawn, designs[name], strict=True):
                assert design.status == "optimal", (name, design.status)
                assert_kept(scenario, H, TARGET_DB, NOISE, "sdr", design)
            ratio = medians[name] / next(iter(medians.values()))
            iterations = np.mean([design.iterations for design in designs[name]])
            row = [name, figures(medians[name]), f"{ratio:.2f}", f"{iterations:.1f}"]
            count = peers if antennas <= 16 else min(peers, 1)
            for solver in SETTINGS if count else ():
                losses, spent = zip(
                    *(peer(scenario, H, solver) for H in drawn[:count]), strict=True
                )
                pairs = zip(losses, designs[name], strict=False)
                same = sum(abs((loss or 0) / own.radar_loss - 1) < 1e-3 for loss, own in pairs)
                ended = [ms for ms in spent if ms]
                row.append(f"{figures(np.median(ended))} ({same}/{count})" if ended else "error")
            rows.append(row)
    header = ["Goal", "Median, ms", "Ratio", "Iterations", "SCS, ms", "Clarabel, ms"]
    print(table(header[: len(rows[0])], rows))


def faults(problem, design, reference):
    """The promises that a design breaks."""
    try:
        assert_kept(*problem, design)
    except AssertionError:
        yield "its entries"
    # Radar alone relaxes SDR, which relaxes ZF: neither may do worse than the next.
    precoder, chain = dfrc.Precoder(problem.scenario), ("radar", "sdr", "zf")
    for method in set(chain) - {problem.method}:
        other = precoder.design(*problem[1:4], method)
        is_looser = chain.index(method) < chain.index(problem.method)
        loose, tight = (other, design) if is_looser else (design, other)
        if tight.status != "optimal" or loose.status == "failed":
            continue
        room = 2e-5 * abs(tight.radar_loss) + 4e-12 * problem.scenario.total_power**2
        if loose.status == "infeasible" or loose.radar_loss > tight.radar_loss + room:
            yield f"the order of {problem.method} and {method}"
    if reference.status != "undecided" and design.status != "failed":
        expected = reference.radar_loss
        if design.status != reference.status:
            yield "CVXPY's status"
        elif expected and abs(design.radar_loss - expected) > 1e-4 * abs(expected) + 1e-8:
            yield "CVXPY's loss"


def random(problems, references):
    counts = {objective: Counter() for objective in OBJECTIVES}
    for seed in range(problems):
        problem = random_goal(seed)
        design = dfrc.Precoder(problem.scenario).design(*problem[1:])
        expected = Answer("undecided")
        if references and problem.scenario.antennas <= 8:
            expected, references = firm_design(*problem), references - 1
        broken = list(faults(problem, design, expected))
        if broken or design.status == "failed":
            print(f"random_goal({seed}): {design.status}", *broken, sep="; ", file=sys.stderr)
        tally = counts[problem.scenario.objective]
        tally.update([design.status], broken=bool(broken), compared=expected.status != "undecided")
    columns = ("optimal", "infeasible", "failed", "broken", "compared")
    counts["all"] = sum(counts.values(), Counter())
    rows = [[name, *(tally[column] for column in columns)] for name, tally in counts.items()]
    print(table(["Objective", *columns[:3], "Broken promises", "Also solved in CVXPY"], rows))


def compare(path):
    """The four objectives on one channel."""
    scenario = dfrc.Scenario(targets_deg=(-40, 0, 55))
    H = rayleigh(np.random.default_rng(2), USERS, scenario.antennas)
    figure, rows = Figure(figsize=(7.5, 3.8), layout="constrained"), []
    axes = figure.subplots()
    for angle in scenario.targets_deg:
        axes.axvline(angle, color="0.85", linewidth=3)
    for name, style in zip(OBJECTIVES, ("-", "--", "-.", ":"), strict=True):
        R = dfrc.Precoder(scenario.replace(objective=name)).design(H, TARGET_DB, NOISE).covariance
        axes.plot(scenario.grid, metrics.beam_pattern(R, scenario), style, label=name)
        gains, bound = metrics.target_gain(R, scenario), metrics.crb(R, scenario).max()
        levels = (f"{10 * np.log10(gain):.2f}" for gain in (gains.sum(), gains.min()))
        loss = metrics.radar_loss(R, scenario)
        rows.append([f"`{name}`", f"{loss:.3f}", *levels, f"{np.degrees(bound**0.5):.2f}"])
    axes.set(xlabel="Angle (degrees)", ylabel="Power (linear)", xlim=(-90, 90), ylim=(0, None))
    axes.set_xticks(range(-90, 91, 30))
    axes.legend(loc="upper left", fontsize="small")
    header = ["Objective", "Pattern's loss", "Total gain, dB", "Worst gain, dB"]
    print(table([*header, "Root of the worst bound, degrees"], rows))
    if path:
        save_figure(figure, path, dpi=110)


def hidden():
    """The weakest target's gain where an array can hide its power, and with each cure."""
    arrays = {
        "4 x 8 panel": {"panel": (4, 8), "targets_deg": [(-30, 20), (40, 10)]},
        "Ring of 12": {"elements_wavelengths": ring(12), "targets_deg": [-30, 120]},
    }
    rows = []
    for name, fields in arrays.items():
        rows.append([name])
        for cure in ({}, {"hidden_weight": 1}, {"objective": "worst_gain"}):
            scenario = dfrc.Scenario(beam_width_deg=20, **fields, **cure)
            R = dfrc.Precoder(scenario).design(method="radar").covariance
            rows[-1].append(f"{10 * np.log10(metrics.target_gain(R, scenario).min()):.1f} dB")
    print(table(["Array", "`pattern`", "With `hidden_weight = 1`", "`worst_gain`"], rows))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", default="speed,random,compare,hidden", help="which of the tables to print")
    add("--channels", type=int, default=100, help="timed for each goal")
    add("--peers", type=int, default=5, help="of those for SCS and Clarabel; 1 at 32 antennas")
    add("--problems", type=int, default=10_000, help="random ones")
    add("--references", type=int, default=300, help="of those, up to 8 antennas, also for CVXPY")
    add("--figure", metavar="FILE", help="draw the comparison")
    args = parser.parse_args()
    parts = {
        "speed": lambda: speed(args.channels, args.peers),
        "random": lambda: random(args.problems, args.references),
        "compare": lambda: compare(args.figure),
        "hidden": hidden,
    }
    if unknown := set(args.only.split(",")) - set(parts):
        parser.error(f"--only takes {', '.join(parts)}; not {', '.join(unknown)}")
    for name in args.only.split(","):
        parts[name]()


if __name__ == "__main__":
    main()
