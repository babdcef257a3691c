"""Seeded design problems for any array, objective and constraint."""

from typing import NamedTuple

import numpy as np

import dfrc
from channels import rayleigh
from dfrc.core.geometry import near_field_vectors

ARRAYS = ("line", "panel", "ring", "sites", "vectors")
OBJECTIVES = ("pattern", "total_gain", "worst_gain", "crb")
METHODS = ("sdr", "zf", "radar")


class Problem(NamedTuple):
    scenario: dfrc.Scenario
    channel: np.ndarray
    sinr_db: np.ndarray
    noise_power: float
    method: str


def ring(antennas, spacing=0.5):
    turns = 2 * np.pi * np.arange(antennas) / antennas
    radius = spacing / (2 * np.sin(np.pi / antennas))
    return radius * np.stack([np.cos(turns), np.sin(turns), 0 * turns], axis=1)


def array_fields(g, kind, M, objective):
    """An array of about M antennas, and its targets. Grids are coarse, for the reference's sake."""
    count = int(g.integers(1, 5))
    if kind == "vectors":
        # Points in the near field of a scattered array, with gains up to 20 dB apart.
        points = g.uniform([3, -10, -3], [20, 10, 3], (count + 40, 3))
        given = near_field_vectors(g.uniform(-1.5, 1.5, (M, 3)), points, spreading=True)
        given *= 10 ** g.uniform(-0.5, 0.5, (len(given), 1))
        fields = {"target_vectors": given[:count]}
        if objective == "pattern":
            fields |= {"grid_vectors": given, "desired_pattern": [1] * count + [0] * 40}
        return fields
    fields = {"beam_width_deg": g.uniform(20, 40), "targets_deg": g.uniform(-70, 70, count)}
    if kind == "line":
        if g.random() < 0.3:
            fields["positions_wavelengths"] = np.cumsum(g.uniform(0.3, 1, M))
        return fields | {"antennas": M, "grid_deg": np.arange(-90, 91, 2)}
    if kind == "ring":
        return fields | {
            "elements_wavelengths": ring(M, g.uniform(0.35, 0.6)),
            "targets_deg": g.uniform(-180, 180, count),
            "grid_deg": np.arange(-177, 181, 3),
        }
    fields["targets_deg"] = g.uniform([-60, -40], [60, 40], (count, 2))
    fields["grid_deg"] = [(az, el) for az in range(-84, 85, 12) for el in range(-60, 61, 12)]
    if kind == "panel":
        rows = int(g.integers(1 if M < 4 else 2, max(2, int(M**0.5) + 1)))
        return fields | {"panel": (rows, M // rows), "spacing": g.uniform(0.4, 0.7)}
    y = 0.5 * np.arange(M) + g.uniform(3, 20) * (np.arange(M) >= M // 2)
    return fields | {"elements_wavelengths": np.outer(y, [0, 1, 0])}


def limit(g, scenario, power, near_target=False):
    """A cap or a floor towards a target, another direction, or a vector of any size."""
    if near_target:
        targets = scenario.target_steering()
        vector = targets[g.integers(len(targets))]
        return {"vector": vector, "power": power * (np.abs(vector) ** 2).mean()}
    if scenario.has_geometry and g.random() < 0.7:
        angle = g.uniform(-85, 85) if scenario.is_line else g.uniform([-85, -50], [85, 50])
        return {"angle_deg": angle, "power": power}
    size = 10 ** g.uniform(-2, 2)
    vector = size * rayleigh(1, g.integers(1 << 30), scenario.antennas)[0]
    return {"vector": vector, "power": power * size**2}


def random_goal(seed, most_antennas=16):
    """Any 60 seeds in a row have every array with every objective and method.

    Given vectors have no bound, and take the worst gain in its place. About one problem in ten
    has caps or floors that conflict, or nearly do.
    """
    g = np.random.default_rng([12, seed])
    kind, objective, method = ARRAYS[seed % 5], OBJECTIVES[seed % 4], METHODS[seed % 3]
    if (kind, objective) == ("vectors", "crb"):
        objective = "worst_gain"
    fields = array_fields(g, kind, int(g.integers(3, most_antennas + 1)), objective)
    power = 10 ** g.uniform(-2, 2) if g.random() < 0.3 else 1.0
    scenario = dfrc.Scenario(objective=objective, total_power=power, **fields)
    M = scenario.antennas

    changes = {"power_constraint": str(g.choice(["per_antenna", "total", "per_group"]))}
    if changes["power_constraint"] == "per_group":
        halves = 1 * (np.arange(M) >= M // 2)
        changes["antenna_groups"] = halves if kind == "sites" else g.integers(0, 3, M)
    depths_db = g.choice([10, 20, 40, 60], min(g.choice([0, 0, 1, 2, 3]), M // 3))
    caps = [limit(g, scenario, power * 10 ** (-depth / 10)) for depth in depths_db]
    floors = [
        limit(g, scenario, power * g.uniform(0.1, 1.5)) for _ in range(g.choice([0, 0, 1, 2]))
    ]
    if (draw := g.random()) < 0.05:
        floors.append(limit(g, scenario, power * M * g.uniform(0.6, 1.2)))
    elif draw < 0.1:
        caps.append(limit(g, scenario, power * g.uniform(0.01, 2), near_target=True))
        floors.append(caps[-1] | {"power": caps[-1]["power"] * g.uniform(0.5, 1.5)})
    scenario = scenario.replace(caps=caps, floors=floors, **changes)

    K = int(g.integers(1, max(1, min(M - len(caps) - 1, 8)) + 1))
    H = rayleigh(K, seed, M)
    if scenario.has_geometry and g.random() < 0.3:
        H = scenario.steering(g.uniform(-70, 70, K)).conj() + 0.1 * H
    if g.random() < 0.2:
        H *= 10 ** -g.uniform(0, 1.5, (K, 1))
    sinr_db = g.uniform(0, 25) - g.uniform(0, 6, K) * (g.random() < 0.5)
    weakest = (np.abs(H) ** 2).mean(axis=1).min()
    noise = power * weakest * 10 ** ((g.uniform(-20, 6) - sinr_db.max()) / 10) / K
    return Problem(scenario, H, sinr_db, noise, method)
