"""From a received grid to each resource block's channel and noise, and to a user's packet.

Inside a block a channel is taken as a straight line over frequency: a mean and a slope.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dfrc.core.arrays import Complex, Real
from dfrc_hil.phy import coding
from dfrc_hil.phy import modulation as mod
from dfrc_hil.phy.modulation import Symbols
from dfrc_hil.phy.ofdm import frames
from dfrc_hil.phy.ofdm.frames import DATA_SYMBOLS, PILOT_SYMBOLS, Frame, Layout, to_blocks
from dfrc_hil.phy.ofdm.numerology import BLOCK
from dfrc_hil.phy.ofdm.sync import Reception, phasors
from dfrc_hil.phy.receiver import ChannelEstimate, LinkQuality

# Each subcarrier's place in its block, with zero mean and unit variance.
_PLACES = ((np.arange(BLOCK) - (BLOCK - 1) / 2) / np.arange(BLOCK).std()).astype(np.float32)
_LINE = np.stack([np.ones_like(_PLACES), _PLACES])
# Rounding to whole ADC steps leaves this much in a sample, however quiet the port.
_QUANTISATION_POWER = 1 / 6
_REFITS = 3


@dataclass(frozen=True)
class BandEstimate(ChannelEstimate):
    """Arrays have blocks as their first axis. `channel` is the mean over a block."""

    #: The channel's rms departure from that mean: a vector over the antennas, like it.
    slope: Complex

    def spread_power(self) -> Real:
        """What the change inside a block adds to each entry's error.

        A change along the channel itself only scales what a user hears, and is left out.
        """
        others = self.channel.shape[-1] - 1
        if not others:
            return np.zeros_like(self.error_power)
        along = np.abs(np.vecdot(self.channel, self.slope)) ** 2 / _energy(self.channel)
        spread: Real = np.maximum((_energy(self.slope) - along) / others - self.error_power, 0)
        return spread

    def sinr_db(self, w_comm: Complex, w_radar: Complex) -> Real:
        """Blocks x users, over all of a block's subcarriers.

        The slope's own error is as large as the mean's, so this allows for that too.
        """
        precoder = np.concatenate([w_comm, w_radar], axis=-1)
        heard = np.abs(self.channel @ precoder) ** 2 + np.abs(self.slope @ precoder) ** 2
        wanted = np.diagonal(heard, axis1=1, axis2=2)
        with np.errstate(divide="ignore"):
            return np.asarray(10 * np.log10(wanted / (heard.sum(-1) - wanted + self.noise_power)))


@dataclass(frozen=True)
class BandQuality:
    link: LinkQuality
    #: For each block; NaN where it carries the radar alone.
    sinr_db: Real


def _energy(values: NDArray[np.inexact]) -> Real:
    """Along the last axis."""
    energy: Real = np.maximum(np.vecdot(values, values).real.astype(np.float64), 1e-30)
    return energy


def _fit(
    heard: Symbols, constant: Symbols, explain: Callable[[Symbols], Symbols]
) -> tuple[Symbols, Symbols]:
    """Alternate between a model of blocks x symbols x `BLOCK`, and the receiver's own faults.

    Those are each symbol's common phase (the last of the carrier's offset, and phase noise) and a
    DC offset. Gives what was heard without them, and what the model leaves of that.
    """
    for _ in range(_REFITS):
        model = explain(heard)
        turns = phasors(-np.angle((heard * model.conj()).sum(axis=0).sum(axis=1)) / (2 * np.pi))
        heard, constant = heard * turns[:, None], constant * turns[:, None]
        # The DC may fall in a block that is not here.
        size = max(float(np.vdot(constant, constant).real), 1.0)
        heard -= constant * (np.vdot(constant, heard - model) / np.float32(size))
    return heard, heard - explain(heard)


@lru_cache(maxsize=8)
def _sounding_model(layout: Layout) -> tuple[Symbols, Symbols, float]:
    """Means and slopes to a block's elements; back by least squares; and the means' noise gain."""
    pilots = layout.antenna_pilots
    model = np.vstack([pilots, pilots * np.tile(_PLACES, layout.symbols - 1)])
    inverse = np.linalg.pinv(model)
    gain = float(_energy(inverse.T[: layout.antennas]).mean())
    return model.astype(np.complex64), inverse.astype(np.complex64), gain


def estimate_channel(receptions: Sequence[Reception], layout: Layout) -> BandEstimate:
    """Least squares on a sounding's pilots, block by block; the residual gives the noise."""
    model, inverse, noise_gain = _sounding_model(layout)
    numerology, cover = layout.numerology, frames.sounding_cover(layout).conj()
    blocks = numerology.blocks

    def explain(heard: Symbols) -> Symbols:
        return (heard.reshape(blocks, -1) @ inverse @ model).reshape(heard.shape)

    lines = np.empty((blocks, len(receptions), len(model)), np.complex128)
    noise = np.empty(lines.shape[:2])
    for user, reception in enumerate(receptions):
        parts = (to_blocks(part * cover).copy() for part in (reception.grid, reception.constant))
        heard, residual = _fit(next(parts), next(parts), explain)
        lines[:, user] = heard.reshape(blocks, -1) @ inverse
        noise[:, user] = _energy(residual.reshape(blocks, -1)) / (len(inverse) - len(model))
    noise = np.maximum(noise, _QUANTISATION_POWER * numerology.subcarriers / numerology.fft_size)
    mean, slope = np.split(lines, 2, axis=-1)
    return BandEstimate(mean, noise, noise * noise_gain, slope)


def _gain_fitter(sent: Symbols) -> Callable[[Symbols], Symbols]:
    """Gives blocks x 1 x `BLOCK`: in each block, the best line from `sent` to what is heard."""
    conjugate = sent.conj()
    power = (sent * conjugate).sum(axis=1).real
    fit = _LINE.T @ np.linalg.solve((_LINE * power[:, None]) @ _LINE.T, _LINE)
    return lambda heard: (heard * conjugate).sum(axis=1, keepdims=True) @ fit


def _unexplained_power(residual: Symbols) -> Real:
    """For each block, allowing for the line's two coefficients."""
    flat = residual.reshape(len(residual), -1)
    return _energy(flat) / (flat.shape[1] - 2)


def equalise(reception: Reception, frame: Frame, user: int) -> tuple[Symbols, Real]:
    """The data symbols and each one's SINR, from the user's pilots and `frame.served` alone."""
    heard = to_blocks(reception.grid)[frame.served]
    pilots = frames.user_pilots(frame.layout.numerology, user)[frame.served]
    first, second = (heard[:, PILOT_SYMBOLS] * pilots.conj()).swapaxes(0, 1)
    offset_hz = np.angle(np.vdot(first, second)) / np.diff(reception.times_s[PILOT_SYMBOLS])
    heard *= phasors(-offset_hz / (2 * np.pi) * reception.times_s)[:, None]
    gains = _gain_fitter(pilots)(heard[:, PILOT_SYMBOLS])
    gains[gains == 0] = 1e-15
    noise = _unexplained_power(heard[:, PILOT_SYMBOLS] - gains * pilots)
    data = heard[:, DATA_SYMBOLS] / gains
    sinr = np.broadcast_to(np.abs(gains) ** 2 / noise[:, None, None], data.shape)
    return data.ravel(), sinr.ravel()


def measure_link(reception: Reception, frame: Frame, user: int) -> BandQuality:
    """Decode as a user could; then score against what was sent."""
    equalised, weights = equalise(reception, frame, user)
    decoded = coding.decode(mod.soft_bits(equalised, weights / weights.max(), frame.modulation))

    sent = frame.streams[user, frame.served]
    gains = _gain_fitter(sent)
    heard, residual = _fit(
        to_blocks(reception.grid)[frame.served],
        to_blocks(reception.constant)[frame.served],
        lambda heard: gains(heard) * sent,
    )
    wanted = _energy((heard - residual).reshape(len(sent), -1)) / sent[0].size
    sinr_db = np.full(len(frame.served), np.nan)
    sinr_db[frame.served] = 10 * np.log10(wanted / _unexplained_power(residual))
    data, packet = sent[:, DATA_SYMBOLS].ravel(), frame.packets[user]
    link = LinkQuality(
        sinr_db=float(sinr_db[frame.served].mean()),
        evm_percent=float(100 * np.sqrt(_energy(equalised - data) / _energy(data))),
        bit_errors=mod.bit_errors(packet, decoded),
        bits=8 * len(packet),
        payload=mod.unpack(decoded, user),
        equalised=equalised.astype(np.complex128),
    )
    return BandQuality(link, sinr_db)
