"""The closed loop: sound, estimate, ask for a precoder, transmit, capture, measure.

It knows the radio only by its samples.
"""

import logging
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from dfrc import Design, metrics
from dfrc.core.arrays import Complex, Real
from dfrc.core.errors import DfrcError
from dfrc.net.wire import ServiceError, ServiceTimeoutError
from dfrc_hil.hardware.boards import RadioError
from dfrc_hil.link.calibration import CONTRADICTED, Calibration
from dfrc_hil.link.hooks import CONSTELLATION_POINTS, Observer, OnAir, Radar, Report
from dfrc_hil.link.radar.watch import Watch
from dfrc_hil.link.rounds import Round as Round
from dfrc_hil.link.station import BaseStation, Station, settings_of
from dfrc_hil.phy import receiver
from dfrc_hil.phy.frames import FrameMaker, unit_power
from dfrc_hil.phy.modulation import Symbols
from dfrc_hil.phy.receiver import ChannelEstimate, LinkQuality

log = logging.getLogger(__name__)

#: `Client.design` or `Precoder.design`, with the targets and the method already given.
Ask = Callable[..., Any]
_Station = TypeVar("_Station", bound=BaseStation, covariant=True)

# The channel's drift is its mean change over this many rounds.
_DRIFT_ROUNDS = 5
# A change of this many times the usual power is a jump, which says nothing of the next round.
_JUMP = 10
_FAILURES = {
    "infeasible": "the target is infeasible",
    "timeout": "the solver ran out of time",
    "failed": "the solver could not decide",
    "late": "the service is late",
    "unavailable": "the service cannot answer",
}


def design_arguments(estimate: ChannelEstimate, total_power: float) -> dict[str, Any]:
    """An estimate in a scenario's unit of power, as keywords of `design`."""
    return {
        "H": estimate.channel / np.sqrt(total_power),
        "noise_power": estimate.noise_power,
        "channel_error_power": estimate.error_power / total_power,
    }


class Drift:
    """Follows a channel from round to round. Estimates may have a leading axis of blocks."""

    def __init__(self) -> None:
        self._previous: Complex | None = None
        self._changes: deque[Real] = deque(maxlen=_DRIFT_ROUNDS)

    def add(self, estimate: ChannelEstimate) -> ChannelEstimate:
        """Add to the error what the channel moves in a round, beyond noise and a common phase.

        Each user's phase is turned to that of its last estimate, which a tracking solver needs.
        """
        previous, channel = self._previous, estimate.channel
        self._previous = channel
        antennas = channel.shape[-1]
        if previous is None or antennas == 1:
            return estimate
        channel = channel * np.exp(1j * np.angle(np.vecdot(channel, previous)))[..., None]
        self._previous = channel
        # The phase that was fitted took up half an entry's worth of the change.
        self._changes.append((np.abs(channel - previous) ** 2).sum(axis=-1) / (antennas - 0.5))
        changes = np.array(self._changes)
        usual = np.sort(changes, axis=0)[(len(changes) - 1) // 2]
        steady = changes.mean(axis=0, where=changes <= _JUMP * usual)
        # Each change holds the noise of two estimates, and the next frame meets only one.
        error = np.maximum(steady - estimate.error_power, estimate.error_power)
        return ChannelEstimate(channel, estimate.noise_power, error)


class BaseLoop(ABC, Generic[_Station]):
    """Each `step` is one round. A waveform supplies its three parts.

    Args:
        calibration: The valid one whose chains the station corrects, if any.
        radar: Looks while each data frame is on air, if the station has radar elements.
        observers: Are told of each finished round.
    """

    def __init__(
        self,
        station: _Station,
        ask: Ask,
        calibration: Calibration | None,
        radar: Radar | None,
        observers: Iterable[Observer],
    ) -> None:
        self.station, self.calibration = station, calibration
        self.radar, self.observers = radar or Watch(), list(observers)
        #: Of the next request.
        self.scenario = station.scenario
        self.rounds: list[Round] = []
        #: Of the last round in which something was sent, and its frame's sample covariance.
        self.report: Report | None = None
        self.sent_covariance: Complex | None = None
        self._ask, self._drift = ask, Drift()

    @abstractmethod
    def _sound(self, result: Round) -> tuple[ChannelEstimate, Real]:
        """The users' channel, and the offsets of its blocks from the carrier."""

    @abstractmethod
    def _design(self, result: Round, known: dict[str, Any]) -> bool:
        """Ask for a precoder, and give the round its status. If there is one, keep it."""

    @abstractmethod
    def _serve(self, report: Report) -> None:
        """Send a data frame with the last good precoder, measure it, and let the radar look."""

    def step(self) -> Round:
        station, result = self.station, Round(len(self.rounds) + 1)
        estimate, offsets_hz = self._sound(result)
        result.calibrated = self.calibration is not None
        known = design_arguments(estimate, station.scenario.total_power)
        result.noise_power = np.atleast_2d(known["noise_power"]).mean(axis=0).tolist()
        result.channel_error_power = (
            np.atleast_2d(known["channel_error_power"]).mean(axis=0).tolist()
        )
        channel = known["H"].reshape(len(offsets_hz), station.users, -1)
        report = Report(result, station.waveform, self.scenario, channel, offsets_hz, known)
        with result.timing("design"):
            self._request(result, known)
        if result.precoder != "none":
            self._serve(report)
            self.report = report
        if result.adc_clipped:
            result.warnings.append("An ADC is clipping.")
        if not result.calibrated:
            result.warnings.append("Uncalibrated: the beam pattern is not the designed one.")
        self.rounds.append(result)
        for observer in self.observers:
            observer(report)
        return result

    def _void_calibration(self, result: Round) -> None:
        log.warning("Uncalibrated from round %d on: %s.", result.round, CONTRADICTED)
        self.calibration = None

    def _request(self, result: Round, known: dict[str, Any]) -> None:
        try:
            if self._design(result, known):
                result.precoder = "new"
                return
            detail = ""
        except ServiceError as error:
            result.status = "late" if isinstance(error, ServiceTimeoutError) else "unavailable"
            detail = f" ({error})"
        outcome = "there is no precoder to send"
        if self.report is not None:
            result.precoder, outcome = "kept", "keeping the last good precoder"
        warning = f"Round {result.round}: {_FAILURES[result.status]}{detail}; {outcome}."
        result.warnings.append(warning)
        log.warning("%s", warning)

    def _score(self, report: Report, links: Sequence[LinkQuality], frame_samples: int) -> None:
        result, settings = report.round, settings_of(self.station.radio)
        result.measured_sinr_db = [link.sinr_db for link in links]
        result.evm_percent = [link.evm_percent for link in links]
        result.bit_errors = [link.bit_errors for link in links]
        result.bits = links[0].bits
        result.payload_intact = [link.payload is not None for link in links]
        frame_us = 1e6 * frame_samples / settings.rate_hz
        result.goodput_mbps = [8 * len(link.payload or b"") / frame_us for link in links]
        step = -(-len(links[0].equalised) // CONSTELLATION_POINTS)
        report.constellation = np.array([link.equalised[::step] for link in links])

    def _look(
        self, report: Report, sent: Symbols, echoes: Complex | None = None, clipped: int = 0
    ) -> None:
        result = report.round
        on_air = OnAir(
            result.round, self.station, self.scenario, sent, self.calibration, echoes, clipped
        )
        try:
            report.sensed = sensed = self.radar.look(on_air)
        except RadioError:
            raise
        except DfrcError as error:
            warnings = [f"The radar cannot see: {error}."]
        else:
            result.targets, result.tracks = sensed.targets, sensed.tracks
            result.beams_deg, warnings = sensed.beams_deg, sensed.warnings
            self.scenario = sensed.scenario or self.station.scenario
        for warning in warnings:
            if not self.rounds or warning not in self.rounds[-1].warnings:
                log.warning("%s", warning)
        result.warnings += warnings


class Loop(BaseLoop[Station]):
    """The loop of the single-carrier waveform."""

    def __init__(
        self,
        station: Station,
        ask: Ask,
        maker: FrameMaker,
        calibration: Calibration | None = None,
        *,
        radar: Radar | None = None,
        observers: Iterable[Observer] = (),
    ) -> None:
        super().__init__(station, ask, calibration, radar, observers)
        #: The last good one.
        self.design: Design | None = None
        self._maker = maker

    def _sound(self, result: Round) -> tuple[ChannelEstimate, Real]:
        station = self.station
        with result.timing("sound"):
            sounding = station.sound(f"round {result.round} sounding")
        with result.timing("estimate"):
            self._estimate = self._drift.add(sounding.estimate(station.wiring.users))
            if self.calibration is not None and self.calibration.contradicted(station, sounding):
                self._void_calibration(result)
        result.adc_clipped = sounding.clipped
        return self._estimate, np.zeros(1)

    def _design(self, result: Round, known: dict[str, Any]) -> bool:
        design = self._ask(**known, scenario=self.scenario)
        result.status, result.solve_ms = design.status, design.solve_ms
        if design.w_comm is not None:
            self.design = design
        return design.w_comm is not None

    def _serve(self, report: Report) -> None:
        station, result, design, estimate = self.station, report.round, self.design, self._estimate
        assert design is not None
        power = station.scenario.total_power
        w_comm, w_radar = unit_power(design, power)
        predicted = metrics.sinr_db(estimate.channel, w_comm, w_radar, estimate.noise_power)
        result.predicted_sinr_db = predicted.tolist()
        result.radar_loss, result.backoff_db = design.radar_loss, design.backoff_db
        with result.timing("transmit"):
            frame = self._maker.make(w_comm, w_radar)
            station.send(frame)
        with result.timing("capture"):
            capture = station.listen(frame.layout, f"round {result.round} data")
        with result.timing("measure"):
            receptions = [capture.receive(port) for port in station.wiring.users]
            links = [receiver.measure_link(r.symbols, frame, k) for k, r in enumerate(receptions)]
            x = frame.symbols[frame.layout.precoded].astype(np.complex128)
            self.sent_covariance = power * x.T @ x.conj() / len(x)
        self._score(report, links, frame.layout.samples)
        result.adc_clipped += capture.clipped
        report.covariance, report.predicted_sinr_db = design.covariance, predicted[:, None]
        report.measured_sinr_db = np.array(result.measured_sinr_db)[:, None]
        if ports := station.wiring.radar:
            with result.timing("radar"):
                echoes = None
                if (chains := radar_chains(self.calibration, ports)) is not None:
                    heard = capture.samples(ports)
                    echoes = receiver.cut_frame(heard, receptions[0].start, frame.layout)
                    echoes /= chains[:, None]
                self._look(report, station.radiated(frame), echoes, capture.clipped_at(ports))


def radar_chains(calibration: Calibration | None, ports: Sequence[int]) -> Complex | None:
    """The RX gains of the radar elements, or None if angles cannot be trusted."""
    response = None if calibration is None else calibration.rx_response(ports, np.zeros(1))
    return None if response is None else response[:, 0]
