"""Keep power off a neighbour, and see what that costs the radar.

python examples/protected_direction.py
"""

import numpy as np

import dfrc

PROTECTED_DEG = (19.0, 20.0, 21.0)
#: 40 dB under an array that sends its power of 1 evenly in every direction.
CAP = 1e-4


def main():
    plain = dfrc.Scenario()
    protected = plain.replace(caps=[{"angle_deg": angle, "power": CAP} for angle in PROTECTED_DEG])

    real, imag = np.random.default_rng(2).standard_normal((2, 4, plain.antennas))
    channel = (real + 1j * imag) / np.sqrt(2)
    for name, scenario in (("plain", plain), ("protected", protected)):
        design = dfrc.Precoder(scenario).design(channel, sinr_db=12, noise_power=0.01)
        sent = dfrc.metrics.beam_pattern(design.covariance, scenario, PROTECTED_DEG)
        print(
            f"{name}: {design.status}, {10 * np.log10(sent.max()):.1f} dB towards the protected "
            f"sector, least SINR {design.sinr_db.min():.2f} dB, radar loss {design.radar_loss:.4f}"
        )


def constraints(program):
    """The same caps for `dfrc codegen --constraints`: a start for constraints of your own."""
    return [program.pattern(PROTECTED_DEG) <= CAP]


if __name__ == "__main__":
    main()
