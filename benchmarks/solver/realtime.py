"""The real-time figures of the solver benchmark: M=10, K=4, 12 dB."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import peers
from cases import NOISE, TARGET_DB, Case, check, make_cases, rayleigh, timed, timed_designs

import dfrc
from dfrc.core.arrays import Real
from dfrc.solving import native

Row = tuple[str, str, str]
ROUNDS = 20
CORRELATION = 0.999


def _medians(*runs: Callable[[], Real]) -> list[float]:
    """The runs take turns, so that a drift in the machine's speed meets them all alike."""
    rounds = [[run() for run in runs] for _ in range(ROUNDS)]
    return [float(np.median(np.concatenate(times))) for times in zip(*rounds, strict=True)]


def _beside(label: str, run: Callable[[], Real], cold: list[Case]) -> Row:
    ours, base = _medians(run, lambda: timed_designs(cold)[0])
    return label, f"{1e3 * ours:.0f} us", f"{ours / base:.2f} cold solves"


def _cold(method: str) -> Iterator[Row]:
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
    median, p99, scs = np.median(ours), np.quantile(ours, 0.99), np.median(theirs)
    name = method.upper()
    yield (
        f"Cold {name}",
        f"{1e3 * median:.0f} us",
        f"{scs / median:.0f} times faster than SCS ({scs:.1f} ms)",
    )
    yield f"Cold {name}, p99", f"{1e3 * p99:.0f} us", f"{p99 / median:.2f} medians"


def _tracking(cold: list[Case]) -> Row:
    generator = np.random.default_rng(1)
    walks = []
    for case in cold[:40]:
        walk = [case]
        for _ in range(25):
            step = np.sqrt(1 - CORRELATION**2) * rayleigh(generator, *case.H.shape)
            walk.append(replace(case, H=CORRELATION * walk[-1].H + step))
        walks.append(walk)

    def run(tracking: bool) -> Real:
        return np.concatenate([timed_designs(walk, tracking)[0][1:] for walk in walks])

    warm, base = _medians(lambda: run(True), lambda: run(False))
    label = f"Tracking at correlation {CORRELATION}"
    return label, f"{1e3 * warm:.0f} us", f"{base / warm:.2f} times faster than cold"


def _new_beams(cold: list[Case]) -> Row:
    generator, precoder = np.random.default_rng(2), dfrc.Precoder()

    def run() -> Real:
        targets = iter((generator.uniform(-8, 8, (len(cold), 3)) + np.array([-40, 0, 40])).tolist())

        def call(case: Case) -> dfrc.Design:
            scenario = dfrc.Scenario(targets_deg=next(targets))
            return precoder.design(case.H, case.sinr_db, NOISE, scenario=scenario)

        return timed(cold, call)[0]

    return _beside("New target directions, and their solve", run, cold)


def _batch(cold: list[Case]) -> Row:
    channels, busy = np.stack([case.H for case in cold]), {1: [], 2: []}

    def run(threads: int) -> Real:
        precoder = dfrc.Precoder(cold[0].scenario, threads=threads)
        start = time.perf_counter()
        batch = precoder.design(channels, TARGET_DB, NOISE)
        elapsed = time.perf_counter() - start
        for case, design in zip(cold, batch, strict=True):
            check(case, design)
        busy[threads].append(batch.solve_ms.sum() / (1e3 * elapsed * threads))
        return np.array([1e3 * elapsed])

    one, two = _medians(*(lambda n=n: np.concatenate([run(n) for _ in range(4)]) for n in (1, 2)))
    return (
        f"Batch of {len(cold)}, two threads",
        f"{two:.1f} ms",
        f"{one / two:.2f} times faster than one; threads solving {np.median(busy[2]):.0%} of it",
    )


def _on_path(path: str, cold: list[Case]) -> Real:
    native.use_path(path)
    try:
        return timed_designs(cold)[0]
    finally:
        native.use_path("auto")


def rows() -> Iterator[Row]:
    yield from _cold("sdr")
    yield from _cold("zf")
    cold = make_cases(10, 4, "sdr", "feasible", 256)
    yield _tracking(cold)
    beyond = make_cases(10, 4, "sdr", "infeasible", 100)
    yield _beside(
        "Proving infeasibility, 0.5 dB past the edge", lambda: timed_designs(beyond)[0], cold
    )
    precoder = dfrc.Precoder(cold[0].scenario)
    hopeless = [c for c in cold if precoder.design(c.H, 24, NOISE).status == "infeasible"]
    hopeless = [replace(case, sinr_db=24, status="infeasible") for case in hopeless]
    yield _beside("Proving infeasibility at 24 dB", lambda: timed_designs(hopeless)[0], cold)
    lowered = [replace(case, status="reduced") for case in hopeless]
    yield _beside(
        "Reducing targets of 24 dB", lambda: timed_designs(lowered, on_infeasible="reduce")[0], cold
    )
    yield _beside(
        "Outage margins for an error power of 1e-4",
        lambda: timed_designs(cold[:50], channel_error_power=1e-4)[0],
        cold,
    )
    yield _new_beams(cold)
    yield _batch(cold)
    for path in native.available_paths():
        yield _beside(f"Cold SDR on the {path} path", lambda p=path: _on_path(p, cold), cold)
