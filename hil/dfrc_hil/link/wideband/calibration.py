"""Measure each chain over the band: its gain at the carrier, its delay, and its ripple."""

import logging
from dataclasses import replace

import numpy as np

from dfrc.core import checks
from dfrc.core.arrays import Complex
from dfrc.core.errors import InputError
from dfrc_hil.hardware.dac import to_complex
from dfrc_hil.link import calibration as shared
from dfrc_hil.link.calibration import Calibration, CalibrationError, fit_chains
from dfrc_hil.link.wideband.station import Hearing, OfdmStation
from dfrc_hil.phy.ofdm.numerology import BLOCK, SPACING_HZ
from dfrc_hil.phy.receiver import NoSignalError

log = logging.getLogger(__name__)

#: A chain's own ripple of half a decibel gives under -31 dB.
SPOILT_DB = -26.0
_RIPPLE_DEGREE = 6
_UNSYNCED_SAMPLES = 0.75
# An element's delay is sought this many samples either side of the echo's, in so many steps.
_DELAY_REACH, _DELAY_STEPS = 3, 1201


def calibrate(station: OfdmStation, probe_deg: float = 0.0, *, warn: bool = True) -> Calibration:
    """Sound the probe through an uncorrected station. Its radio will keep the tuning on closing."""
    if station.wiring.probe is None and station.probe_listener is None:
        raise InputError("a calibration needs a probe")
    probe_deg = checks.number("probe_deg", probe_deg, -90, 90)
    towards = station.scenario.steering(probe_deg).conj()
    probe = station.sound("calibration").probe
    assert probe is not None
    if probe.clipped:
        raise CalibrationError(shared.CLIPPED)
    estimate = probe.estimate()
    heard, error_power = estimate.channel[:, 0], float(estimate.error_power.mean())
    offsets_hz = station.numerology.block_offsets_hz
    degree = min(_RIPPLE_DEGREE, len(heard) // 3)
    power = np.mean(np.abs(heard) ** 2, axis=0)
    shared.check_probe(probe.name, power, error_power * (degree + 1) / len(heard))

    gains, delays_s, ripple, departure = fit_chains(heard / towards, offsets_hz, degree)
    noise = error_power * np.mean(1 / power) * (1 - 1 / len(power)) * (1 - 1.5 / len(heard))
    result = replace(
        shared.stamped(station, probe_deg, gains, heard[len(heard) // 2]),
        tx_delays_s=delays_s,
        tx_ripple=ripple,
        ripple_db=float(10 * np.log10(max(departure - noise, 1e-6))),
    )
    warn_if_spoilt(result)
    if (skew := np.ptp(delays_s) * station.numerology.rate_hz) > _UNSYNCED_SAMPLES:
        log.warning(
            "The TX chains' delays differ by %.1f samples, so the chips may not be synced. That is "
            "corrected until the radio is next tuned.",
            skew,
        )
    result = _with_radar(station, result, towards)
    return shared.warn_without_radar(result, station) if warn else result


def warn_if_spoilt(calibration: Calibration) -> None:
    if calibration.ripple_db is not None and calibration.ripple_db > SPOILT_DB:
        log.warning(
            "A reflection has spoilt the calibration: what the probe hears departs from a gain and "
            "a delay by %.1f dB, and a clean path stays under %g dB. Move the probe closer, or "
            "away from walls and metal, and calibrate again.",
            *(calibration.ripple_db, SPOILT_DB),
        )


def _with_radar(station: OfdmStation, result: Calibration, towards: Complex) -> Calibration:
    """Add the RX chains, from a reflector in the probe's direction."""
    ports = tuple(station.wiring.radar)
    if len(ports) < 2:
        return replace(result, radar_ports=ports, rx_chains=np.ones(len(ports), np.complex128))
    station.send(station.sounding)
    heard = to_complex(station.radio.capture(station.sounding.layout.samples, ports))
    station.radio.mute()
    response = _echo_response(station, result, np.fft.fft(heard), towards)

    # The taper keeps echoes at other ranges out.
    numerology = station.numerology
    taper = np.hanning(numerology.blocks + 2)[1:-1]
    delays_s = np.linspace(-_DELAY_REACH, _DELAY_REACH, _DELAY_STEPS) / numerology.rate_hz
    advances = taper * np.exp(2j * np.pi * np.outer(delays_s, numerology.block_offsets_hz))
    best = np.abs(advances @ (response @ towards.conj())).argmax(axis=0)
    rows = np.einsum("eb,bem->em", advances[best], response)
    if not shared.is_clean_echo(rows, towards):
        return result
    return replace(
        result,
        radar_ports=ports,
        rx_chains=shared.relative(rows @ towards.conj() / towards[: len(ports)]),
        rx_delays_s=delays_s[best] - delays_s[best].mean(),
    )


def _echo_response(
    station: OfdmStation, calibration: Calibration, heard: Complex, towards: Complex
) -> Complex:
    """Blocks x elements x antennas, timed by the strongest echo from `towards`.

    `heard` is the spectrum of one period of the sounding, wherever in it the capture began.
    """
    numerology, length = station.numerology, heard.shape[1]
    per_subcarrier = length // numerology.fft_size
    lines = np.arange(numerology.subcarriers * per_subcarrier)
    lines += numerology.bins[0] * per_subcarrier - per_subcarrier // 2
    sent = np.fft.fft(station.radiated(station.sounding))[:, lines]
    sent = sent * calibration.tx_response(lines * SPACING_HZ / per_subcarrier)
    matched = np.zeros_like(heard)
    matched[:, lines] = heard[:, lines] * (towards @ sent).conj()
    delay = (np.abs(np.fft.ifft(matched)) ** 2).sum(axis=0).argmax()
    aligned = heard[:, lines] * np.exp(2j * np.pi * lines * delay / length)
    x, y = (
        side.reshape(len(side), -1, BLOCK * per_subcarrier).swapaxes(0, 1)
        for side in (sent, aligned)
    )
    return np.asarray(np.linalg.solve(x.conj() @ x.mT, x.conj() @ y.mT).mT, np.complex128)


def contradicted(calibration: Calibration, station: OfdmStation, sounding: Hearing) -> bool:
    """As `Calibration.contradicted`, by the block at the carrier."""
    if sounding.probe is None or not calibration.is_watched(station):
        return False
    try:
        estimate = sounding.probe.estimate()
    except NoSignalError:
        return False
    middle = len(estimate.channel) // 2
    return calibration.disagrees(estimate.channel[middle, 0], estimate.error_power[middle, 0])
