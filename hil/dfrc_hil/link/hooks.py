"""What plugs into the loop, in either waveform: a radar, and observers of each round."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from dfrc import Scenario
from dfrc.core.arrays import Complex, Real
from dfrc.solving.diagnosis import diagnose
from dfrc_hil.link.calibration import Calibration
from dfrc_hil.link.rounds import Round
from dfrc_hil.link.station import BaseStation
from dfrc_hil.phy.modulation import Symbols

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class OnAir:
    """The data frame that the array is repeating."""

    round: int
    station: BaseStation
    #: Of this round's request. The station's is the user's own.
    scenario: Scenario
    #: Antennas x samples: one period as it is radiated, of unit total power.
    sent: Symbols
    calibration: Calibration | None
    #: Single carrier, with calibrated elements: elements x samples of the users' capture, aligned
    #: with `sent` by the first user, and with the chains divided out.
    echoes: Complex | None = None
    #: The samples behind `echoes` that are at the ADC's full scale.
    clipped: int = 0


@dataclass(frozen=True)
class Sensed:
    """Targets and tracks are dataclasses, which the round keeps."""

    targets: list[Any] | None = None
    tracks: list[Any] | None = None
    beams_deg: list[float] | None = None
    warnings: list[str] = field(default_factory=list)
    #: For observers only.
    map: Any = None
    #: For the next request. None means the user's own.
    scenario: Scenario | None = None


class Radar(Protocol):
    def look(self, on_air: OnAir) -> Sensed:
        """A `DfrcError` that is not the radio's becomes a warning of the round."""


@dataclass
class Report:
    """A finished round, with what is too large to keep. A single carrier is one block."""

    round: Round
    waveform: str
    #: Of this round's request.
    scenario: Scenario
    #: Blocks x users x antennas, as estimated.
    channel: Complex
    #: Each block's centre, from the carrier.
    offsets_hz: Real
    #: The keywords of `design` that the loop itself gave.
    known: dict[str, Any] = field(default_factory=dict)
    #: Designed, as a mean over the blocks. From here on, None if nothing was sent.
    covariance: Complex | None = None
    #: Users x blocks; NaN where a block carries the radar alone.
    predicted_sinr_db: Real | None = None
    measured_sinr_db: Real | None = None
    #: Users x at most `CONSTELLATION_POINTS` equalised symbols.
    constellation: Complex | None = None
    sensed: Sensed | None = None


CONSTELLATION_POINTS = 512

#: Called in the loop's thread after each round.
Observer = Callable[[Report], None]


def explain(request: Mapping[str, Any], scenario: Scenario) -> str:
    """Why these keywords of `design` are infeasible. A batch is one of resource blocks."""
    fields = {key: value for key, value in request.items() if key != "on_infeasible"}
    why = diagnose(fields.pop("H", None), **fields, scenario=scenario)
    block = "" if why.index is None else f"Resource block {why.index} is the hardest. "
    return block + str(replace(why, index=None))


class Explainer:
    """An observer that says why the targets are out of reach, once for each spell of such rounds.

    Args:
        request: The keywords of `design` that the loop's `ask` adds.
    """

    def __init__(self, request: Mapping[str, Any]) -> None:
        self._request = request
        self._why: str | None = None

    def __call__(self, report: Report) -> None:
        result = report.round
        # A few faded blocks are what a wide band is like.
        if result.faded_blocks is None:
            short = result.status in ("infeasible", "reduced")
        else:
            short = 2 * result.faded_blocks > len(report.offsets_hz)
        if not short or result.status in ("timeout", "failed"):
            self._why = None
            return
        if self._why is None:
            self._why = explain({**self._request, **report.known}, report.scenario)
            log.warning("Round %d: %s", result.round, self._why)
        result.warnings.append(self._why)
