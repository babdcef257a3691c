"""Two sites of eight antennas, each with its own power, focus on one target between them.

python examples/two_sites.py

The sites share a clock, so they are one array, with the target and the users in its near field.
"""

import dfrc

# Positions are in wavelengths: at 3.5 GHz the sites are 34 m apart.
ELEMENTS = [(0, site + 0.5 * n, 0) for site in (-200, 200) for n in range(8)]
TARGET = (300, 40, 0)
USERS = [(150, -220, 0), (400, -90, 0), (220, 260, 0)]


def main():
    scenario = dfrc.Scenario(
        target_vectors=dfrc.near_field_vectors(ELEMENTS, [TARGET]),
        objective="total_gain",
        power_constraint="per_group",
        antenna_groups=[0] * 8 + [1] * 8,
        total_power=2,
    )
    channel = dfrc.near_field_vectors(ELEMENTS, USERS, spreading=True).conj()
    design = dfrc.Precoder(scenario).design(channel, sinr_db=15, noise_power=0.01)

    first, second = design.covariance.diagonal().real.reshape(2, 8).sum(axis=1)
    (gain,) = dfrc.metrics.target_gain(design.covariance, scenario)
    print(f"{design.status}: the sites send {first:.3f} and {second:.3f}")
    print(f"the target gets {gain:.1f} of at most 32; least SINR {design.sinr_db.min():.2f} dB")


if __name__ == "__main__":
    main()
