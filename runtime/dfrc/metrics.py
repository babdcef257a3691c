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
    """P(theta) = a^H R a, on the scenario's grid by default. R is (..., M, M)."""
    steering = scenario.steering(scenario.grid if angles_deg is None else angles_deg)
    fields = steering.conj() @ _covariance(covariance, scenario)
    pattern: Real = np.einsum("...m,...m->...", fields, steering).real
    return pattern


def cross_correlation(
    covariance: ArrayLike, scenario: Scenario, angles_deg: ArrayLike | None = None
) -> Complex:
    """Entry (p, q) is a(theta_q)^H R a(theta_p), for the scenario's targets by default."""
    steering = scenario.steering(scenario.targets_deg if angles_deg is None else angles_deg)
    steering = steering.reshape(-1, scenario.antennas)
    return (steering.conj() @ _covariance(covariance, scenario) @ steering.T).mT


def pattern_scale(covariance: ArrayLike, scenario: Scenario) -> float:
    """The alpha for which alpha d(theta) is nearest to the pattern."""
    peak = scenario.desired.max()
    shape = scenario.desired / peak
    pattern = beam_pattern(_one_covariance(covariance, scenario), scenario)
    return float(pattern @ shape / (shape @ shape) / peak)


def radar_loss(covariance: ArrayLike, scenario: Scenario) -> float:
    """mean |alpha d - P|^2 at the best alpha, plus cross_weight * mean |P_c|^2 over pairs."""
    wanted = pattern_scale(covariance, scenario) * scenario.desired
    loss = np.mean((wanted - beam_pattern(covariance, scenario)) ** 2)
    if len(scenario.targets_deg) > 1:
        pairs = np.triu_indices(len(scenario.targets_deg), 1)
        cross = cross_correlation(covariance, scenario)[pairs]
        loss += scenario.cross_weight * np.mean(np.abs(cross) ** 2)
    return float(loss)


def pattern_mse(covariance: ArrayLike, reference: ArrayLike, scenario: Scenario) -> float:
    """Mean squared difference between the patterns of two covariances, on the grid."""
    own = _one_covariance(covariance, scenario)
    difference = own - _one_covariance(reference, scenario, "reference")
    return float(np.mean(beam_pattern(difference, scenario) ** 2))


def sinr_db(
    channel: ArrayLike, w_comm: ArrayLike, w_radar: ArrayLike, noise_power: ArrayLike
) -> Real:
    """|F_kk|^2 over the other users' and the radar's power plus noise. H is (..., K, M)."""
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
    """The sum of log2(1 + SINR) over the users, in bit/s/Hz."""
    values = checks.numeric_array("sinr_db", sinr_db, "fiu").astype(np.float64)
    if values.ndim > 1:
        raise InputError(f"sinr_db has shape {values.shape}; give one design of a batch at a time")
    return float(np.log2(1 + 10 ** (values / 10)).sum())
