"""Seeded problems for the solver benchmark, and timed, checked calls on them."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

import dfrc
from dfrc import metrics
from dfrc.core.arrays import Complex, Real

NOISE = 0.01
TARGET_DB = 12.0
CORRELATION = 0.999
KINDS = ("feasible", "nearly infeasible", "infeasible")


@dataclass(frozen=True)
class Case:
    scenario: dfrc.Scenario
    H: Complex
    sinr_db: float
    method: str
    status: str = "optimal"


def rayleigh(generator: np.random.Generator, *shape: int) -> Complex:
    return (generator.standard_normal(shape) + 1j * generator.standard_normal(shape)) / np.sqrt(2)


def make_cases(antennas: int, users: int, method: str, kind: str, count: int) -> list[Case]:
    """At 12 dB; within 0.1 dB of each channel's highest feasible target; or 0.5 dB above that."""
    scenario = dfrc.Scenario(antennas=antennas)
    precoder, generator = dfrc.Precoder(scenario), np.random.default_rng([antennas, users])
    cases: list[Case] = []
    while len(cases) < count:
        H = rayleigh(generator, users, antennas)
        if precoder.design(H, TARGET_DB, NOISE, method).status != "optimal":
            continue
        target = TARGET_DB
        if kind != "feasible":
            target = 60 - precoder.design(H, 60, NOISE, method, on_infeasible="reduce").backoff_db
        if kind == "infeasible":
            cases.append(Case(scenario, H, target + 0.5, method, "infeasible"))
        else:
            cases.append(Case(scenario, H, target, method))
    return cases


def check(case: Case, design: dfrc.Design) -> None:
    """The status, and the promise from the precoder's own entries."""
    assert design.status == case.status, (design.status, case.status)
    if design.w_comm is None:
        return
    power = (np.abs(np.hstack([design.w_comm, design.w_radar])) ** 2).sum(axis=1)
    np.testing.assert_allclose(power, 1 / case.scenario.antennas, rtol=1e-9)
    achieved = metrics.sinr_db(case.H, design.w_comm, design.w_radar, NOISE)
    assert achieved.min() >= case.sinr_db - design.backoff_db - 0.01


def timed(
    cases: Iterable[Case], call: Callable[[Case], dfrc.Design]
) -> tuple[Real, list[dfrc.Design]]:
    """Whole-call times in ms. The answers are checked after the clock has stopped."""
    cases, times, designs = list(cases), [], []
    for case in cases:
        start = time.perf_counter()
        design = call(case)
        times.append(time.perf_counter() - start)
        designs.append(design)
    for case, design in zip(cases, designs, strict=True):
        check(case, design)
    return 1e3 * np.array(times), designs


def timed_designs(
    cases: Sequence[Case], tracking: bool = False, **options: object
) -> tuple[Real, list[dfrc.Design]]:
    precoder = dfrc.Precoder(cases[0].scenario, tracking=tracking)
    return timed(cases, lambda c: precoder.design(c.H, c.sinr_db, NOISE, c.method, **options))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n"


def figures(value: float) -> str:
    """Three significant figures, without an exponent."""
    return np.format_float_positional(value, 3, unique=False, fractional=False, trim="-")
