"""A loop's results: the stored document, the table and the plot."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dfrc.core.arrays import Real
from dfrc.files.figures import save_figure
from dfrc.files.plots import draw_patterns
from dfrc_hil.hardware.radio import Radio
from dfrc_hil.link.documents import Format, StrPath
from dfrc_hil.link.hooks import Report
from dfrc_hil.link.loop import BaseLoop, Round
from dfrc_hil.link.radar import report as radar
from dfrc_hil.link.radar.report import target_lines as target_lines
from dfrc_hil.link.station import BaseStation, settings_of
from dfrc_hil.link.wideband.station import OfdmStation
from dfrc_hil.sensing.detection import Detection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT = Format("dfrc-loop", 2, 1 << 30, ("band",))
AnyLoop = BaseLoop[BaseStation]
_WIDEBAND_TITLES = ("faded", "goodput (Mbit/s)")
_LABELLED_USERS = 6
_TITLES = (
    "round",
    "status",
    "predicted SINR (dB)",
    "measured SINR (dB)",
    "bit errors",
    "solve (ms)",
)


def describe(station: BaseStation) -> dict[str, Any]:
    """What every run reports of its radio and its signal."""
    radio, levels = station.radio, station.packer.levels
    board = radio if isinstance(radio, Radio) else None
    return {
        "radio": {
            "uri": board.uri if board else radio.name,
            "board": board and board.board.name,
            **dataclasses.asdict(settings_of(radio)),
        },
        "waveform": station.waveform,
        "scenario": station.scenario.to_dict(),
        "papr_db": levels.papr_db,
        "dac_clipped": levels.clipped,
        "underflows": board.underflows if board else 0,
        "overflows": board.overflows if board else 0,
    }


def document(loop: AnyLoop, request: dict[str, Any], stopped: str | None = None) -> dict[str, Any]:
    """`stopped` is why the loop ended early."""
    station, wiring = loop.station, loop.station.wiring
    return {
        **describe(station),
        "wiring": {"users": list(wiring.users), "probe": wiring.probe, "radar": list(wiring.radar)},
        "request": request,
        "calibrated": loop.calibration is not None,
        "stopped": stopped,
        **({"band": _band(station, loop.report)} if isinstance(station, OfdmStation) else {}),
        "rounds": [dataclasses.asdict(result) for result in loop.rounds],
    }


def _band(station: OfdmStation, report: Report | None) -> dict[str, Any]:
    """The SINRs are users x blocks, of the last round in which something was sent."""
    return {
        "resource_blocks": station.numerology.blocks,
        "offsets_hz": station.numerology.block_offsets_hz,
        "user_radios": [
            {"name": each.radio.name, "rx_gain_db": settings_of(each.radio).rx_gain_db}
            for each in station.listeners
        ],
        "predicted_sinr_db": report and report.predicted_sinr_db,
        "measured_sinr_db": report and report.measured_sinr_db,
    }


def signal_summary(station: BaseStation) -> str:
    run = describe(station)
    return (
        f"Peak-to-average ratio {run['papr_db'] or 0:.1f} dB; {run['dac_clipped']} samples "
        f"clipped, {run['underflows']} underflows, {run['overflows']} overflows."
    )


class Table:
    """One line a round, of fixed widths, so that lines can be printed as they come.

    Args:
        wideband: Adds the faded blocks, and all users' goodput.
    """

    def __init__(self, users: int, wideband: bool = False) -> None:
        self._titles = _TITLES + _WIDEBAND_TITLES * wideband
        least = {1: len("infeasible, kept"), 2: 7 * users, 3: 7 * users}
        self._widths = [max(len(title), least.get(n, 0)) for n, title in enumerate(self._titles)]

    def _line(self, cells: Iterable[str]) -> str:
        return "  ".join(map(str.rjust, cells, self._widths))

    def header(self) -> str:
        return self._line(self._titles)

    def row(self, result: Round) -> str:
        def decibels(values: Sequence[float] | None) -> str:
            return "".join(f"{value:7.2f}" for value in values) if values else "-"

        return self._line(
            (
                str(result.round),
                result.status + ", kept" * (result.precoder == "kept"),
                decibels(result.predicted_sinr_db),
                decibels(result.measured_sinr_db),
                "-" if result.bit_errors is None else str(sum(result.bit_errors)),
                "-" if result.solve_ms is None else f"{result.solve_ms:.2f}",
                "-" if result.faded_blocks is None else str(result.faded_blocks),
                "-" if result.goodput_mbps is None else f"{sum(result.goodput_mbps):.1f}",
            )
        )


def last_targets(loop: AnyLoop) -> list[Detection] | None:
    return loop.rounds[-1].targets if loop.rounds else None


def save_plot(loop: AnyLoop, sinr_db: object, path: StrPath) -> None:
    """The pattern, the SINR by round and in OFDM by frequency, and what the radar found."""
    from matplotlib.figure import Figure

    report = loop.report
    assert report is not None
    panels: list[Callable[[Axes], None]] = [
        lambda axes: _draw_pattern(axes, loop, report),
        lambda axes: _draw_rounds(axes, loop.rounds, sinr_db),
    ]
    if len(report.offsets_hz) > 1:
        panels.append(lambda axes: _draw_band(axes, report, sinr_db))
    seen = [radar.Seen(r.round, r.targets, r.tracks, r.beams_deg) for r in loop.rounds]
    panels += radar.panels(seen, report.sensed.map if report.sensed else None)
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(4.8 * columns, 4 * rows), layout="constrained")
    for place, draw in enumerate(panels, 1):
        draw(figure.add_subplot(rows, columns, place))
    save_figure(figure, path)


def _draw_pattern(axes: "Axes", loop: AnyLoop, report: Report) -> None:
    assert report.covariance is not None and loop.sent_covariance is not None
    patterns = {"Designed": report.covariance, "Samples sent": loop.sent_covariance}
    draw_patterns(axes, report.scenario, patterns)
    axes.set_ylim(0, 1.3 * axes.get_ylim()[1])
    caveat = "" if loop.calibration else " (uncalibrated: not as radiated)"
    axes.set_title(f"Beam pattern{caveat}")


def _draw_rounds(axes: "Axes", rounds: Sequence[Round], sinr_db: object) -> None:
    from matplotlib.ticker import MaxNLocator

    sent = [result for result in rounds if result.measured_sinr_db is not None]
    predicted = np.array([result.predicted_sinr_db for result in sent], dtype=np.float64)
    measured = np.array([result.measured_sinr_db for result in sent], dtype=np.float64)
    _draw_sinr(axes, [result.round for result in sent], predicted.T, measured.T, sinr_db)
    axes.set(xlabel="Round", title="SINR: measured (dots), predicted (lines)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _draw_band(axes: "Axes", report: Report, sinr_db: object) -> None:
    assert report.predicted_sinr_db is not None and report.measured_sinr_db is not None
    offsets_mhz = report.offsets_hz / 1e6
    half = (offsets_mhz[1] - offsets_mhz[0]) / 2
    for index, centre in enumerate(offsets_mhz[np.isnan(report.measured_sinr_db[0])]):
        label = None if index else "Radar alone"
        axes.axvspan(centre - half, centre + half, color="0.88", linewidth=0, label=label)
    _draw_sinr(axes, offsets_mhz, report.predicted_sinr_db, report.measured_sinr_db, sinr_db)
    title = f"SINR of each resource block in round {report.round.round}"
    axes.set(xlabel="Offset from the carrier (MHz)", title=title)


def _draw_sinr(
    axes: "Axes", places: ArrayLike, predicted: Real, measured: Real, sinr_db: object
) -> None:
    for user, (expected, seen) in enumerate(zip(predicted, measured, strict=True)):
        label = f"User {user}" if len(measured) <= _LABELLED_USERS else None
        axes.plot(places, expected, "_-", color=f"C{user}", linewidth=1, markersize=4)
        axes.plot(places, seen, "o", color=f"C{user}", markersize=3, label=label)
    for index, target in enumerate(np.unique(np.asarray(sinr_db))):
        axes.axhline(target, color="0.4", linestyle=":", label=None if index else "Target")
    low, high = axes.get_ylim()
    axes.set(ylabel="SINR (dB)", ylim=(low - 0.5, high + 0.5 + 0.25 * (high - low)))
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small", ncols=3, loc="upper center")
