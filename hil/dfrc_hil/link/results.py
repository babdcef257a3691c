"""A loop's results: the stored document, the table and the plot."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dfrc.files.figures import save_figure
from dfrc.files.plots import draw_patterns
from dfrc_hil.link.documents import Format, StrPath
from dfrc_hil.link.loop import Loop, Round
from dfrc_hil.link.station import Station
from dfrc_hil.sensing.detection import Detection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT = Format("dfrc-loop", 1, 1 << 30)
_LABELLED_USERS = 6
_TITLES = (
    "round",
    "status",
    "predicted SINR (dB)",
    "measured SINR (dB)",
    "bit errors",
    "solve (ms)",
)


def describe(station: Station) -> dict[str, Any]:
    """What every run reports of its radio and its signal."""
    radio, levels = station.radio, station.packer.levels
    assert radio.settings is not None
    return {
        "radio": {
            "uri": radio.uri,
            "board": radio.board.name,
            **dataclasses.asdict(radio.settings),
        },
        "scenario": station.scenario.to_dict(),
        "papr_db": levels.papr_db,
        "dac_clipped": levels.clipped,
        "underflows": radio.underflows,
        "overflows": radio.overflows,
    }


def document(loop: Loop, request: dict[str, Any], stopped: str | None = None) -> dict[str, Any]:
    """`stopped` is why the loop ended early."""
    return {
        **describe(loop.station),
        "wiring": dataclasses.asdict(loop.station.wiring),
        "request": request,
        "calibrated": loop.calibration is not None,
        "stopped": stopped,
        "rounds": [dataclasses.asdict(result) for result in loop.rounds],
    }


def signal_summary(station: Station) -> str:
    radio, levels = station.radio, station.packer.levels
    return (
        f"Peak-to-average ratio {levels.papr_db or 0:.1f} dB; {levels.clipped} samples clipped, "
        f"{radio.underflows} underflows, {radio.overflows} overflows."
    )


class Table:
    """One line a round, of fixed widths, so that lines can be printed as they come."""

    def __init__(self, users: int) -> None:
        least = (0, len("infeasible, kept"), 7 * users, 7 * users, 0, 0)
        self._widths = [max(len(title), n) for title, n in zip(_TITLES, least, strict=True)]

    def _line(self, cells: Iterable[str]) -> str:
        return "  ".join(map(str.rjust, cells, self._widths))

    def header(self) -> str:
        return self._line(_TITLES)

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
            )
        )


def last_targets(loop: Loop) -> list[Detection] | None:
    return loop.rounds[-1].targets if loop.rounds else None


def target_lines(targets: Sequence[Detection]) -> list[str]:
    if not targets:
        return ["No target was found in the last round's echoes."]
    rows = [f"{t.angle_deg:z15.2f}  {t.delay_samples:z15.2f}  {t.level_db:z10.1f}" for t in targets]
    title = "Targets found in the last round's echoes:"
    return [title, "angle (degrees)  delay (samples)  level (dB)", *rows]


def save_plot(loop: Loop, sinr_db: object, path: StrPath) -> None:
    """The pattern, the SINR of each round and, with radar elements, the targets."""
    from matplotlib.figure import Figure

    assert loop.design is not None and loop.design.covariance is not None
    targets = last_targets(loop)
    panels = 2 if targets is None else 3
    figure = Figure(figsize=(4.8 * panels, 4), layout="constrained")
    axes = figure.subplots(1, panels)
    patterns = {"Designed": loop.design.covariance}
    if loop.sent_covariance is not None:
        patterns["Samples sent"] = loop.sent_covariance
    draw_patterns(axes[0], loop.station.scenario, patterns)
    axes[0].set_ylim(0, 1.3 * axes[0].get_ylim()[1])
    caveat = "" if loop.calibration else " (uncalibrated: not as radiated)"
    axes[0].set_title(f"Beam pattern{caveat}")
    _draw_sinr(axes[1], loop.rounds, sinr_db)
    if targets is not None:
        _draw_targets(axes[2], targets)
    save_figure(figure, path)


def _draw_sinr(axes: "Axes", rounds: Sequence[Round], sinr_db: object) -> None:
    from matplotlib.ticker import MaxNLocator

    sent = [result for result in rounds if result.measured_sinr_db is not None]
    numbers = [result.round for result in sent]
    predicted = np.array([result.predicted_sinr_db for result in sent], dtype=np.float64)
    measured = np.array([result.measured_sinr_db for result in sent], dtype=np.float64)
    for user, (expected, seen) in enumerate(zip(predicted.T, measured.T, strict=True)):
        label = f"User {user}" if measured.shape[1] <= _LABELLED_USERS else None
        axes.plot(numbers, expected, "_-", color=f"C{user}", linewidth=1)
        axes.plot(numbers, seen, "o", color=f"C{user}", markersize=4, label=label)
    for index, target in enumerate(np.unique(np.asarray(sinr_db))):
        axes.axhline(target, color="0.4", linestyle=":", label=None if index else "Target")
    low, high = axes.get_ylim()
    axes.set_ylim(low - 0.5, high + 0.5 + 0.25 * (high - low))
    axes.set(xlabel="Round", ylabel="SINR (dB)", title="SINR: measured (dots), predicted (lines)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small", ncols=3, loc="upper center")


def _draw_targets(axes: "Axes", targets: Sequence[Detection]) -> None:
    for target in targets:
        place = (target.angle_deg, target.delay_samples)
        axes.plot(*place, "x", color="C3", markersize=9, markeredgewidth=2)
        text = f"{target.angle_deg:z.1f}\N{DEGREE SIGN}"
        axes.annotate(text, place, xytext=(0, 9), textcoords="offset points", ha="center")
    delays = [0.0, *(target.delay_samples for target in targets)]
    axes.set(xlabel="Angle (degrees)", ylabel="Delay (samples)", title="Targets found from echoes")
    axes.set(
        xlim=(-90, 90), ylim=(min(delays) - 1, 1.2 * max(delays) + 1), xticks=range(-90, 91, 30)
    )
    axes.grid(alpha=0.3)
