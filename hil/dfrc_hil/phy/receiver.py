"""Receivers: timing, channel, noise and link quality, from one port's samples."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy import fft
from numpy.typing import NDArray

from dfrc.core.arrays import Complex
from dfrc.core.errors import DfrcError
from dfrc_hil.phy import frames, pulses
from dfrc_hil.phy import modulation as mod
from dfrc_hil.phy.frames import Frame, Layout

#: The share of a window's energy that the preambles must explain. Noise alone stays under 0.12.
DETECTION_THRESHOLD = 0.2
_TIMING_STEPS = 3
# Rounding to whole ADC steps leaves this much in a symbol, however quiet the port.
_QUANTISATION_POWER = 1 / 6 / pulses.SAMPLES_PER_SYMBOL

Samples = NDArray[np.complexfloating]


class NoSignalError(DfrcError):
    """A port's samples hold no frame."""


@dataclass(frozen=True)
class Reception:
    """One frame at one port."""

    #: Where the frame starts in the capture, in samples.
    start: float
    #: After the matched filter, without the DC offset.
    symbols: Complex


@dataclass(frozen=True)
class ChannelEstimate:
    """Ports x antennas, for a signal of unit total power. Powers are in ADC steps squared."""

    channel: Complex
    noise_power: NDArray[np.float64]
    #: The variance of each entry's error, one a port.
    error_power: NDArray[np.float64]


@dataclass(frozen=True)
class LinkQuality:
    sinr_db: float
    evm_percent: float
    bit_errors: int
    bits: int
    #: None if its checksum fails.
    payload: bytes | None
    #: The data symbols.
    equalised: Complex = field(
        default_factory=lambda: np.empty(0, complex), compare=False, repr=False
    )


@cache
def _preamble_spectra(layout: Layout, length: int) -> Complex:
    shaped = pulses.shape(layout.preambles.T).T
    spectra: Complex = fft.fft(shaped / np.linalg.norm(shaped, axis=1)[:, None], length).conj()
    return spectra


@cache
def _training_fit(layout: Layout) -> tuple[Complex, Complex]:
    """The training and a constant, as rows, and the matrix that fits them to received symbols."""
    model = np.vstack([layout.training_symbols, np.ones(layout.training_symbols.shape[1])])
    return model, np.linalg.pinv(model)


def _coarse_start(samples: Samples, layout: Layout) -> int:
    """The first whole frame's start, by the preambles' correlation."""
    lead = frames.GUARD * pulses.SAMPLES_PER_SYMBOL
    width = frames.PREAMBLE * pulses.SAMPLES_PER_SYMBOL
    starts = min(layout.samples, len(samples) - layout.samples + 1)
    if starts < 1:
        raise NoSignalError(f"{len(samples)} samples cannot hold a frame of {layout.samples}")
    searched = samples[lead : lead + starts + width].astype(np.complex128)
    searched -= searched.mean()
    length = len(searched) + -len(searched) % 2048  # A quick length for the FFT.
    correlations = fft.ifft(fft.fft(searched, length) * _preamble_spectra(layout, length))
    score = (np.abs(correlations[:, :starts]) ** 2).sum(axis=0)
    energy = np.concatenate([[0], np.cumsum(np.abs(searched) ** 2)])
    share = score / np.maximum(energy[width : width + starts] - energy[:starts], width / 6)
    start = int(share.argmax())
    if share[start] < DETECTION_THRESHOLD:
        raise NoSignalError("no preamble stands out of the noise")
    return start


def receive(samples: Samples, layout: Layout) -> Reception:
    """Find a frame. Two frames' worth of samples always hold a whole one."""
    start = _coarse_start(samples, layout)
    frame = samples[start : start + layout.samples]
    # Timing needs only the training, with room for the pulses around it.
    needed = int(layout.training.stop + 2 * pulses.SPAN) * pulses.SAMPLES_PER_SYMBOL
    head = pulses.matched_spectrum(frame[: 1 << needed.bit_length()])
    model, fit = _training_fit(layout)

    def unexplained(spectrum: Complex) -> Complex:
        training = pulses.to_symbols(spectrum)[layout.training]
        return training - training @ fit @ model

    # Gauss-Newton on the training's residual. A correlation peak would be biased by the data.
    fraction = 0.0
    for _ in range(_TIMING_STEPS):
        aligned = pulses.advance(head, fraction)
        residual, slope = unexplained(aligned), unexplained(pulses.slope(aligned))
        step = np.vdot(slope, residual).real / np.vdot(slope, slope).real
        fraction -= float(np.clip(step, -1, 1))
    symbols = pulses.to_symbols(pulses.advance(pulses.matched_spectrum(frame), fraction))
    return Reception(start + fraction, symbols - symbols[layout.training] @ fit[:, -1])


def cut_frame(samples: Samples, start: float, layout: Layout) -> Complex:
    """Other ports' samples of the frame that one port found at `start`, without their DC."""
    whole = int(np.clip(round(start), 0, samples.shape[-1] - layout.samples))
    spectrum = fft.fft(samples[..., whole : whole + layout.samples].astype(np.complex128))
    spectrum[..., 0] = 0
    aligned: Complex = fft.ifft(pulses.advance(spectrum, start - whole))
    return aligned


def estimate_channel(symbols: Complex, layout: Layout) -> ChannelEstimate:
    """Least squares on the antenna pilots of ports x symbols; the residual gives the noise."""
    antennas, length = layout.antennas, layout.pilot_symbols
    pilots = layout.training_symbols[:, frames.PREAMBLE :] / np.sqrt(antennas)
    received = symbols[:, layout.pilots]
    channel = received @ pilots.conj().T * (antennas / length)
    residual = (np.abs(received - channel @ pilots) ** 2).sum(axis=1)
    noise = np.maximum(residual / (length - antennas), _QUANTISATION_POWER)
    return ChannelEstimate(channel, noise, noise * antennas / length)


def measure_sinr_db(received: Complex, sent: Samples) -> float:
    """The power that follows the sent symbols, over all the rest."""
    reference = sent.astype(np.complex128)
    wanted = reference * (np.vdot(reference, received) / np.vdot(reference, reference))
    with np.errstate(divide="ignore"):
        return float(20 * np.log10(np.linalg.norm(wanted) / np.linalg.norm(received - wanted)))


def measure_link(symbols: Complex, frame: Frame, user: int) -> LinkQuality:
    """Decode with the precoded pilots alone; then score against what was sent."""
    layout, packet = frame.layout, frame.packets[user]
    pilots = frames.user_pilots(len(frame.packets), layout.user_pilot_symbols)[user]
    equalised = symbols[layout.data] * (len(pilots) / np.vdot(pilots, symbols[layout.user_pilots]))
    decoded = mod.demodulate(equalised, frame.modulation)
    sent = mod.modulate(packet, frame.modulation)
    return LinkQuality(
        sinr_db=measure_sinr_db(equalised, sent),
        evm_percent=float(100 * np.linalg.norm(equalised - sent) / np.linalg.norm(sent)),
        bit_errors=mod.bit_errors(packet, decoded),
        bits=8 * len(packet),
        payload=mod.unpack(decoded, user),
        equalised=equalised,
    )
