"""A 4 x 8 panel lights two targets and serves four users, on a channel shaped as Sionna's.

python examples/panel.py [H_FREQ.npy]

The file is the result of Sionna's `cir_to_ofdm_channel` for a downlink from one panel of one
polarisation, with `normalize=True`. Without it, each user has one direct path and some scatter.
"""

import sys

import numpy as np

import dfrc

SCENARIO = dfrc.Scenario(panel=(4, 8), targets_deg=[(-30, 20), (35, 10)], objective="worst_gain")


def made_up_channel():
    direct = SCENARIO.steering([(-55, -10), (-10, -15), (15, -5), (50, -20)]).conj()
    scatter = np.random.default_rng(0).standard_normal((4, 32, 2 * 12)).view(complex)
    return (direct[:, :, None] + 0.2 * scatter).reshape(1, 4, 1, 1, 32, 1, 12)


def main():
    # batch, receivers, their antennas, transmitters, their antennas, symbols, subcarriers
    h_freq = np.load(sys.argv[1]) if len(sys.argv) > 1 else made_up_channel()
    # Subcarriers x users x antennas. The panel's elements are already in Sionna's order.
    channel = h_freq[0, :, 0, 0, :, 0, :].transpose(2, 0, 1)

    batch = dfrc.Precoder(SCENARIO).design(channel, sinr_db=12, noise_power=0.01)
    print(f"{batch.status.count('optimal')} of {len(batch)} subcarriers are optimal")
    gains = np.nanmean(dfrc.metrics.target_gain(batch.covariance, SCENARIO), axis=0)
    for target, gain in zip(SCENARIO.targets_deg, gains, strict=True):
        print(f"target at {target}: {10 * np.log10(gain):.1f} dB")


if __name__ == "__main__":
    main()
