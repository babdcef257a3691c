"""The radar-only, ZF and SDR programs of Liu et al., as DPP problems in CVXPY.

The covariance, scaled to trace M, is R = T X T^H. The first K columns of T span the users' channels
and the others are orthogonal to them, so the users see only the K x K corner of X. T shrinks the
directions in which the targets leave little room, which keeps X well scaled for a first-order
solver when users are nearly parallel, or the pattern is capped.

A product such as T X T^H is not DPP. So a Hermitian matrix is the real vector of its
`shape.coordinates`, and each linear map is one real parameter, which c/parameters.c fills in.
"""

import math
import threading
from collections.abc import Callable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from dfrc.core import checks, limits, values
from dfrc.core.arrays import Complex, Real
from dfrc.core.errors import InputError, brief
from dfrc.core.scenario import Scenario
from dfrc.core.values import Direction
from dfrc_codegen.shape import Shape, check_entries, coordinates

#: Takes the program, and returns further CVXPY constraints.
Hook = Callable[["Program"], Iterable[Any]]

#: A lower cap on the pattern, such as zero, counts as this one.
LEAST_CAP = 1e-10


def radar(shape: Shape, X: Any) -> tuple[Any, list[Any]]:
    """The paper's (15): what to minimise, and the constraints that every method has."""
    rows = cp.Parameter((shape.terms, X.size), name="loss") @ X  # see `shape.loss_rows`
    power = cp.Parameter((shape.antennas, X.size), name="power")  # X -> each group's mean power
    constraints = [semidefinite(X), power @ X == 1]
    if shape.floors:
        floors = cp.Parameter((shape.floors, X.size), name="floors")
        constraints.append(floors @ X >= cp.Parameter(shape.floors, name="floor_powers"))
    if shape.objective == "pattern":
        return cp.sum_squares(rows), constraints
    least = cp.Variable(name="least")
    if shape.objective == "worst_gain":
        return -least, [*constraints, rows >= least]
    # (slope - least) * echo >= |cross|^2, for each target.
    slope, echo, real, imag = (rows[part::4] for part in range(4))
    cone = cp.vstack([slope - least - echo, 2 * real, 2 * imag])
    return -least, [*constraints, cp.SOC(slope - least + echo, cone)]


def zf(shape: Shape, X: Any) -> list[Any]:
    """The paper's (40). T starts with the ZF beams, so H R H^H is diagonal when X's corner is."""
    K = shape.users
    need = cp.Parameter(K, name="need")  # the power of beam k at which user k meets its target
    seen, own = corner(X, K), np.eye(K, dtype=bool).ravel()
    return [seen[own] >= need, *([seen[~own] == 0] if K > 1 else [])]


def sdr(shape: Shape, X: Any) -> list[Any]:
    """The paper's (32): the users see a sum of one stream each, and each meets its target.

    Z_k is the covariance of stream k, in a basis that shrinks where it would disturb the others.
    """
    K = shape.users
    Z = cp.Variable(K * K * K, name="Z")
    total = cp.Parameter((K * K, Z.size), name="total")  # Z -> the sum of the streams
    surplus = cp.Parameter((K, Z.size), name="surplus")  # Z -> signal - target * interference
    need = cp.Parameter(K, name="need")  # target * noise
    streams = [semidefinite(Z[k * K * K : (k + 1) * K * K]) for k in range(K)]
    return [corner(X, K) == total @ Z, surplus @ Z >= need, *streams]


def corner(hermitian: Any, order: int) -> Any:
    places = np.arange(hermitian.size).reshape(math.isqrt(hermitian.size), -1)
    return hermitian[places[:order, :order].ravel()]


def parts(hermitian: Any) -> tuple[Any, Any]:
    """The real and imaginary parts of a matrix, from its coordinates."""
    order = math.isqrt(hermitian.size)
    square = cp.reshape(hermitian, (order, order), order="C")
    return (square + square.T) / 2, (square - square.T) / 2


def semidefinite(hermitian: Any) -> Any:
    real, imag = parts(hermitian)
    return cp.bmat([[real, -imag], [imag, real]]) >> 0


def _steering(scenario: Scenario, angles: tuple[Direction, ...]) -> Complex:
    vectors = scenario.steering(np.array(angles))
    if vectors.ndim > 2:
        raise InputError("the hook has (azimuth, elevation) pairs, and a line has no elevation")
    return vectors


class Program:
    """One program, as a hook sees it. Powers are shares of the scenario's `total_power`.

    A hook never sees a scenario, because its build serves all of them. Whatever depends on one
    goes through `parameter`.
    """

    def __init__(self, shape: Shape, hook: Hook | None = None) -> None:
        self.method, self.antennas, self.users = shape.method, shape.antennas, shape.users
        #: What a hook's own variables, and the values of its norms and other atoms, stay within,
        #: in units of its largest coefficient if that is over 1. The proofs of optimality and
        #: infeasibility rest on it.
        self.auxiliary_bound = float(shape.antennas**2)
        self._shape = shape
        self._R = cp.Variable(shape.antennas**2, name="R")
        self._extras: list[Any] = []
        self._functions: dict[int, Callable[[Scenario], ArrayLike]] = {}
        self._patterns: list[tuple[Any, tuple[Direction, ...]]] = []
        self._caps: list[tuple[tuple[Direction, ...], Any]] = []
        self._evaluating = threading.Lock()
        X = cp.Variable(shape.antennas**2, name="X")
        loss, constraints = radar(shape, X)
        if shape.method != "radar":
            constraints += {"sdr": sdr, "zf": zf}[shape.method](shape, X)
        added = [] if hook is None else self._run(hook)
        self._capped = shape.caps + sum(len(angles) for angles, _ in self._caps)
        rows = self._capped - shape.caps + X.size * bool(added)
        own = sum(parameter.size for parameter in self._extras)
        check_entries(f"{shape} with this hook", shape.entries + rows * X.size + own)
        if self._capped:
            caps = cp.Parameter((self._capped, X.size), name="caps")  # X -> pattern / cap
            constraints.append(caps @ X <= 1)
        if added:
            antennas = cp.Parameter((X.size, X.size), name="antennas")  # X -> R
            constraints.append(antennas @ X == self._R)
        self._core = cp.Problem(cp.Minimize(loss), constraints)
        self._problem = cp.Problem(cp.Minimize(loss), constraints + added)

    @property
    def covariance(self) -> Any:
        """R / total_power: a complex M x M expression of trace 1."""
        real, imag = parts(self._R / self.antennas)
        return real + 1j * imag

    def pattern(self, angles_deg: ArrayLike) -> Any:
        """a^H R a / total_power, one entry an angle. An array that favours no direction gives 1.

        The constraint `pattern(angles) <= cap` is scaled to its cap, however deep that is. Off a
        line, the angles may be (azimuth, elevation) pairs.
        """
        is_flat = values.table("angles_deg", angles_deg).ndim < 2
        angles = values.directions("angles_deg", angles_deg, limits.MAX_GRID_POINTS, is_flat)
        if not angles:
            raise InputError("angles_deg is empty")

        def rows(scenario: Scenario) -> Real:
            steering = _steering(scenario, angles)
            return coordinates(steering[:, :, None] * steering[:, None, :].conj())

        pattern = self.parameter(rows, (len(angles), self._R.size)) @ self._R / self.antennas
        self._patterns.append((pattern, angles))
        return pattern

    def parameter(self, value: Callable[[Scenario], ArrayLike], shape: tuple[int, ...] = ()) -> Any:
        """A real parameter. `value` is called at each solve, so a change needs no new build."""
        if not callable(value):
            raise InputError(f"a parameter takes a function of the scenario, not {brief(value)}")
        parameter = cp.Parameter(shape, name=f"extra{len(self._extras)}")
        self._extras.append(parameter)
        self._functions[parameter.id] = value
        return parameter

    def _run(self, hook: Hook) -> list[Any]:
        result = hook(self)
        added = list(result) if isinstance(result, Iterable) else [result]
        for constraint in added:
            if not isinstance(constraint, cp.Constraint):
                raise InputError(f"the hook must return CVXPY constraints, not {brief(constraint)}")
            if not constraint.is_dcp(dpp=True):
                raise InputError(f"the hook's constraint {brief(str(constraint))} is not DPP")
        alone = cp.Problem(cp.Minimize(0), added)
        if alone.is_mixed_integer():
            raise InputError("the hook has integer variables, which SCS cannot solve for")
        if any(parameter.id not in self._functions for parameter in alone.parameters()):
            raise InputError("the hook has a cvxpy.Parameter of its own; use program.parameter")
        self.auxiliary_bound = checks.positive("auxiliary_bound", self.auxiliary_bound)
        added = [constraint for constraint in added if not self._take_cap(constraint)]
        used = {parameter.id for constraint in added for parameter in constraint.parameters()}
        self._extras = [parameter for parameter in self._extras if parameter.id in used]
        return added

    def _take_cap(self, constraint: Any) -> bool:
        """Set `pattern <= cap` aside. As a plain row, a cap under about -35 dB stalls SCS."""
        if not isinstance(constraint, cp.constraints.Inequality):
            return False
        lesser, cap = constraint.args
        for pattern, angles in self._patterns:
            if lesser is pattern and constraint.shape == pattern.shape and not cap.variables():
                self._caps.append((angles, cap))
                return True
        return False

    def _extra_values(self, scenario: Scenario) -> Real:
        """Each capped direction v, with v^H R v <= 1; then the parameters, column by column."""
        flat = [np.empty(0)]
        for angles, cap in self._caps:
            with self._evaluating:
                for parameter in cap.parameters():
                    parameter.value = self._value(parameter, scenario)
                levels = checks.reals("a cap on the pattern", cap.value).reshape(-1, 1)
            if levels.min() < 0:
                raise InputError(f"a cap on the pattern is {levels.min():g}; it is linear, not dB")
            scale = np.sqrt(self.antennas * np.clip(levels, LEAST_CAP, 2 * self.antennas))
            flat.append((_steering(scenario, angles) / scale).view(np.float64).ravel())
        flat += [self._value(parameter, scenario).ravel(order="F") for parameter in self._extras]
        return np.concatenate(flat)

    def _value(self, parameter: Any, scenario: Scenario) -> Real:
        numbers = checks.reals("a parameter of the hook", self._functions[parameter.id](scenario))
        if numbers.shape != parameter.shape:
            raise InputError(
                f"a parameter of the hook has shape {parameter.shape}, "
                f"but its function gave shape {numbers.shape}"
            )
        return numbers
