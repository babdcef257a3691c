"""A user's outage by numerical inversion of its surplus's Laplace transform: no approximation."""

import numpy as np
from scipy import optimize


def exact_outage(H, error_power, design, sinr_db, noise_power):
    users = np.broadcast_arrays(np.arange(len(H)), error_power, sinr_db, noise_power)
    return np.array([_one_user(H, design, *user) for user in zip(*users, strict=True)])


def _one_user(H, design, k, error, sinr_db, noise):
    w = design.w_comm[:, k]
    surplus = (1 + 10 ** ((design.backoff_db - sinr_db) / 10)) * np.outer(w, w.conj())
    values, vectors = np.linalg.eigh(surplus - design.covariance)
    means = np.abs(H[k] @ vectors) ** 2

    def exponent(s):
        """Of E[exp(s (noise - surplus))] / s."""
        scaled = np.multiply.outer(s, values)
        terms = scaled * means / (1 + error * scaled) + np.log(1 + error * scaled)
        return s * noise - terms.sum(axis=-1) - np.log(s)

    # Any line right of zero and left of the poles gives the same; the lowest one cancels least.
    pole = -1 / (error * values[0])
    lowest = optimize.minimize_scalar(
        lambda x: exponent(pole * np.exp(x)), bounds=(-30, -1e-9), method="bounded"
    )
    real = pole * np.exp(lowest.x)
    u = np.linspace(0, 12, 6000)
    width = min(real, pole - real) / 10
    integrand = np.exp(exponent(real + 1j * width * np.sinh(u))).real * width * np.cosh(u)
    return np.trapezoid(integrand, u) / np.pi
