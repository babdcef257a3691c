"""Measure the chains against a probe at a known angle, and tell when the result is void."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from dfrc.core import checks
from dfrc.core.arrays import Complex, Real
from dfrc.core.errors import DfrcError, InputError
from dfrc_hil.hardware.radio import Radio, Settings
from dfrc_hil.link.station import Capture, Station
from dfrc_hil.phy import pulses, receiver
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
    probe_port: int
    probe_deg: float
    tx_chains: Complex
    #: What the probe hears of each antenna before the correction.
    probe_response: Complex
    #: The radar elements that were calibrated; none if there was no reference echo.
    radar_ports: tuple[int, ...]
    rx_chains: Complex

    def why_void(self, radio: Radio, antennas: int) -> str | None:
        """Why it does not hold for a configured radio, or None if it does."""
        assert radio.settings is not None
        if radio.serial != self.serial:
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

    def rx_response(self, ports: Sequence[int], offsets_hz: Real) -> Complex | None:
        """Ports x offsets from the carrier, or None unless it covers these radar elements."""
        if len(ports) == 1:
            return np.ones((1, len(offsets_hz)), np.complex128)
        if not ports or tuple(ports) != self.radar_ports[: len(ports)]:
            return None
        return np.outer(self.rx_chains[: len(ports)], np.ones(len(offsets_hz)))

    def contradicted(self, station: Station, sounding: Capture) -> bool:
        """Whether the probe, if it is still there, hears pilots that are no longer in phase.

        This finds what no setting shows, such as another program's tuning away and back.
        """
        wiring, antennas = station.wiring, station.scenario.antennas
        if wiring.probe != self.probe_port or wiring.probe in wiring.users:
            return False
        try:
            estimate = sounding.estimate([self.probe_port])
        except NoSignalError:
            return False
        heard = estimate.channel[0]
        noise_share = antennas * estimate.error_power[0] / np.vdot(heard, heard).real
        expected = (self.probe_response / self.tx_chains)[:antennas]
        return bool(_mismatch(heard, expected) > MAX_MISMATCH + 6 * noise_share)


CONTRADICTED = "the probe no longer hears the antennas in the phases that were measured"


def _mismatch(rows: Complex, direction: Complex) -> float:
    """The share of the rows' power that does not lie along `direction`."""
    along = np.linalg.norm(np.atleast_2d(rows) @ direction.conj()) / np.linalg.norm(direction)
    return float(1 - (along / np.linalg.norm(rows)) ** 2)


def _relative(gains: Complex) -> Complex:
    scale = np.exp(1j * np.angle(gains[0])) * np.sqrt(np.mean(np.abs(gains) ** 2))
    relative: Complex = gains / scale
    return relative


def calibrate(station: Station, probe_deg: float = 0.0) -> Calibration:
    """Sound the probe through an uncorrected station. Its radio will keep the tuning on closing."""
    radio, port = station.radio, station.wiring.probe
    if port is None or radio.settings is None:
        raise InputError("a calibration needs a probe and a configured radio")
    probe_deg = checks.number("probe_deg", probe_deg, -90, 90)
    towards = station.scenario.steering(probe_deg).conj()
    capture = station.sound("calibration")
    if capture.clipped:
        raise CalibrationError("an ADC clips; lower --rx-gain-db or --tx-gain-db")
    estimate = capture.estimate([port])
    heard = estimate.channel[0]
    power = np.abs(heard) ** 2
    if (dead := np.flatnonzero(power < power.max() * 10 ** (DEAD_DB / 10))).size:
        raise CalibrationError(
            f"the probe on RX port {port} hardly hears TX port {', '.join(map(str, dead))}; "
            "check the cables, and that this RX port is the probe"
        )
    if estimate.error_power[0] > power.min() * 10 ** (MAX_ERROR_DB / 10):
        raise CalibrationError("the probe's signal is too weak; raise --tx-gain-db, or move it in")
    rx_chains = _radar_chains(station, capture, heard, towards)
    radio.kept_stamp = radio.stamp
    return Calibration(
        serial=radio.serial,
        settings=radio.settings,
        stamp=radio.stamp,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        probe_port=port,
        probe_deg=probe_deg,
        tx_chains=_relative(heard / towards),
        probe_response=_relative(heard),
        radar_ports=tuple(station.wiring.radar[: len(rx_chains)]),
        rx_chains=rx_chains,
    )


def _radar_chains(station: Station, capture: Capture, heard: Complex, towards: Complex) -> Complex:
    """From a reflector in the probe's direction, whose echo carries the same mix of antennas."""
    ports = station.wiring.radar
    if len(ports) < 2:
        return np.ones(len(ports), np.complex128)
    assert station.wiring.probe is not None
    start = capture.receive(station.wiring.probe).start
    echoes = receiver.cut_frame(capture.samples(ports), start, capture.layout)
    sent = pulses.shape(station.sounding.symbols).T.astype(np.complex128)
    profiles = np.fft.ifft(np.fft.fft(echoes) * np.fft.fft(heard @ sent).conj())
    delay = int((np.abs(profiles) ** 2).sum(axis=0).argmax())
    response = np.asarray(np.linalg.lstsq(np.roll(sent, delay, axis=1).T, echoes.T)[0].T, complex)
    if not response.any() or _mismatch(response, heard) > MAX_ECHO_MISMATCH:
        log.warning(
            "No clean echo comes from the probe's direction, so the radar's RX chains are not "
            "calibrated; put a reflector there, alone at its range."
        )
        return np.empty(0, np.complex128)
    return _relative(response @ heard.conj() / towards[: len(ports)])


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
