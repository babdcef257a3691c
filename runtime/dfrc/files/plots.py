"""The beam-pattern plot that the commands share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from dfrc import metrics
from dfrc.core import geometry
from dfrc.core.arrays import Complex, Real
from dfrc.core.geometry import PAPER_GRID_DEG
from dfrc.core.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE_STYLES = ("-", "--", "-.", ":")
_MARKERS = {"Target": "o", "Cap": "v", "Floor": "^"}
_MAP_RANGE_DB = 30


def draw_patterns(axes: "Axes", scenario: Scenario, covariances: Mapping[str, Complex]) -> None:
    """Draw the pattern of each labelled covariance, with the targets, caps and floors.

    A line gets curves. Any other array gets a map of the first covariance, and steering vectors
    without a geometry get the power along each of them.
    """
    if scenario.is_line:
        _draw_curves(axes, scenario, covariances)
    elif scenario.has_geometry:
        _draw_map(axes, scenario, *next(iter(covariances.items())))
    else:
        _draw_vectors(axes, scenario, covariances)


def _limits(scenario: Scenario) -> dict[str, list[Mapping[str, object]]]:
    """The caps and floors that have a direction."""
    kinds = {"Cap": scenario.caps, "Floor": scenario.floors}
    return {kind: [one for one in given if "angle_deg" in one] for kind, given in kinds.items()}


def _draw_curves(axes: "Axes", scenario: Scenario, covariances: Mapping[str, Complex]) -> None:
    if scenario.objective == "pattern":
        order = np.argsort(scenario.grid)
        scale = metrics.pattern_scale(next(iter(covariances.values())), scenario)
        desired = scale * scenario.desired[order]
        axes.fill_between(scenario.grid[order], desired, color="0.88", label="Desired")
    else:
        for index, angle in enumerate(np.array(scenario.targets_deg)):
            axes.axvline(angle, color="0.8", linewidth=3, label=None if index else "Target")
    for index, (label, covariance) in enumerate(covariances.items()):
        pattern = metrics.beam_pattern(covariance, scenario, PAPER_GRID_DEG)
        axes.plot(PAPER_GRID_DEG, pattern, _LINE_STYLES[index % len(_LINE_STYLES)], label=label)
    for kind, given in _limits(scenario).items():
        if given:
            angles, powers = np.array([(one["angle_deg"], one["power"]) for one in given]).T
            axes.plot(angles, powers, "k" + _MARKERS[kind], label=kind, clip_on=False)
    axes.set(xlabel="Angle (degrees)", ylabel="Power (linear)", xlim=(-90, 90), ylim=(0, None))
    axes.set_xticks(range(-90, 91, 30))
    axes.grid(alpha=0.3)
    axes.legend(loc="upper right", fontsize="small")


def _draw_map(axes: "Axes", scenario: Scenario, label: str, covariance: Complex) -> None:
    marks = {"Target": geometry.as_pairs(np.array(scenario.targets_deg))}
    for kind, given in _limits(scenario).items():
        each = [geometry.as_pairs(np.array([one["angle_deg"]])) for one in given]
        marks[kind] = np.reshape(each, (-1, 2))
    # Behind an array that faces x lies only the mirror image.
    is_ahead = all((np.abs(pairs[:, 0]) <= 90).all() for pairs in marks.values())
    edge = 90 if is_ahead and not np.ptp(scenario.elements[:, 0]) else 180
    azimuths = np.linspace(-edge, edge, 4 * edge + 1)
    rows = [np.stack(np.broadcast_arrays(azimuths, up), axis=1) for up in range(-90, 91)]
    power = np.array([metrics.beam_pattern(covariance, scenario, row) for row in rows])
    levels = _decibels(power, scenario)
    image = axes.imshow(
        levels,
        origin="lower",
        extent=(-edge - 0.25, edge + 0.25, -90.5, 90.5),
        aspect="auto",
        vmin=max(levels.min(), levels.max() - _MAP_RANGE_DB),
    )
    axes.figure.colorbar(image, ax=axes, label=f"{label}: dB over total power", extend="min")
    for kind, pairs in marks.items():
        if len(pairs):
            axes.plot(*pairs.T, _MARKERS[kind], mfc="white", mec="black", label=kind, clip_on=False)
    axes.set(xlabel="Azimuth (degrees)", ylabel="Elevation (degrees)")
    axes.set(xticks=range(-edge, edge + 1, edge // 3), yticks=range(-90, 91, 30))
    if any(map(len, marks.values())):
        axes.legend(loc="upper right", fontsize="small")


def _draw_vectors(axes: "Axes", scenario: Scenario, covariances: Mapping[str, Complex]) -> None:
    counts = len(scenario.target_steering()), len(scenario.caps), len(scenario.floors)
    names = [
        f"{kind} {n}" for kind, count in zip(_MARKERS, counts, strict=True) for n in range(count)
    ]
    for label, covariance in covariances.items():
        if scenario.grid_vectors is None:
            parts = (
                metrics.target_gain(covariance, scenario),
                metrics.limit_power(covariance, scenario),
            )
            axes.plot(names, _decibels(np.concatenate(parts), scenario), "o", label=label)
        else:
            axes.plot(_decibels(metrics.beam_pattern(covariance, scenario), scenario), label=label)
            axes.set_xlabel("Row of grid_vectors")
    axes.tick_params("x", labelrotation=90 * (scenario.grid_vectors is None and len(names) > 8))
    axes.set_ylabel("dB over total power")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")


def _decibels(power: Real, scenario: Scenario) -> Real:
    floor = 1e-12 * (power.max() or scenario.total_power)
    levels: Real = 10 * np.log10(np.maximum(power, floor) / scenario.total_power)
    return levels
