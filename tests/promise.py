"""The promise, checked from a precoder's entries with none of the solvers' arithmetic."""

import numpy as np
from scipy import optimize

from dfrc import metrics


def steer(scenario, angles):
    """Rows a, and their derivatives by azimuth. A line lies at y = -positions."""
    pairs = [angle if np.ndim(angle) else (angle, 0) for angle in angles]
    az, el = np.radians(np.reshape(pairs, (-1, 2))).T
    u = np.stack([np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)], axis=1)
    du = np.stack([-np.cos(el) * np.sin(az), np.cos(el) * np.cos(az), 0 * el], axis=1)
    a = np.exp(-2j * np.pi * u @ scenario.elements.T)
    return a, -2j * np.pi * (du @ (scenario.elements - scenario.elements.mean(axis=0)).T) * a


def limit_vector(scenario, limit):
    if "vector" in limit:
        return np.array(limit["vector"])
    return steer(scenario, [limit["angle_deg"]])[0][0]


def antenna_groups(scenario):
    """The antennas that share a power constraint, as masks."""
    M = scenario.antennas
    numbers = {"per_antenna": range(M), "total": [0] * M, "per_group": scenario.antenna_groups}
    numbers = np.array(numbers[scenario.power_constraint])
    return [numbers == number for number in np.unique(numbers)]


def achieved_db(H, design, noise_power):
    gains = np.abs(H @ np.hstack([design.w_comm, design.w_radar])) ** 2
    signal = np.diag(gains).copy()
    np.fill_diagonal(gains, 0)
    return 10 * np.log10(signal / (gains.sum(axis=1) + noise_power))


def assert_radar_promise(scenario, design):
    """The powers, caps and floors, which hold for every method."""
    W = np.hstack([design.w_comm, design.w_radar])
    power = (np.abs(W) ** 2).sum(axis=1) / (scenario.total_power / scenario.antennas)
    for group in antenna_groups(scenario):
        assert abs(power[group].mean() - 1) < 1e-9
    assert np.abs(W @ W.conj().T - design.covariance).max() < 1e-12 * scenario.total_power
    for sign, limits in ((1, scenario.caps), (-1, scenario.floors)):
        for limit in limits:
            sent = (np.abs(limit_vector(scenario, limit).conj() @ W) ** 2).sum()
            assert (sent / limit["power"]) ** sign <= 10**0.001


def assert_promise(scenario, H, sinr_db, noise_power, design):
    M, K = scenario.antennas, len(H)
    assert design.w_comm.shape == (M, K)
    assert design.w_radar.shape == (M, M)
    assert_radar_promise(scenario, design)
    own = np.diag(H @ design.w_comm)
    assert (np.abs(own.imag) < 1e-7 * own.real).all()
    achieved = achieved_db(H, design, noise_power)
    assert (achieved >= np.asarray(sinr_db) - design.backoff_db - 0.01).all()
    assert np.abs(achieved - design.sinr_db).max() < 1e-4


def assert_kept(scenario, H, sinr_db, noise_power, method, design):
    """For any method and status: all that a design promises, and its own `radar_loss`."""
    assert (design.w_radar is not None) == (design.status in ("optimal", "reduced"))
    if design.w_radar is None:
        return
    if method == "radar":
        assert_radar_promise(scenario, design)
    else:
        assert_promise(scenario, H, sinr_db, noise_power, design)
    error = abs(design.radar_loss - metrics.radar_loss(design.covariance, scenario))
    assert error <= 1e-6 * abs(design.radar_loss) + 1e-14 * scenario.total_power**2


def exact_outage(H, error_power, design, sinr_db, noise_power):
    """Each user's, by numerical inversion of its surplus's Laplace transform."""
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
