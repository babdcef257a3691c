"""The closed loop: sound, estimate, ask for a precoder, transmit, capture, measure.

It knows the radio only by its samples.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dfrc import Design, metrics
from dfrc.core.arrays import Complex, Real
from dfrc.net.wire import ServiceError, ServiceTimeoutError
from dfrc_hil.link.calibration import CONTRADICTED, Calibration
from dfrc_hil.link.station import Capture, Station
from dfrc_hil.phy import pulses, receiver
from dfrc_hil.phy.frames import Frame, FrameMaker, unit_power
from dfrc_hil.phy.receiver import ChannelEstimate
from dfrc_hil.sensing.detection import Detection, find_targets

log = logging.getLogger(__name__)

#: `Client.design` or `Precoder.design`, with the targets and the method already given.
Ask = Callable[..., Design]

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


@dataclass
class Round:
    """Lists have one entry a user, and are None if nothing was sent. docs/radio.md has the keys."""

    round: int
    #: The design's status, or "late" or "unavailable" if the service gave none.
    status: str = ""
    #: "new", "kept" (the last good one) or "none".
    precoder: str = "none"
    calibrated: bool = False
    predicted_sinr_db: list[float] | None = None
    measured_sinr_db: list[float] | None = None
    evm_percent: list[float] | None = None
    bit_errors: list[int] | None = None
    bits: int = 0
    payload_intact: list[bool] | None = None
    noise_power: list[float] | None = None
    channel_error_power: list[float] | None = None
    radar_loss: float | None = None
    backoff_db: float = 0.0
    solve_ms: float | None = None
    targets: list[Detection] | None = None
    adc_clipped: int = 0
    times_ms: dict[str, float] = field(default_factory=dict)

    @contextmanager
    def timing(self, step: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.times_ms[step] = 1e3 * (time.perf_counter() - start)


def design_arguments(estimate: ChannelEstimate, total_power: float) -> dict[str, Any]:
    """An estimate in a scenario's unit of power, as keywords of `design`."""
    return {
        "H": estimate.channel / np.sqrt(total_power),
        "noise_power": estimate.noise_power,
        "channel_error_power": estimate.error_power / total_power,
    }


class Loop:
    """Each `step` is one round.

    Args:
        calibration: The valid one whose chains the station corrects, if any.
    """

    def __init__(
        self, station: Station, ask: Ask, maker: FrameMaker, calibration: Calibration | None = None
    ) -> None:
        self.station, self.calibration = station, calibration
        self.rounds: list[Round] = []
        #: The last good design, and the sample covariance of the frame that it last sent.
        self.design: Design | None = None
        self.sent_covariance: Complex | None = None
        self._ask, self._maker = ask, maker
        self._previous: ChannelEstimate | None = None
        self._changes: deque[Real] = deque(maxlen=_DRIFT_ROUNDS)

    def step(self) -> Round:
        station, result = self.station, Round(len(self.rounds) + 1)
        with result.timing("sound"):
            sounding = station.sound(f"round {result.round} sounding")
        with result.timing("estimate"):
            estimate = self._with_drift(sounding.estimate(station.wiring.users))
            if self.calibration is not None and self.calibration.contradicted(station, sounding):
                log.warning("Uncalibrated from round %d on: %s.", result.round, CONTRADICTED)
                self.calibration = None
        result.calibrated = self.calibration is not None
        result.adc_clipped = sounding.clipped
        known = design_arguments(estimate, station.scenario.total_power)
        result.noise_power = known["noise_power"].tolist()
        result.channel_error_power = known["channel_error_power"].tolist()
        with result.timing("design"):
            self._request(result, known)
        if self.design is not None:
            self._transmit(result, self.design, estimate)
        self.rounds.append(result)
        return result

    def _with_drift(self, estimate: ChannelEstimate) -> ChannelEstimate:
        """Add to the error what the channel moves in a round, beyond noise and a common phase."""
        previous, self._previous = self._previous, estimate
        antennas = estimate.channel.shape[1]
        if previous is None or antennas == 1:
            return estimate
        turn = np.exp(1j * np.angle(np.vecdot(previous.channel, estimate.channel)))
        change = np.abs(estimate.channel - turn[:, None] * previous.channel) ** 2
        # The phase that was fitted took up half an entry's worth of the change.
        self._changes.append(change.sum(axis=1) / (antennas - 0.5))
        changes = np.array(self._changes)
        usual = np.quantile(changes, 0.5, axis=0, method="lower")
        steady = changes.mean(axis=0, where=changes <= _JUMP * usual)
        # Each change holds the noise of two estimates, and the next frame meets only one.
        error = np.maximum(steady - estimate.error_power, estimate.error_power)
        return ChannelEstimate(estimate.channel, estimate.noise_power, error)

    def _request(self, result: Round, known: dict[str, Any]) -> None:
        detail = ""
        try:
            design = self._ask(**known, scenario=self.station.scenario)
        except ServiceError as error:
            result.status = "late" if isinstance(error, ServiceTimeoutError) else "unavailable"
            detail = f" ({error})"
        else:
            result.status, result.solve_ms = design.status, design.solve_ms
            if design.w_comm is not None:
                self.design, result.precoder = design, "new"
                return
        if self.design is not None:
            result.precoder = "kept"
        outcome = (
            "keeping the last good precoder" if self.design else "there is no precoder to send"
        )
        log.warning("Round %d: %s%s; %s.", result.round, _FAILURES[result.status], detail, outcome)

    def _transmit(self, result: Round, design: Design, estimate: ChannelEstimate) -> None:
        station, power = self.station, self.station.scenario.total_power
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
        result.measured_sinr_db = [link.sinr_db for link in links]
        result.evm_percent = [link.evm_percent for link in links]
        result.bit_errors = [link.bit_errors for link in links]
        result.bits = links[0].bits
        result.payload_intact = [link.payload is not None for link in links]
        result.adc_clipped += capture.clipped
        chains = radar_chains(self.calibration, station.wiring.radar)
        if chains is not None:
            with result.timing("radar"):
                result.targets = self._look(capture, frame, receptions[0].start, chains)

    def _look(
        self, capture: Capture, frame: Frame, start: float, chains: Complex
    ) -> list[Detection]:
        echoes = receiver.cut_frame(capture.samples(self.station.wiring.radar), start, frame.layout)
        sent = pulses.shape(frame.symbols).T.astype(np.complex128, order="C")
        return find_targets(self.station.scenario, echoes / chains[:, None], sent)


def radar_chains(calibration: Calibration | None, ports: Sequence[int]) -> Complex | None:
    """The RX gains of the radar elements, or None if angles cannot be trusted."""
    if calibration is None or not ports:
        return None
    if len(ports) == 1:
        return np.ones(1, np.complex128)
    covered = tuple(ports) == calibration.radar_ports[: len(ports)]
    return calibration.rx_chains[: len(ports)] if covered else None
