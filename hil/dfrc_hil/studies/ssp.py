"""SSP, the baseline: the sum-square penalty method of Liu et al., arXiv:1707.00519.

Only the users' symbols are precoded, so W is M x K and the covariance has rank K at most. With
F = H W and R0 the radar-only optimum, W has the scenario's power and minimises

    |W W^H - R0|^2 + 2 sum_k e_k^2,    e_k = |F_kk|^2 - Gamma (sum_{j != k} |F_kj|^2 + noise).

The targets are only a penalty, so the answer may miss them. The problem is not convex, and it is
badly conditioned at high targets. Damped Newton steps on the spheres of constant power reach a
local minimum in a few dozen iterations.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from dfrc import Design, Scenario, metrics
from dfrc.core.arrays import Complex, Real

#: Of W: the Hessian is dense, and of twice this order.
MAX_ENTRIES = 1024

_MAX_ITERATIONS = 2000
# On the gradient's norm, relative to the cost where that is above one.
_TOLERANCE = 1e-6
# Curvature across the spheres, relative to the Hessian's own: it keeps a step along them.
_NORMAL_CURVATURE = 1e4


def design(
    scenario: Scenario,
    reference: Complex,
    channel: Complex,
    sinr_db: float,
    noise_power: float,
    channel_gain: float = 1.0,
) -> Design:
    """SSP's precoder, with the status "optimal" at a local minimum, and "failed" short of one.

    The weights of the two terms suit the paper's units, so the problem is scaled to unit total
    power, and by `channel_gain`, the mean of |H_km|^2 over the ensemble.
    """
    power = scenario.total_power
    problem = _Problem(
        reference / power,
        channel / math.sqrt(channel_gain),
        10 ** (sinr_db / 10),
        noise_power / (power * channel_gain),
        scenario.power_constraint == "per_antenna",
    )
    point, iterations = _minimise(problem)
    if point is None:
        return Design("failed", iterations=iterations)
    w_comm = math.sqrt(power) * point.w * np.exp(-1j * np.angle(point.gains.diagonal()))
    w_radar = np.zeros_like(reference)
    achieved = metrics.sinr_db(channel, w_comm, w_radar, noise_power)
    covariance = w_comm @ w_comm.conj().T
    return Design("optimal", w_comm, w_radar, covariance, achieved, iterations=iterations)


class _Point(NamedTuple):
    w: Complex
    cost: float
    #: W W^H - R0.
    mismatch: Complex
    #: F.
    gains: Complex
    #: e.
    excess: Real


class _Problem:
    """The cost and its derivatives. A real vector is W's memory: row by row, real part first."""

    def __init__(
        self, reference: Complex, channel: Complex, target: float, noise: float, per_antenna: bool
    ) -> None:
        users, antennas = channel.shape
        self.reference, self.channel, self.offset = reference, channel, target * noise
        self.adjoint = np.ascontiguousarray(channel.conj().T)
        self.signs = np.where(np.eye(users, dtype=bool), 1.0, -target)
        self.spheres = antennas if per_antenna else 1
        size = 2 * antennas * users
        # Work arrays, and views of their diagonal blocks.
        self._linear = np.zeros((antennas, users, antennas, users), complex)
        self._same_user = np.einsum("ajbj->jab", self._linear)
        self._same_antenna = np.einsum("ajal->ajl", self._linear)
        self._hessian = np.empty((antennas, users, 2, antennas, users), complex)
        self._normals = np.zeros((self.spheres, size))
        blocks = self._normals.reshape(self.spheres, self.spheres, -1)
        self._own_sphere = np.einsum("ssi->si", blocks)

    def start(self) -> _Point:
        """Regularised zero forcing, perturbed away from the saddles of a symmetric channel."""
        users, antennas = self.channel.shape
        gram = self.channel @ self.adjoint
        level = np.trace(gram).real or 1.0
        w = self.adjoint @ np.linalg.inv(gram / level + 1e-3 * np.eye(users))
        perturbation = np.exp(1j * np.arange(w.size) ** 2).reshape(antennas, users)
        return self.at((w + 1e-2 * (np.abs(w).max() or 1.0) * perturbation).view(np.float64))

    def at(self, vector: Real) -> _Point:
        """The nearest point of the right power."""
        rows = vector.reshape(self.spheres, -1)
        rows = rows / np.sqrt(self.spheres * np.vecdot(rows, rows))[:, None]
        w = rows.view(np.complex128).reshape(self.adjoint.shape)
        mismatch = w @ w.conj().T - self.reference
        gains = self.channel @ w
        excess = np.vecdot(gains, self.signs * gains).real - self.offset
        cost = float(np.vdot(mismatch, mismatch).real + 2 * (excess @ excess))
        return _Point(w, cost, mismatch, gains, excess)

    def derivatives(self, point: _Point) -> tuple[Real, Real, Real]:
        """The cost's gradient and Hessian along the spheres, and the Jacobian of e."""
        w, _, mismatch, gains, excess = point
        antennas, users = w.shape
        slopes = np.multiply(self.channel.conj()[..., None], (2 * self.signs * gains)[:, None])
        jacobian = slopes.reshape(users, -1).view(np.float64)
        rows = w.view(np.float64).reshape(self.spheres, -1)
        gradient = 4 * ((mismatch @ w).view(np.float64).ravel() + excess @ jacobian)
        multipliers = self.spheres * np.vecdot(rows, gradient.reshape(rows.shape))
        gradient -= (multipliers[:, None] * rows).ravel()

        # The gradient's change is a linear map of the step, plus another of its conjugate.
        blocks = (self.channel.T * (8 * excess * self.signs.T)[:, None]) @ self.adjoint.T
        blocks += 4 * mismatch.T
        blocks.reshape(users, -1)[:, :: antennas + 1] -= multipliers
        self._same_antenna[...] = 0
        self._same_user[...] = blocks
        self._same_antenna += 4 * (w.conj().T @ w)
        conjugate = (4 * w)[:, None, None, :] * w.T[None, :, :, None]
        np.add(self._linear, conjugate, out=self._hessian[:, :, 0])
        np.multiply(self._linear - conjugate, 1j, out=self._hessian[:, :, 1])
        hessian = self._hessian.view(np.float64).reshape(len(gradient), -1).T

        scale = np.abs(hessian.diagonal()).max() + 4 * np.vdot(jacobian, jacobian)
        self._own_sphere[...] = math.sqrt(_NORMAL_CURVATURE * scale * self.spheres) * rows
        outer = np.concatenate([2 * jacobian, self._normals])
        return gradient, blas.dsyrk(1.0, outer.T, 1.0, hessian, lower=1, overwrite_c=1), jacobian


def _minimise(problem: _Problem) -> tuple[_Point | None, int]:
    """Levenberg's damping on Newton's method. The point is None unless it is stationary."""
    point, damping = problem.start(), 1.0
    gradient, hessian, jacobian = problem.derivatives(point)
    for iteration in range(_MAX_ITERATIONS):
        if math.sqrt(gradient @ gradient) <= _TOLERANCE * max(point.cost, 1.0):
            return point, iteration
        if not math.isfinite(point.cost + damping):
            break
        damped = hessian.copy(order="F")
        damped.ravel(order="F")[:: len(damped) + 1] += damping
        factor, indefinite = lapack.dpotrf(damped, lower=1, clean=0, overwrite_a=1)
        if indefinite:
            damping *= 4
            continue
        step = -lapack.dpotrs(factor, gradient, lower=1)[0]
        predicted = (damping * (step @ step) - gradient @ step) / 2
        vector = point.w.view(np.float64).ravel() + step
        moved = problem.at(vector)
        if point.cost - moved.cost < 0.75 * predicted:
            # A second-order correction brings a long step back to the curved surface e = 0.
            second_order = moved.excess - point.excess - jacobian @ step
            correction = lapack.dpotrs(factor, 4 * second_order @ jacobian, lower=1)[0]
            corrected = problem.at(vector - correction)
            moved = corrected if corrected.cost < moved.cost else moved
        # The slack lets the last steps through, whose decrease is below the cost's rounding.
        decrease = point.cost - moved.cost + 1e-14 * point.cost
        if decrease > 0:
            good, fair = decrease > 0.75 * predicted, decrease > 0.25 * predicted
            damping *= 0.4 if good else 1 if fair else 2
            point = moved
            gradient, hessian, jacobian = problem.derivatives(point)
        else:
            damping *= 4
    return None, iteration
