"""Status and loss against the release's: python benchmarks/solver/agreement.py [--count 100000]"""

import argparse
import sys
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
from cases import table
from released import Designer

import dfrc

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from problems import awkward_channel
from promise import assert_promise

AT_ONCE = 250


@cache
def _scenario(antennas: int, kind: int) -> tuple[dict, dfrc.Scenario]:
    g = np.random.default_rng([antennas, kind])
    fields = {"antennas": antennas, "grid_deg": list(range(-90, 91))}
    if kind:
        fields["targets_deg"] = g.uniform(-80, 80, g.integers(1, 5)).tolist()
        fields["power_constraint"] = ("per_antenna", "total")[kind % 2]
        fields["spacing"] = g.uniform(0.3, 0.9)
    if kind > 3:
        fields["positions_wavelengths"] = np.cumsum(g.uniform(0.3, 1, antennas)).tolist()
    return fields, dfrc.Scenario(**fields)


def problem(seed: int) -> tuple[dfrc.Scenario, tuple[dict, tuple, dict]]:
    """M of 2 to 32, small ones more often; any K; awkward users; -15 to 80 dB; either method."""
    g = np.random.default_rng(seed)
    antennas = int(2 * 16.5 ** g.random())
    users = int(g.integers(1, antennas + 1))
    fields, scenario = _scenario(antennas, int(g.integers(6)))
    kind, H = awkward_channel(g, seed, scenario, users, near_far_decades=3)
    top = g.uniform(-15, 3 if kind == "identical" and g.random() < 0.7 else 80)
    sinr_db = top if g.random() < 0.5 else g.uniform(-15, top, users)
    weakest = (np.abs(H) ** 2).mean(axis=1).min()
    noise = weakest * 10 ** (g.uniform(-35, 0) / 10 - top / 10) / users
    return scenario, (fields, (H, sinr_db, noise, ("sdr", "zf")[seed % 2]), {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=0)
    args = parser.parse_args()
    outcomes, examples = Counter(), {}
    with Designer(released=False) as ours, Designer(released=True) as theirs:
        for first in range(args.first, args.first + args.count, AT_ONCE):
            seeds = range(first, min(first + AT_ONCE, args.first + args.count))
            scenarios, calls = zip(*map(problem, seeds), strict=True)
            ours.ask(calls)
            theirs.ask(calls)
            for seed, scenario, call, (_, new), (_, old) in zip(
                seeds, scenarios, calls, ours.answers(), theirs.answers(), strict=True
            ):
                status = new.status
                if status == "optimal":
                    assert_promise(scenario, *call[1][:3], new)
                if status == old.status == "optimal":
                    # Each is within 1e-5 of the optimum, or 1e-12 of the total power's square.
                    room = 2e-5 * old.radar_loss + 4e-12
                    status += ", another loss" * (abs(new.radar_loss - old.radar_loss) > room)
                key = call[1][3], old.status, status
                outcomes[key] += 1
                examples.setdefault(key, []).append(seed)
    rows = [[*key, n, examples[key][:8] if key[1] != key[2] else ""] for key, n in outcomes.items()]
    print(table(["Method", "Released", "Now", "Problems", "First seeds"], sorted(rows)))


if __name__ == "__main__":
    main()
