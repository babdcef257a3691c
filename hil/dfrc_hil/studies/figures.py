"""The figures' common look: a colour for each count of users, a line and marker for each method.

Matplotlib loads on first use, so that workers, which draw nothing, start in half the time.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import dfrc.files.figures
from dfrc_hil.studies.settings import METHOD_LABELS, Settings
from dfrc_hil.studies.study import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
TARGET_LABEL = "SINR target (dB)"
FAIRNESS_LABEL = "Achieved fairness SINR (dB)"
ANGLE_LABEL = "Angle (degrees)"
MSE_LABEL = "Beam pattern MSE"
FEASIBLE_LABEL = "Feasible fraction"

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442", "#999999")
METHOD_COLOURS = {"radar": "black", "sdr": COLOURS[0], "zf": COLOURS[2], "ssp": COLOURS[1]}
LINES = {"radar": "-.", "sdr": "-", "zf": "--", "ssp": ":"}
MARKERS = {"radar": "", "sdr": "o", "zf": "s", "ssp": "^"}


def panels(rows: int, columns: int, height: float = 3.3) -> tuple[Figure, Any]:
    """A figure, and its axes as a rows x columns array. Sizes are in inches a panel."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(max(4.4 * columns, 5.2), height * rows + 0.4), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.grid(alpha=0.3)
    return figure, grid


def column(rows: Iterable[Row], name: str, **where: object) -> Any:
    """One column of the rows that match."""
    matching = (row for row in rows if all(row[key] == value for key, value in where.items()))
    return np.array([row[name] for row in matching], dtype=np.float64)


def style(settings: Settings, users: int, method: str) -> dict[str, Any]:
    colour = COLOURS[settings.users.index(users)] if users else "black"
    return {
        "color": colour,
        "linestyle": LINES[method],
        "marker": MARKERS[method],
        "markersize": 4.5,
        "markerfacecolor": "none",
        "linewidth": 1.3,
        "zorder": 3 if method == "radar" else 2,
    }


def curves(
    axes: Axes, settings: Settings, rows: Sequence[Row], x: str, y: str, methods: Iterable[str]
) -> None:
    """Column `y` against column `x`, for each method and count of users."""
    for method in methods:
        for users in settings.users:
            points = (column(rows, name, users=users, method=method) for name in (x, y))
            axes.plot(*points, **style(settings, users, method))
    axes.locator_params("x", steps=[1, 2, 4, 10], nbins=7)


def log_scale(axes: Axes, floor: float = 0.0) -> None:
    """A logarithmic y axis that stops at `floor`, if the curves have anything above it."""
    values = np.concatenate([np.empty(0), *(np.ravel(line.get_ydata()) for line in axes.lines)])
    shown = values[np.isfinite(values) & (values > floor)]
    if shown.size:
        axes.set_yscale("log")
        low = floor if floor and np.nanmin(values) <= floor else shown.min() / 1.2
        axes.set_ylim(low, shown.max() * 1.3)


def key(figure: Figure, settings: Settings, methods: Iterable[str]) -> None:
    """Say, above the panels, what the colours and lines of `curves` mean."""
    from matplotlib.lines import Line2D

    handles = [
        Line2D([], [], **style(settings, 0, method), label=METHOD_LABELS[method])
        for method in methods
    ]
    for users, colour in zip(settings.users, COLOURS, strict=False):
        handles.append(Line2D([], [], color=colour, linewidth=5, label=f"K = {users}"))
    legend(figure, handles)


def legend(figure: Figure, handles: Sequence[Any]) -> None:
    """One legend above all panels, in rows of even length. An entry takes about an inch."""
    rows = math.ceil(len(handles) / int(figure.get_figwidth()))
    columns = math.ceil(len(handles) / rows)
    figure.legend(
        handles=handles, loc="outside upper center", ncols=columns, frameon=False, columnspacing=1
    )


def save(figure: Figure, paths: Iterable[Path]) -> None:
    """Save in each format, with TrueType fonts: publishers often refuse the default, Type 3."""
    from matplotlib import rc_context

    with rc_context({"pdf.fonttype": 42}):
        for path in paths:
            dfrc.files.figures.save_figure(figure, path, dpi=200)
            # The other formats keep the first one's layout.
            figure.set_layout_engine(None)
