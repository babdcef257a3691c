"""The beam-pattern plot that the commands share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from dfrc import metrics
from dfrc.core.arrays import Complex
from dfrc.core.loss import PAPER_GRID_DEG
from dfrc.core.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE_STYLES = ("-", "--", "-.", ":")


def draw_patterns(axes: "Axes", scenario: Scenario, covariances: Mapping[str, Complex]) -> None:
    """Draw each labelled covariance's pattern, over the desired one scaled to the first."""
    order = np.argsort(scenario.grid)
    scale = metrics.pattern_scale(next(iter(covariances.values())), scenario)
    desired = scale * scenario.desired[order]
    axes.fill_between(scenario.grid[order], desired, color="0.88", label="Desired")
    for index, (label, covariance) in enumerate(covariances.items()):
        pattern = metrics.beam_pattern(covariance, scenario, PAPER_GRID_DEG)
        axes.plot(PAPER_GRID_DEG, pattern, _LINE_STYLES[index % len(_LINE_STYLES)], label=label)
    axes.set(xlabel="Angle (degrees)", ylabel="Power (linear)", xlim=(-90, 90), ylim=(0, None))
    axes.set_xticks(range(-90, 91, 30))
    axes.grid(alpha=0.3)
    axes.legend(loc="upper right", fontsize="small")
