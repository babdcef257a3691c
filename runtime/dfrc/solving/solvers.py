"""What a solver is, and how one is found by name."""

import threading
from importlib.metadata import entry_points
from typing import Protocol, runtime_checkable

import numpy as np

from dfrc.core import checks
from dfrc.core.arrays import Real
from dfrc.core.design import Design
from dfrc.core.request import Request
from dfrc.core.scenario import Scenario

NATIVE = "native"


@runtime_checkable
class Solver(Protocol):
    """A solver other than the kernel, registered in the entry-point group `dfrc.solvers`.

    `Precoder` adds batches, reduced targets and outage margins, and checks every precoder.
    """

    name: str

    def solve(self, scenario: Scenario, request: Request) -> Design:
        """Solve for one exact channel at the targets given. Safe to call from several threads."""
        ...


class TrackingState:
    """The last solution of one stream of channels, from which its next solve starts."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._memory = np.zeros((0, 0))

    @property
    def nbytes(self) -> int:
        return self._memory.nbytes

    def memory(self, subcarriers: int, doubles: int) -> Real:
        """One row a subcarrier, for the holder of `lock`. A change of size starts afresh."""
        if self._memory.shape != (subcarriers, doubles):
            self._memory = np.zeros((subcarriers, doubles))
        return self._memory


def solver_names() -> list[str]:
    return [NATIVE, *sorted(entry_points(group="dfrc.solvers").names)]


def load_solver(name: str, **options: object) -> Solver:
    """An instance of a registered solver, whose constructor gets the options."""
    checks.choice("solver", name, solver_names())
    solver: Solver = entry_points(group="dfrc.solvers")[name].load()(**options)
    return solver
