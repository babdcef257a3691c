"""The sizes that one build is for, and the real coordinates of Hermitian matrices."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dfrc.core import checks, limits
from dfrc.core.arrays import Complex, Real
from dfrc.core.errors import InputError, TooLargeError
from dfrc.core.request import METHODS
from dfrc.core.scenario import Scenario

#: Room for the loss comes in doublings of this many terms.
_LEAST_TERMS = {"pattern": 128, "worst_gain": 4, "crb": 16}
#: Each entry of a parameter becomes five lines of C.
MAX_PARAMETER_ENTRIES = 1_500_000


def coordinates(hermitian: Complex) -> Real:
    """Re A + Im A, row by row. The two parts are orthogonal, so trace(A B) is a dot product."""
    return (hermitian.real + hermitian.imag).reshape(*hermitian.shape[:-2], -1)


def loss_rows(scenario: Scenario) -> Real:
    """F, such that F coordinates(R) gives the radar loss of R.

    The pattern's is the sum of its squares, of M^2 rows at most. For a gain, the least row is to be
    maximised. For the bound, each target has the rows (slope, echo, Re cross, Im cross), and the
    least slope - |cross|^2 / echo is. Those two are in units of the weakest target's for R = I.
    """
    loss = scenario.loss
    if loss.objective == "pattern":
        rows = coordinates(loss.matrices())
        if len(rows) > rows.shape[1]:
            rows = np.asarray(np.linalg.qr(rows, mode="r"))
        return np.ascontiguousarray(rows)
    gains = _outer(loss.targets, loss.targets)
    if loss.slopes is None:
        gains = gains.sum(axis=0, keepdims=True) if loss.objective == "total_gain" else gains
        return coordinates(gains / np.einsum("pmm->p", gains).real.min())
    # With a and d orthogonal and of unit norm, the information is proportional to the array's
    # squared width times a^H R a + d^H R d - |d^H R a|^2 / a^H R a.
    widths = np.linalg.norm(loss.slopes, axis=1, keepdims=True)
    a, d = loss.targets / np.sqrt(scenario.antennas), loss.slopes / widths
    echo, cross = _outer(a, a), _outer(a, d) / 2
    flipped = cross.conj().mT
    parts = np.stack([echo + _outer(d, d), echo, cross + flipped, (cross - flipped) / 1j], axis=1)
    weights = (widths / widths.min()) ** 2 / 2
    return coordinates(np.concatenate(parts * weights[:, :, None, None]))


def _outer(left: Complex, right: Complex) -> Complex:
    return left[:, :, None] * right[:, None, :].conj()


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
    #: "pattern", "crb" or "worst_gain". The total gain is the worst of a single row.
    objective: str = "pattern"
    #: The scenario's, not a hook's.
    caps: int = 0
    floors: int = 0

    @classmethod
    def smallest(cls, scenario: Scenario, method: str, users: int) -> Self:
        """The least shape that holds the scenario's loss."""
        loss, targets = scenario.loss, len(scenario.loss.targets)
        objective, needed = {
            "pattern": ("pattern", len(loss.weights) + targets * (targets - 1)),
            "total_gain": ("worst_gain", 1),
            "worst_gain": ("worst_gain", targets),
            "crb": ("crb", 4 * targets),
        }[loss.objective]
        terms = _LEAST_TERMS[objective]
        while terms < needed:
            terms *= 2
        users = 0 if method == "radar" else users
        goal = objective, len(scenario.caps), len(scenario.floors)
        shape = cls(method, scenario.antennas, users, terms, *goal)
        shape = replace(shape, terms=min(terms, shape._most_terms))
        check_entries(str(shape), shape.entries)
        return shape

    @property
    def _most_terms(self) -> int:
        """Enough for any scenario."""
        if self.objective == "pattern":
            return self.antennas**2
        return limits.MAX_TARGETS * (4 if self.objective == "crb" else 1)

    def and_roomier(self) -> list[Self]:
        """Every shape that can serve this one's requests, the smallest first."""
        most = self._most_terms
        if self.terms == most:
            return [self]
        return [self, *replace(self, terms=min(2 * self.terms, most)).and_roomier()]

    @property
    def entries(self) -> int:
        """Of the parameters that grow fastest."""
        blocks = self.users**5 if self.method == "sdr" else 0
        return (self.terms + self.antennas + self.caps + self.floors) * self.antennas**2 + blocks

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
