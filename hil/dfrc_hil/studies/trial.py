"""One trial: a channel, its precoders, and the signals that they send."""

import math
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from dfrc import Design, DfrcError, Precoder, Scenario
from dfrc.core.arrays import Complex
from dfrc.core.request import DEFAULT_OUTAGE
from dfrc_hil.phy.loopback import complex_noise
from dfrc_hil.sensing import radar
from dfrc_hil.studies import ssp
from dfrc_hil.studies.settings import BLOCK_SAMPLES, Settings, Stream


class Case(NamedTuple):
    """One design that every trial makes. Radar only has no users, and a target of NaN."""

    users: int
    sinr_db: float
    method: str
    #: The channel estimate's error power, relative to the channel's mean power.
    error_db: float | None = None
    #: Whether the design allows for that error.
    margin: bool = False


class Reference:
    """A scenario's radar-only optimum, the paper's (15), and quick forms of two metrics."""

    def __init__(self, scenario: Scenario) -> None:
        self.precoder = Precoder(scenario, threads=1)
        self.design: Design = self.precoder.design(method="radar")
        if self.design.covariance is None:
            raise DfrcError(f"the scenario's radar-only design has the status {self.design.status}")
        self.covariance = self.design.covariance
        self._steering = scenario.steering(scenario.grid).conj()
        self._loss = scenario.loss.matrices().reshape(-1, self.covariance.size).conj()

    def pattern_mse(self, covariance: Complex) -> float:
        """`dfrc.metrics.pattern_mse` against the optimum: the paper's (46)."""
        fields = self._steering @ (covariance - self.covariance)
        return float(np.mean(np.vecdot(self._steering, fields).real ** 2))

    def radar_loss(self, covariance: Complex) -> float:
        """`dfrc.metrics.radar_loss`: the paper's (14)."""
        return float(np.sum((self._loss @ covariance.ravel()).real ** 2))


reference = lru_cache(maxsize=2)(Reference)


class Solved(NamedTuple):
    """A case that has a precoder."""

    case: Case
    w_comm: Complex
    w_radar: Complex
    covariance: Complex
    design: Design


class Trial:
    """All cases of a trial share its channel, symbols and noise, so they compare in pairs."""

    def __init__(self, settings: Settings, index: int, channel: Complex) -> None:
        self.settings, self.index, self.channel = settings, index, channel
        self.scenario = settings.scenario
        self.reference = reference(self.scenario)

    def generator(self, stream: Stream, *key: int) -> np.random.Generator:
        return self.settings.generator(self.index, stream, *key)

    def error_power(self, case: Case) -> float:
        """The variance of the error in each entry of the estimate."""
        if case.error_db is None:
            return 0.0
        return float(self.settings.channel_gain * 10 ** (case.error_db / 10))

    def solve(self, case: Case) -> Solved | str:
        """The case's precoder, or the status of a design that has none."""
        design = self._design(case)
        if design.w_comm is None or design.w_radar is None or design.covariance is None:
            return design.status
        return Solved(case, design.w_comm, design.w_radar, design.covariance, design)

    def _design(self, case: Case) -> Design:
        if case.method == "radar":
            return self.reference.design
        request = self.channel[: case.users], case.sinr_db, self.settings.noise_power
        if case.method == "ssp":
            gain = self.settings.channel_gain
            return ssp.design(self.scenario, self.reference.covariance, *request, gain)
        design: Design = self.reference.precoder.design(
            *request,
            case.method,
            channel_error_power=self.error_power(case) if case.margin else None,
            outage=DEFAULT_OUTAGE,
        )
        return design

    def waveform(self, solved: Solved) -> Complex:
        """X, M x N, from random QPSK radar codes and user symbols: the paper's (1)."""
        precoder = np.hstack([solved.w_radar, solved.w_comm])
        return precoder @ self._symbols[: precoder.shape[1]]

    def listen(self, solved: Solved, targets: Iterable[radar.Target]) -> tuple[Complex, Complex]:
        """Y, by the paper's (9), and X. As there, the noise has the total transmit power."""
        sent = self.waveform(solved)
        return radar.echoes(self.scenario, sent, targets) + self._radar_noise, sent

    @cached_property
    def _symbols(self) -> Complex:
        shape = (self.scenario.antennas + len(self.channel), BLOCK_SAMPLES)
        quadrants = self.generator(Stream.SYMBOLS).integers(4, size=shape)
        return np.exp(0.5j * np.pi * (quadrants + 0.5))

    @cached_property
    def _radar_noise(self) -> Complex:
        generator = self.generator(Stream.RADAR_NOISE)
        noise = complex_noise(generator, self.scenario.antennas, BLOCK_SAMPLES)
        return math.sqrt(self.scenario.total_power) * noise
