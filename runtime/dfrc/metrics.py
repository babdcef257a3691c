"""Radar and link metrics, straight from their definitions in Liu et al.

They share no arithmetic with the solvers, so they can check them.
"""

import numpy as np
from numpy.typing import ArrayLike

from dfrc.core import checks
from dfrc.core.arrays import Complex, Real
from dfrc.core.errors import InputError
from dfrc.core.scenario import Scenario


def _matrices(name: str, value: ArrayLike, *sizes: int | None) -> Complex:
    """A matrix, or a stack of them, whose last axes have `sizes`. None stands for any length."""
    array = checks.numeric_array(name, value, "cfiu").astype(np.complex128, copy=False)
    if array.ndim < 2 or any(
        size not in (None, length) for size, length in zip(sizes, array.shape[-2:], strict=True)
    ):
        wanted = " x ".join("any" if size is None else str(size) for size in sizes)
        raise InputError(f"{name} must be a matrix of {wanted}, not of shape {array.shape}")
    return array


def _covariance(covariance: ArrayLike, scenario: Scenario, name: str = "covariance") -> Complex:
    return _matrices(name, covariance, scenario.antennas, scenario.antennas)


def _one_covariance(covariance: ArrayLike, scenario: Scenario, name: str = "covariance") -> Complex:
    matrix = _covariance(covariance, scenario, name)
    if matrix.ndim > 2:
        raise InputError(f"{name} has shape {matrix.shape}; give one design of a batch at a time")
    return matrix


def beam_pattern(
    covariance: ArrayLike, scenario: Scenario, angles_deg: ArrayLike | None = None
) -> Real:
    """The paper's (10): P(theta) = a^H R a, on the scenario's grid by default. R is (..., M, M)."""
    steering = scenario.grid_steering() if angles_deg is None else scenario.steering(angles_deg)
    return _power(_covariance(covariance, scenario), steering)


def _power(covariance: Complex, steering: Complex) -> Real:
    power: Real = np.einsum("...m,...m->...", steering.conj() @ covariance, steering).real
    return power


def target_gain(covariance: ArrayLike, scenario: Scenario) -> Real:
    """a^H R a for each target: the power towards it, in the unit of `total_power`."""
    return _power(_covariance(covariance, scenario), scenario.target_steering())


def limit_power(covariance: ArrayLike, scenario: Scenario) -> Real:
    """a^H R a for each of the caps, and then each of the floors."""
    return _power(_covariance(covariance, scenario), scenario.limit_steering())


def crb(covariance: ArrayLike, scenario: Scenario) -> Real:
    """Each target's Cramer-Rao bound on azimuth in rad^2; infinite if it cannot be estimated.

    1 / (2 tr(D R D^H) - 2 |tr(D R A^H)|^2 / tr(A R A^H)), where A = conj(a) a^H and D is its
    derivative. It holds for one sample of an echo of unknown amplitude 1, in noise of power 1,
    alone in its range bin. Divide by the samples and the echo's SNR for any other.
    """
    matrix = _covariance(covariance, scenario)[..., None, :, :]
    if scenario.target_vectors is not None:
        raise InputError("the bound is on an azimuth, and target_vectors have none")
    angles = np.radians(np.array(scenario.targets_deg, dtype=np.float64))
    azimuth, elevation = angles.T if angles.ndim == 2 else (angles, np.zeros_like(angles))
    x, y, _ = (scenario.elements - scenario.elements[0]).T
    across = np.outer(np.cos(azimuth), y) - np.outer(np.sin(azimuth), x)
    rates = 2j * np.pi * np.cos(elevation)[:, None] * across
    back = scenario.target_steering().conj()
    response = back[:, :, None] * back[:, None, :]
    derivative = response * (rates[:, :, None] + rates[:, None, :])

    def trace(left: Complex, right: Complex) -> Complex:
        return np.asarray(((left @ matrix) * right.conj()).sum(axis=(-2, -1)))

    echo = trace(response, response).real
    with np.errstate(divide="ignore", invalid="ignore"):
        lost = np.abs(trace(derivative, response)) ** 2 / echo
        information = 2 * (trace(derivative, derivative).real - lost)
        return np.where((echo > 0) & (information > 0), 1 / information, np.inf)


def cross_correlation(
    covariance: ArrayLike, scenario: Scenario, angles_deg: ArrayLike | None = None
) -> Complex:
    """The paper's (11): entry (p, q) is a(theta_q)^H R a(theta_p), for the targets by default."""
    steering = scenario.target_steering() if angles_deg is None else scenario.steering(angles_deg)
    steering = steering.reshape(-1, scenario.antennas)
    return (steering.conj() @ _covariance(covariance, scenario) @ steering.T).mT


def pattern_scale(covariance: ArrayLike, scenario: Scenario) -> float:
    """The alpha for which alpha d(theta) is nearest to the pattern, in the paper's (12)."""
    peak = scenario.desired.max(initial=0)
    if not peak:
        raise InputError("this scenario has no desired pattern")
    shape = scenario.desired / peak
    pattern = beam_pattern(_one_covariance(covariance, scenario), scenario)
    return float(pattern @ shape / (shape @ shape) / peak)


def hidden_power(covariance: ArrayLike, scenario: Scenario) -> float:
    """The power that escapes the grid: trace((g I - G)+ R).

    G is the grid's mean of a a^H, g is its mean eigenvalue (1 for angles), and + keeps the positive
    eigenvalues. A panel has phase slopes that no direction has, and a ring can send upwards.
    """
    steering = scenario.grid_steering()
    seen, modes = np.linalg.eigh(steering.T @ steering.conj() / len(steering))
    along = _power(_one_covariance(covariance, scenario), modes.T)
    return float(np.maximum(seen.mean() - seen, 0) @ along)


def radar_loss(covariance: ArrayLike, scenario: Scenario) -> float:
    """What the scenario's objective minimises.

    "pattern", the paper's (12) to (14): mean |alpha d - P|^2 at the best alpha, plus
    cross_weight * mean |P_c|^2 over pairs; plus hidden_weight * M * `hidden_power`^2.
    "total_gain" and "worst_gain": minus the sum, or the least, of `target_gain`.
    "crb": the largest `crb`.
    """
    covariance = _one_covariance(covariance, scenario)
    if scenario.objective == "crb":
        return float(crb(covariance, scenario).max())
    if scenario.objective != "pattern":
        gains = target_gain(covariance, scenario)
        return -float(gains.sum() if scenario.objective == "total_gain" else gains.min())
    wanted = pattern_scale(covariance, scenario) * scenario.desired
    loss = np.mean((wanted - beam_pattern(covariance, scenario)) ** 2)
    if scenario.hidden_weight:
        loss += scenario.hidden_weight * scenario.antennas * hidden_power(covariance, scenario) ** 2
    cross = cross_correlation(covariance, scenario)
    if len(cross) > 1:
        loss += scenario.cross_weight * np.mean(np.abs(cross[np.triu_indices(len(cross), 1)]) ** 2)
    return float(loss)


def pattern_mse(covariance: ArrayLike, reference: ArrayLike, scenario: Scenario) -> float:
    """The paper's (46): the mean squared difference of two covariances' patterns on the grid."""
    own = _one_covariance(covariance, scenario)
    difference = own - _one_covariance(reference, scenario, "reference")
    return float(np.mean(beam_pattern(difference, scenario) ** 2))


def sinr_db(
    channel: ArrayLike, w_comm: ArrayLike, w_radar: ArrayLike, noise_power: ArrayLike
) -> Real:
    """The paper's (21): |F_kk|^2 over the others' and the radar's power plus noise.

    H is (..., K, M).
    """
    channel = _matrices("channel", channel, None, None)
    users, antennas = channel.shape[-2:]
    gains = np.abs(channel @ _matrices("w_comm", w_comm, antennas, users)) ** 2
    signal = np.diagonal(gains, axis1=-2, axis2=-1)
    others = (gains * (1 - np.eye(gains.shape[-1]))).sum(axis=-1)
    radar = (np.abs(channel @ _matrices("w_radar", w_radar, antennas, None)) ** 2).sum(axis=-1)
    noise = checks.numeric_array("noise_power", noise_power, "fiu")
    if noise.ndim > signal.ndim or noise.shape[-1:] not in ((), (1,), (users,)):
        raise InputError(
            f"noise_power must be one number or one a user ({users}), not of shape {noise.shape}"
        )
    with np.errstate(divide="ignore"):
        result: Real = 10 * np.log10(signal / (others + radar + noise))
    return result


def sum_rate(sinr_db: ArrayLike) -> float:
    """The paper's (22): the sum of log2(1 + SINR) over the users, in bit/s/Hz."""
    values = checks.numeric_array("sinr_db", sinr_db, "fiu").astype(np.float64)
    if values.ndim > 1:
        raise InputError(f"sinr_db has shape {values.shape}; give one design of a batch at a time")
    return float(np.log2(1 + 10 ** (values / 10)).sum())
