"""Ratios within this release, and to SCS, for the solver benchmark: M=10, K=4, 12 dB."""

import time
from collections.abc import Callable, Iterator

import numpy as np
import peers
from cases import NOISE, TARGET_DB, Case, check, make_cases, timed, timed_designs

import dfrc
from dfrc.core.arrays import Real
from dfrc.solving import native

Row = tuple[str, str]
ROUNDS = 20


def _medians(*runs: Callable[[], Real]) -> list[float]:
    """The runs take turns, so that a drift in the machine's speed meets them all alike."""
    rounds = [[run() for run in runs] for _ in range(ROUNDS)]
    return [float(np.median(np.concatenate(times))) for times in zip(*rounds, strict=True)]


def _beside(label: str, run: Callable[[], Real], cold: list[Case]) -> Row:
    ours, base = _medians(run, lambda: timed_designs(cold)[0])
    return label, f"{ours / base:.2f} cold solves"


def _cold(method: str) -> Row:
    cases = make_cases(10, 4, method, "feasible", 200)
    ours, theirs = [], []
    for first in range(0, len(cases), 20):
        part = cases[first : first + 20]
        times, designs = timed_designs(part * 10)
        ours.append(times)
        for case, design in zip(part, designs, strict=False):
            answer = peers.smallest_form(case.scenario, case.H, case.sinr_db, NOISE, method)
            assert peers.agrees(answer, design)
            theirs.append(answer.solver_ms)
    scs = np.median(theirs)
    return (
        f"Cold {method.upper()}",
        f"{scs / np.median(ours):.0f} times faster than SCS ({scs:.1f} ms)",
    )


def _new_beams(cold: list[Case]) -> Row:
    generator, precoder = np.random.default_rng(2), dfrc.Precoder()

    def run() -> Real:
        targets = iter((generator.uniform(-8, 8, (len(cold), 3)) + np.array([-40, 0, 40])).tolist())

        def call(case: Case) -> dfrc.Design:
            scenario = dfrc.Scenario(targets_deg=next(targets))
            return precoder.design(case.H, case.sinr_db, NOISE, scenario=scenario)

        return timed(cold, call)[0]

    return _beside("New target directions, and their solve", run, cold)


def _batch(cold: list[Case], label: str, **options: object) -> Row:
    channels, busy = np.stack([case.H for case in cold]), {1: [], 2: []}

    def run(threads: int) -> Real:
        precoder = dfrc.Precoder(cold[0].scenario, threads=threads)
        start = time.perf_counter()
        batch = precoder.design(channels, TARGET_DB, NOISE, **options)
        elapsed = time.perf_counter() - start
        for case, design in zip(cold, batch, strict=True):
            check(case, design)
        busy[threads].append(batch.solve_ms.sum() / (1e3 * elapsed * threads))
        return np.array([1e3 * elapsed])

    one, two = _medians(*(lambda n=n: np.concatenate([run(n) for _ in range(4)]) for n in (1, 2)))
    return (
        f"Batch of {len(cold)}{label}, two threads",
        f"{one / two:.2f} times faster than one; threads solving {np.median(busy[2]):.0%} of it",
    )


def _on_path(path: str, cold: list[Case]) -> Real:
    native.use_path(path)
    try:
        return timed_designs(cold)[0]
    finally:
        native.use_path("auto")


def rows() -> Iterator[Row]:
    yield _cold("sdr")
    yield _cold("zf")
    cold = make_cases(10, 4, "sdr", "feasible", 256)
    yield _new_beams(cold)
    yield _batch(cold, "")
    yield _batch(cold, " with margins", channel_error_power=1e-3)
    for path in native.available_paths():
        yield _beside(f"Cold SDR on the {path} path", lambda p=path: _on_path(p, cold), cold)
