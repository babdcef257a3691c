"""The sizes that one build is for, and the real coordinates of Hermitian matrices."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dfrc.core import checks, limits
from dfrc.core.arrays import Complex, Real
from dfrc.core.errors import InputError, TooLargeError
from dfrc.core.request import METHODS
from dfrc.core.scenario import Scenario

#: Room for the loss comes in doublings of this many terms. M^2 terms hold any loss.
_LEAST_TERMS = 128
#: Each entry of a parameter becomes five lines of C.
MAX_PARAMETER_ENTRIES = 1_500_000


def coordinates(hermitian: Complex) -> Real:
    """Re A + Im A, row by row. The two parts are orthogonal, so trace(A B) is a dot product."""
    return (hermitian.real + hermitian.imag).reshape(*hermitian.shape[:-2], -1)


def loss_rows(scenario: Scenario) -> Real:
    """F, of at most M^2 rows, such that the radar loss of R is |F coordinates(R)|^2."""
    rows = coordinates(scenario.loss.matrices())
    if len(rows) > rows.shape[1]:
        rows = np.asarray(np.linalg.qr(rows, mode="r"))
    return np.ascontiguousarray(rows)


def check_sizes(method: object, users: object, antennas: int) -> tuple[str, int]:
    """The method and the number of users. Only the radar-only program may go without users."""
    method = checks.choice("method", method, METHODS)
    if users is None and method != "radar":
        raise InputError(f"the number of users is required for the method {method}")
    least = int(method != "radar")
    count = checks.count("users", 0 if users is None else users, least, limits.MAX_USERS)
    if count > antennas:
        raise InputError(f"there are more users ({count}) than antennas ({antennas})")
    return method, count


def check_entries(solver: str, entries: int) -> None:
    if entries > MAX_PARAMETER_ENTRIES:
        raise TooLargeError(
            f"a generated {solver} would have {entries:,} parameter entries, and the limit is "
            f"{MAX_PARAMETER_ENTRIES:,}; only the native solver takes this size"
        )


@dataclass(frozen=True)
class Shape:
    """Everything else about a request is a parameter of the generated code."""

    method: str
    antennas: int
    #: Zero for the radar-only program, which then serves any channel.
    users: int
    #: Room for the rows of `loss_rows`.
    terms: int

    @classmethod
    def smallest(cls, scenario: Scenario, method: str, users: int) -> Self:
        """The least shape that holds the scenario's loss."""
        loss, most = scenario.loss, scenario.antennas**2
        needed = len(loss.weights) + len(loss.targets) * (len(loss.targets) - 1)
        terms = _LEAST_TERMS
        while terms < needed:
            terms *= 2
        users = 0 if method == "radar" else users
        shape = cls(method, scenario.antennas, users, min(terms, most))
        check_entries(str(shape), shape.entries)
        return shape

    def and_roomier(self) -> list[Self]:
        """Every shape that can serve this one's requests, the smallest first."""
        most = self.antennas**2
        if self.terms == most:
            return [self]
        return [self, *replace(self, terms=min(2 * self.terms, most)).and_roomier()]

    @property
    def entries(self) -> int:
        """Of the three parameters that grow fastest."""
        blocks = self.users**5 if self.method == "sdr" else 0
        return (self.terms + self.antennas) * self.antennas**2 + blocks

    @property
    def usual(self) -> bool:
        """Whether the default scenario of this many antennas leads to this shape."""
        default = Scenario(antennas=self.antennas)
        try:
            return self == self.smallest(default, self.method, self.users)
        except TooLargeError:
            return False

    def __str__(self) -> str:
        users = f" and {self.users} user{'s' * (self.users > 1)}" if self.users else ""
        return f"{self.method} solver for {self.antennas} antenna{'s' * (self.antennas > 1)}{users}"
