"""Measure the chains against a probe at a known angle, and tell when the result is void."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np
from numpy.polynomial import chebyshev

from dfrc.core import checks
from dfrc.core.arrays import Complex, Real
from dfrc.core.errors import DfrcError, InputError
from dfrc_hil.hardware.radio import Radio, Settings
from dfrc_hil.link.station import BaseStation, Capture, Station, settings_of
from dfrc_hil.phy import receiver
from dfrc_hil.phy.ofdm.numerology import BLOCK, SPACING_HZ
from dfrc_hil.phy.receiver import NoSignalError

log = logging.getLogger(__name__)

#: A chain this far under the strongest is taken for disconnected.
DEAD_DB = -15.0
#: The estimate's error power, over the weakest chain's power.
MAX_ERROR_DB = -25.0
#: The share of the probe's power that may lie off the calibrated response: 4 degrees rms.
MAX_MISMATCH = 0.005
#: Likewise for the reference echo, which must come from the probe's direction alone.
MAX_ECHO_MISMATCH = 0.01
#: How far a cabled antenna must stand above the others at its own RX port.
MIN_ISOLATION_DB = 10.0
#: Where an RX chain's ripple is given, in cycles a sample.
RIPPLE_CYCLES = np.linspace(-0.5, 0.5, 65)
_BLOCK_HZ = BLOCK * SPACING_HZ


class CalibrationError(DfrcError):
    """The bench is not as a calibration needs it."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """Gains are relative: their mean power is one, and the first has no phase."""

    serial: str
    settings: Settings
    #: `Radio.stamp` when it was measured.
    stamp: int
    created: str
    #: None for a probe that was a radio of its own.
    probe_port: int | None
    probe_deg: float
    tx_chains: Complex
    #: What the probe hears of each antenna before the correction.
    probe_response: Complex
    #: The radar elements that were calibrated; none if there was no reference echo.
    radar_ports: tuple[int, ...]
    rx_chains: Complex
    #: Measured in OFDM only. Delays are against the chains' mean.
    tx_delays_s: Real | None = None
    #: Antennas x resource blocks: the gains that are left beside `tx_chains` and the delays.
    tx_ripple: Complex | None = None
    rx_delays_s: Real | None = None
    #: The power of all ripple that the probe heard, against a chain's. Reflections raise it.
    ripple_db: float | None = None
    #: Elements x `RIPPLE_CYCLES`, where the room gave the RX chains.
    rx_ripple: Complex | None = None

    def why_void(self, radio: Radio, antennas: int) -> str | None:
        """Why it does not hold for a configured radio, or None if it does."""
        assert radio.settings is not None
        if self.serial not in (radio.serial, *radio.former_serials):
            return "it is of another radio"
        names = {
            "freq_hz": "a frequency of {:.0f} Hz",
            "rate_hz": "a sample rate of {:.0f} Hz",
            "tx_gain_db": "a TX gain of {:g} dB",
        }
        if len(self.radar_ports) > 1:
            names["rx_gain_db"] = "an RX gain of {:g} dB"
        for name, text in names.items():
            if (then := getattr(self.settings, name)) != getattr(radio.settings, name):
                return f"it was made at {text.format(then)}"
        if radio.stamp != self.stamp:
            return "the radio has been retuned, powered down or restarted since"
        if antennas > len(self.tx_chains):
            return f"it covers only {len(self.tx_chains)} antennas"
        return None

    def tx_response(self, offsets_hz: Real) -> Complex:
        """Antennas x offsets from the carrier."""
        response = _delayed(self.tx_chains, self.tx_delays_s, offsets_hz)
        if self.tx_ripple is not None:
            blocks = self.tx_ripple.shape[1]
            centres = np.arange(blocks) - (blocks - 1) / 2
            response *= [np.interp(offsets_hz / _BLOCK_HZ, centres, row) for row in self.tx_ripple]
        return response

    def rx_response(self, ports: Sequence[int], offsets_hz: Real) -> Complex | None:
        """Ports x offsets from the carrier, or None unless it covers these radar elements."""
        if len(ports) == 1:
            return np.ones((1, len(offsets_hz)), np.complex128)
        if not ports or tuple(ports) != self.radar_ports[: len(ports)]:
            return None
        response = _delayed(self.rx_chains, self.rx_delays_s, offsets_hz)
        response *= ripple_at(self.rx_ripple, offsets_hz / self.settings.rate_hz)
        return response[: len(ports)]

    def contradicted(self, station: Station, sounding: Capture) -> bool:
        """Whether the probe, if it is still there, hears pilots that are no longer in phase.

        This finds what no setting shows, such as another program's tuning away and back.
        """
        if self.probe_port is None or not self.is_watched(station):
            return False
        try:
            estimate = sounding.estimate([self.probe_port])
        except NoSignalError:
            return False
        return self.disagrees(estimate.channel[0], estimate.error_power[0])

    def is_watched(self, station: BaseStation) -> bool:
        """Whether the station captures its probe's port, and has no user there."""
        probe = station.wiring.probe
        return probe == self.probe_port and probe not in (None, *station.wiring.users)

    def disagrees(self, heard: Complex, error_power: float) -> bool:
        """With the probe's estimate of the corrected antennas at the carrier."""
        noise_share = len(heard) * error_power / np.vdot(heard, heard).real
        expected = (self.probe_response / self.tx_chains)[: len(heard)]
        return bool(_mismatch(heard, expected) > MAX_MISMATCH + 6 * noise_share)


CONTRADICTED = "the probe no longer hears the antennas in the phases that were measured"
CLIPPED = "an ADC clips; lower --rx-gain-db or --tx-gain-db"


def _delayed(gains: Complex, delays_s: Real | None, offsets_hz: Real) -> Complex:
    delays_s = np.zeros(len(gains)) if delays_s is None else delays_s
    response: Complex = gains[:, None] * np.exp(-2j * np.pi * np.outer(delays_s, offsets_hz))
    return response


def ripple_at(ripple: Complex | None, cycles: Real) -> Complex:
    """Elements x cycles; or a single one, without a ripple."""
    if ripple is None:
        return np.ones((1, 1), np.complex128)
    return np.array([np.interp(cycles, RIPPLE_CYCLES, row) for row in ripple])


def _mismatch(rows: Complex, direction: Complex) -> float:
    """The share of the rows' power that does not lie along `direction`."""
    along = np.linalg.norm(np.atleast_2d(rows) @ direction.conj()) / np.linalg.norm(direction)
    return float(1 - (along / np.linalg.norm(rows)) ** 2)


def relative(gains: Complex) -> Complex:
    """Of unit mean power, with the first at zero phase."""
    scale = np.exp(1j * np.angle(gains[0])) * np.sqrt(np.mean(np.abs(gains) ** 2))
    scaled: Complex = gains / scale
    return scaled


def fit_chains(
    response: Complex, offsets_hz: Real, degree: int, ripple_hz: Real | None = None
) -> tuple[Complex, Real, Complex, float]:
    """From offsets x chains: gains, delays, a smooth ripple, and the power of all the ripple.

    What the chains share cannot be told from the probe's or the room's own response, and is left
    out. The ripple is given at `ripple_hz`, or else at the offsets.
    """
    logs = np.log(np.abs(response)) + 1j * np.unwrap(np.angle(response), axis=0)
    logs -= logs.mean(axis=1, keepdims=True)
    centred_hz = offsets_hz - offsets_hz.mean()
    delays_s = centred_hz @ logs.imag / (-2 * np.pi * centred_hz @ centred_hz)
    logs += 2j * np.pi * np.outer(offsets_hz, delays_s)
    edge_hz = np.abs(offsets_hz).max()
    series = chebyshev.chebfit(offsets_hz / edge_hz, logs, degree)
    places = (offsets_hz if ripple_hz is None else ripple_hz) / edge_hz
    at_carrier = chebyshev.chebval(np.zeros(1), series)
    ripple = np.exp(chebyshev.chebval(places, series) - at_carrier)
    return np.exp(at_carrier[:, 0]), delays_s, ripple, float(logs.var(axis=0).mean())


def check_probe(name: str, power: Real, error_power: float) -> None:
    """Refuse what the probe heard, given each antenna's power and the error of its estimate."""
    if (dead := np.flatnonzero(power < power.max() * 10 ** (DEAD_DB / 10))).size:
        raise CalibrationError(
            f"the probe ({name}) hardly hears TX port {', '.join(map(str, dead))}; "
            "check the cables, and that this is the probe"
        )
    if error_power > power.min() * 10 ** (MAX_ERROR_DB / 10):
        raise CalibrationError("the probe's signal is too weak; raise --tx-gain-db, or move it in")


def is_clean_echo(response: Complex, direction: Complex) -> bool:
    """Whether elements x antennas is a lone reflector's in `direction`."""
    return bool(response.any()) and _mismatch(response, direction) <= MAX_ECHO_MISMATCH


def warn_without_radar(result: Calibration, station: BaseStation) -> Calibration:
    if len(result.radar_ports) < len(station.wiring.radar):
        log.warning(
            "No clean echo comes from the probe's direction, so the radar's RX chains are not "
            "calibrated; put a reflector there, alone at its range."
        )
    return result


def stamped(station: BaseStation, probe_deg: float, chains: Complex, heard: Complex) -> Calibration:
    """A calibration of the TX chains alone. The radio will keep its tuning on closing."""
    radio = station.radio
    # Only these boards can tell later that it is void.
    serial, stamp = radio.name, 1
    if isinstance(radio, Radio):
        serial, stamp = radio.serial, radio.stamp
        radio.kept_stamp = stamp
    return Calibration(
        serial=serial,
        settings=settings_of(radio),
        stamp=stamp,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        probe_port=station.wiring.probe,
        probe_deg=probe_deg,
        tx_chains=relative(chains),
        probe_response=relative(heard),
        radar_ports=(),
        rx_chains=np.empty(0, np.complex128),
    )


def calibrate(station: Station, probe_deg: float = 0.0, *, warn: bool = True) -> Calibration:
    """Sound the probe through an uncorrected station. Its radio will keep the tuning on closing."""
    port = station.wiring.probe
    if port is None or station.radio.settings is None:
        raise InputError("a calibration needs a probe and a configured radio")
    probe_deg = checks.number("probe_deg", probe_deg, -90, 90)
    towards = station.scenario.steering(probe_deg).conj()
    capture = station.sound("calibration")
    if capture.clipped:
        raise CalibrationError(CLIPPED)
    estimate = capture.estimate([port])
    heard = estimate.channel[0]
    check_probe(f"RX port {port}", np.abs(heard) ** 2, estimate.error_power[0])
    rx_chains = _radar_chains(station, capture, heard, towards)
    result = replace(
        stamped(station, probe_deg, heard / towards, heard),
        radar_ports=tuple(station.wiring.radar[: len(rx_chains)]),
        rx_chains=rx_chains,
    )
    return warn_without_radar(result, station) if warn else result


def _radar_chains(station: Station, capture: Capture, heard: Complex, towards: Complex) -> Complex:
    """From a reflector in the probe's direction, whose echo carries the same mix of antennas."""
    ports = station.wiring.radar
    if len(ports) < 2:
        return np.ones(len(ports), np.complex128)
    assert station.wiring.probe is not None
    start = capture.receive(station.wiring.probe).start
    echoes = receiver.cut_frame(capture.samples(ports), start, capture.layout)
    sent = station.radiated(station.sounding).astype(np.complex128)
    profiles = np.fft.ifft(np.fft.fft(echoes) * np.fft.fft(heard @ sent).conj())
    delay = int((np.abs(profiles) ** 2).sum(axis=0).argmax())
    response = np.asarray(np.linalg.lstsq(np.roll(sent, delay, axis=1).T, echoes.T)[0].T, complex)
    if not is_clean_echo(response, heard):
        return np.empty(0, np.complex128)
    return relative(response @ heard.conj() / towards[: len(ports)])


def check_ports(station: Station) -> None:
    """With each TX port cabled to the RX port of its number, see that its pilots arrive there."""
    capture = station.sound("port check")
    faults = []
    for port in station.wiring.users:
        try:
            power = np.abs(capture.estimate([port]).channel[0]) ** 2
        except NoSignalError:
            faults.append(f"RX port {port} hears nothing")
            continue
        source = int(power.argmax())
        if np.delete(power, source).max(initial=0) > power[source] * 10 ** (-MIN_ISOLATION_DB / 10):
            faults.append(f"RX port {port} hears several TX ports, so it is not on a cable")
        elif source != port:
            faults.append(f"RX port {port} hears TX port {source}")
    if faults:
        raise CalibrationError("the ports are not as labelled: " + "; ".join(faults))
