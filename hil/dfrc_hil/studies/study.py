"""What a study is: cases to design, something to measure on each, and a report of the results."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfrc import Scenario
from dfrc.core.arrays import Complex, Real
from dfrc_hil.studies.settings import Settings
from dfrc_hil.studies.trial import Case, Solved, Trial

if TYPE_CHECKING:
    from matplotlib.figure import Figure
#: A record's `outcome` is a position here.
OUTCOMES = ("solved", "infeasible", "failed")
PAPER_SWEEP_DB = tuple(float(target) for target in range(4, 25, 2))

Row = dict[str, float | int | str]
Records = NDArray[np.void]


@dataclass(frozen=True)
class Sample:
    """One case's records, one a trial."""

    case: Case
    records: Records

    def __getitem__(self, field: str) -> Real:
        """A measurement, over the solved trials."""
        values: Real = self.records[field][self.records["outcome"] == 0]
        return values

    def row(self) -> Row:
        """The columns that name the case."""
        return {"users": self.case.users, "sinr_db": self.case.sinr_db, "method": self.case.method}

    def counts(self) -> dict[str, int]:
        """How the trials ended."""
        counts = np.bincount(self.records["outcome"], minlength=len(OUTCOMES)).tolist()
        return {"trials": len(self.records), **dict(zip(OUTCOMES, counts, strict=True))}

    def feasible(self) -> float:
        return float(np.mean(self.records["outcome"] == 0))

    def fairness_sinr_db(self) -> float:
        """The worst user's SINR, the paper's (23), averaged as a ratio."""
        with np.errstate(divide="ignore"):
            return float(10 * np.log10(mean(self["fairness_sinr"])))


@dataclass(frozen=True)
class Results:
    """A finished study."""

    settings: Settings
    samples: list[Sample]
    #: Rebuilds a trial from its number.
    trial: Callable[[int], Trial]

    def shown_trial(self) -> int:
        """For figures of a single trial: the first of those that solved the most cases."""
        return int(np.argmax(sum(sample.records["outcome"] == 0 for sample in self.samples)))


@dataclass(frozen=True)
class Report:
    """In the order of the study's `tables` and `figures`."""

    tables: list[list[Row]]
    figures: list[Figure]


class Study(ABC):
    """The class attributes give the paper's settings, and the files' names."""

    name: ClassVar[str]
    users: ClassVar[tuple[int, ...]] = (2, 4, 6)
    #: A study with one target here takes only one.
    sinr_db: ClassVar[tuple[float, ...]] = (12.0,)
    #: "radar" is a reference, which is shown whichever others are chosen.
    methods: ClassVar[tuple[str, ...]]
    unsupported_methods: ClassVar[tuple[str, ...]] = ()
    needs_targets: ClassVar[bool] = True
    #: What follows the name in each file's name.
    tables: ClassVar[tuple[str, ...]] = ("",)
    figures: ClassVar[tuple[str, ...]] = ("",)

    @abstractmethod
    def fields(self, scenario: Scenario) -> Mapping[str, tuple[int, ...]]:
        """The shape of each real measurement. Checkpoints store them in this order."""

    @abstractmethod
    def measure(self, trial: Trial, solved: Solved) -> Mapping[str, ArrayLike]:
        """A value for each field."""

    @abstractmethod
    def report(self, results: Results) -> Report: ...

    def cases(self, settings: Settings) -> Iterator[Case]:
        if "radar" in settings.methods:
            yield Case(0, math.nan, "radar")
        for users in settings.users:
            for target in settings.sinr_db:
                yield from (Case(users, target, m) for m in settings.methods if m != "radar")

    def record_type(self, scenario: Scenario) -> np.dtype[np.void]:
        fields = {"fairness_sinr": (), **self.fields(scenario)}
        return np.dtype([("outcome", "u1"), *((n, "<f8", shape) for n, shape in fields.items())])

    def run(self, settings: Settings, index: int, channel: Complex) -> Records:
        """One trial's records, one a case. Those without a precoder hold zeros."""
        trial, cases = Trial(settings, index, channel), list(self.cases(settings))
        records = np.zeros(len(cases), self.record_type(settings.scenario))
        for record, case in zip(records, cases, strict=True):
            solved = trial.solve(case)
            if isinstance(solved, str):
                record["outcome"] = OUTCOMES.index(solved if solved == "infeasible" else "failed")
                continue
            record["fairness_sinr"] = 10 ** (achieved_db(solved).min() / 10)
            for field, value in self.measure(trial, solved).items():
                record[field] = value
        return records


def achieved_db(solved: Solved) -> Real:
    """Each user's SINR, or one NaN where there are no users."""
    sinr_db = solved.design.sinr_db
    return sinr_db if solved.case.users and sinr_db is not None else np.array([math.nan])


def target_angles(scenario: Scenario) -> Real:
    """The scenario's distinct targets, in rising order."""
    return np.unique(np.array(scenario.targets_deg, dtype=np.float64))


def mean(values: NDArray[Any]) -> Any:
    """Over the trials; NaN without one."""
    return values.mean(axis=0) if len(values) else np.full(values.shape[1:], math.nan)[()]


def standard_error(values: NDArray[Any]) -> Any:
    """Of `mean`; NaN with fewer than two trials."""
    if len(values) < 2:
        return mean(values[:0])
    return values.std(axis=0, ddof=1) / math.sqrt(len(values))
