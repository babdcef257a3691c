"""The plain loopback: x[n] through y = H x + noise at the symbol rate, with no radio."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfrc import Design
from dfrc.core import checks
from dfrc.core.arrays import Complex, Real
from dfrc.core.errors import InputError
from dfrc.core.request import check_request
from dfrc_hil.phy import modulation as mod
from dfrc_hil.phy.frames import unit_power
from dfrc_hil.phy.receiver import measure_sinr_db

MAX_SYMBOLS = 1 << 22


@dataclass(frozen=True)
class Loopback:
    """What the users measured, one entry each, and what the array sent."""

    sinr_db: Real
    bit_errors: NDArray[np.int64]
    #: Sent to each user.
    bits: int
    #: The sample covariance of x[n].
    covariance: Complex


def complex_noise(rng: np.random.Generator, *shape: int) -> Complex:
    """Circular Gaussian samples of unit power. More rows leave the first ones as they were."""
    noise: Complex = np.sqrt(0.5) * rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0]
    return noise


def run_loopback(
    design: Design, H: ArrayLike, noise_power: ArrayLike, symbols: int = 65536, seed: int = 0
) -> Loopback:
    """Send QPSK data and pseudo-random QPSK radar codes through `design` and the channel.

    A receiver sees its samples and the reference bits, but neither H, the noise nor the precoder.
    `symbols` is rounded up to whole bytes.
    """
    w_comm, w_radar = unit_power(design, 1.0)
    request = check_request(H, 0.0, noise_power)
    antennas, users = w_comm.shape
    if request.channel.shape != (users, antennas):
        raise InputError(
            f"channel H has shape {request.channel.shape}, "
            f"but the design is for {users} users and {antennas} antennas"
        )
    length = -(-checks.count("symbols", symbols, 16, MAX_SYMBOLS) // 4)
    rng = np.random.default_rng(checks.count("seed", seed, 0))
    data = mod.random_bytes(rng, users, length)
    sent = mod.modulate(data)
    x = w_comm @ sent + w_radar @ mod.modulate(mod.random_bytes(rng, antennas, length))
    noise = np.sqrt(request.noise_power)[:, None] * complex_noise(rng, *sent.shape)
    received = request.channel @ x + noise
    decoded = mod.demodulate(received * np.vecdot(received, sent)[:, None])
    return Loopback(
        sinr_db=np.array(list(map(measure_sinr_db, received, sent))),
        bit_errors=np.array(list(map(mod.bit_errors, data, decoded))),
        bits=8 * length,
        covariance=x @ x.conj().T / x.shape[1],
    )
