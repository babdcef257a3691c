"""Measure the RX chains in a room, where the leak drowns any reflector.

Air is reciprocal: once the TX chains are corrected, walls and people return to element r from
antenna m what they return to m from r. The leak does not, but it has no delay of its own. So with
H(f) the response and u(f) one over the chains, u_r H_rm - u_m H_mr is the same at every frequency
and in every burst. Those equations are linear, and give u but for a factor that all chains share.
"""

import numpy as np

from dfrc.core.arrays import Complex, Real
from dfrc_hil.hardware.capturing import clipped
from dfrc_hil.hardware.dac import to_complex
from dfrc_hil.link.calibration import RIPPLE_CYCLES, fit_chains, relative
from dfrc_hil.link.radar import alignment
from dfrc_hil.link.radar.looks import Bursts

#: The best solution's error, over that of the next best.
MAX_DOUBT = 0.03
_SUB_BANDS, _RIPPLE_DEGREE = 24, 4
# Three elements in a still room have several exact solutions, which differ by rounding alone.
_ROUNDING = 1e-9


def reciprocal_chains(
    bursts: Bursts, elements: int, rate_hz: float
) -> tuple[Complex, Real, Complex] | None:
    """Each element's gain, delay and ripple, or None if the room leaves them in doubt.

    All antennas must have sent independently.
    """
    if elements < 3 or clipped(bursts.words[:, :, :elements]):
        return None
    heard, is_sure = alignment.in_step(np.array([to_complex(burst) for burst in bursts.words]))
    delay = alignment.strongest_delay(bursts.sent, heard.mean(axis=0)[:elements])
    if delay is None or not is_sure:
        return None
    response, cycles = _response(bursts.sent, np.roll(heard[:, :elements], -delay, axis=2))
    inverse = _inverse_chains(response[..., :elements])
    if inverse is None:
        return None
    # Beyond the band, the ripple keeps its value at the edge.
    edge = np.abs(cycles).max() * (1 + 2 / _SUB_BANDS)
    ripple_hz = rate_hz * RIPPLE_CYCLES.clip(-edge, edge)
    chains = inverse[:, :1] / inverse
    gains, delays_s, ripple, _ = fit_chains(chains, rate_hz * cycles, _RIPPLE_DEGREE, ripple_hz)
    return relative(gains), delays_s, ripple


def _response(sent: np.ndarray, heard: np.ndarray) -> tuple[Complex, Real]:
    """Sub-bands x bursts x elements x antennas, and the sub-bands' centres in cycles a sample."""
    x, y = np.fft.fft(sent), np.fft.fft(heard)
    cycles = np.fft.fftfreq(x.shape[1])
    order = np.argsort(cycles)
    share = np.cumsum((np.abs(x[:, order]) ** 2).sum(axis=0, dtype=np.float64))
    used = order[(share > 0.01 * share[-1]) & (share < 0.99 * share[-1]) & (order != 0)]
    bands = used[: len(used) // _SUB_BANDS * _SUB_BANDS].reshape(_SUB_BANDS, -1)
    inverses = np.linalg.pinv(x[:, bands].swapaxes(0, 1).astype(np.complex128))
    response: Complex = np.moveaxis(y[:, :, bands], 2, 0) @ inverses[:, None]
    return response, cycles[bands].mean(axis=1)


def _inverse_chains(response: Complex) -> Complex | None:
    """Sub-bands x elements: u."""
    from scipy.linalg import block_diag

    bands, bursts, elements, _ = response.shape
    r, m = np.triu_indices(elements, 1)
    rows = np.zeros((bands, bursts, len(r), elements), np.complex128)
    pairs = np.arange(len(r))
    rows[..., pairs, r], rows[..., pairs, m] = response[..., r, m], -response[..., m, r]
    # Beside the bursts' mean, only their strongest changes count: the rest is noise.
    mean = rows.mean(axis=1)
    changes = (rows - mean[:, None]).swapaxes(0, 1).reshape(bursts, -1)
    powers, turns = np.linalg.eigh(changes @ changes.conj().T)
    moving = turns[:, powers > 4 * np.median(powers)].conj().T @ changes / np.sqrt(bursts)
    moving = moving.reshape(-1, *mean.shape)
    grams = mean.conj().mT @ mean + (moving.conj().mT @ moving).sum(axis=0)

    # With no leak, each sub-band stands alone.
    values, vectors = np.linalg.eigh(grams)
    if values[:, 0].sum() < 0.1 * MAX_DOUBT * values[:, 1].sum():
        return np.asarray(vectors[:, :, 0], np.complex128)
    side_by_side = np.hstack(list(mean))
    values, vectors = np.linalg.eigh(
        block_diag(*grams) - side_by_side.conj().T @ side_by_side / bands
    )
    if max(values[0], _ROUNDING * values[-1]) > MAX_DOUBT * values[1]:
        return None
    return np.asarray(vectors[:, 0].reshape(bands, elements), np.complex128)
