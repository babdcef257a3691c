"""The closed loop in OFDM: one design for each resource block, asked for as one batch."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from dfrc import Design, Scenario
from dfrc.core.arrays import Real
from dfrc_hil.link.calibration import Calibration
from dfrc_hil.link.hooks import Observer, Radar, Report
from dfrc_hil.link.loop import Ask, BaseLoop
from dfrc_hil.link.rounds import Round
from dfrc_hil.link.wideband.calibration import contradicted
from dfrc_hil.link.wideband.precoding import BandPrecoder, band_status, count_faded
from dfrc_hil.link.wideband.station import OfdmStation
from dfrc_hil.phy.ofdm.frames import FrameMaker
from dfrc_hil.phy.ofdm.receiver import estimate_channel, measure_link
from dfrc_hil.phy.receiver import ChannelEstimate


class OfdmLoop(BaseLoop[OfdmStation]):
    """Give `ask` a `stream`, or a tracking `Precoder`, to start each batch from the last."""

    def __init__(
        self,
        station: OfdmStation,
        ask: Ask,
        maker: FrameMaker,
        calibration: Calibration | None = None,
        *,
        radar: Radar | None = None,
        observers: Iterable[Observer] = (),
    ) -> None:
        super().__init__(station, ask, calibration, radar, observers)
        #: The last good one.
        self.precoder: BandPrecoder | None = None
        self._maker = maker
        self._alone: tuple[Scenario, Design] | None = None

    def _sound(self, result: Round) -> tuple[ChannelEstimate, Real]:
        station = self.station
        with result.timing("sound"):
            hearing = station.sound(f"round {result.round} sounding")
        with result.timing("estimate"):
            receptions = [heard.receive() for heard in hearing.users]
            self._estimate = estimate_channel(receptions, station.sounding.layout)
            estimate = self._drift.add(self._estimate)
            error_power = estimate.error_power + self._estimate.spread_power()
            if self.calibration is not None and contradicted(self.calibration, station, hearing):
                self._void_calibration(result)
        result.adc_clipped = hearing.clipped
        result.carrier_offset_hz = [-reception.offset_hz for reception in receptions]
        return replace(estimate, error_power=error_power), station.numerology.block_offsets_hz

    def _design(self, result: Round, known: dict[str, Any]) -> bool:
        batch = self._ask(**known, scenario=self.scenario)
        result.status, result.solve_ms = band_status(batch), float(batch.solve_ms.sum())
        result.faded_blocks = count_faded(batch)
        if all(design.w_comm is None for design in batch):
            return False
        power = self.scenario.total_power
        self.precoder = BandPrecoder.of(batch, power, lambda: self._radar_alone(known))
        if result.faded_blocks:
            share = f"{result.faded_blocks} of {len(batch)} resource blocks"
            result.warnings.append(f"{share} are too faded for the target.")
        return True

    def _radar_alone(self, known: dict[str, Any]) -> Design:
        if self._alone is None or self._alone[0] is not self.scenario:
            # The channel plays no part, but `ask` may hold one target for each of its users.
            design = self._ask(H=known["H"][0], method="radar", scenario=self.scenario)
            self._alone = self.scenario, design
        return self._alone[1]

    def _serve(self, report: Report) -> None:
        station, result, precoder = self.station, report.round, self.precoder
        assert precoder is not None
        result.radar_loss, result.backoff_db = precoder.radar_loss, precoder.backoff_db
        with result.timing("transmit"):
            frame = self._maker.make(precoder.w_comm, precoder.w_radar)
            station.send(frame)
        with result.timing("capture"):
            hearing = station.listen(frame.layout, f"round {result.round} data")
        with result.timing("measure"):
            users = enumerate(hearing.users)
            qualities = [measure_link(heard.receive(), frame, user) for user, heard in users]
            self._score(report, [quality.link for quality in qualities], frame.layout.samples)
            predicted = self._estimate.sinr_db(precoder.w_comm, precoder.w_radar).T
            result.predicted_sinr_db = predicted[:, frame.served].mean(axis=1).tolist()
            report.predicted_sinr_db = np.where(frame.served, predicted, np.nan)
            report.measured_sinr_db = np.array([quality.sinr_db for quality in qualities])
            power = self.scenario.total_power
            report.covariance = power * precoder.covariances.mean(axis=0)
            x = frame.symbols[1:].reshape(-1, self.scenario.antennas)
            self.sent_covariance = power * (x.T @ x.conj()).astype(np.complex128) / len(x)
        result.adc_clipped += hearing.clipped
        if station.wiring.radar:
            with result.timing("radar"):
                self._look(report, station.radiated(frame))
