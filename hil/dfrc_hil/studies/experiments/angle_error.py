"""The error of Capon's angle estimates, with all the targets in one range bin.

The RMSE is the paper's (47).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dfrc import Scenario
from dfrc.core.arrays import Real
from dfrc_hil.sensing import radar
from dfrc_hil.studies import figures
from dfrc_hil.studies.settings import Settings
from dfrc_hil.studies.study import PAPER_SWEEP_DB, Report, Results, Row, Study, mean, target_angles
from dfrc_hil.studies.trial import Solved, Trial

if TYPE_CHECKING:
    from matplotlib.figure import Figure
#: A target with a peak this near is found.
FOUND_DEG = 1.0


def angle_errors(scenario: Scenario, cell: radar.RangeBin, angles_deg: Real) -> Real:
    """Each target's distance from the nearest of Capon's highest peaks, as many as the targets."""
    peaks, _ = radar.find_peaks(scenario, cell, len(angles_deg))
    errors: Real = np.abs(angles_deg[:, None] - peaks).min(axis=1, initial=180.0)
    return errors


class AngleError(Study):
    name = "angle-error"
    sinr_db = PAPER_SWEEP_DB
    methods = ("radar", "sdr", "ssp")

    def fields(self, scenario: Scenario) -> Mapping[str, tuple[int, ...]]:
        return {"error_deg": target_angles(scenario).shape}

    def measure(self, trial: Trial, solved: Solved) -> Mapping[str, ArrayLike]:
        angles = target_angles(trial.scenario)
        cell = radar.range_bin(*trial.listen(solved, [radar.Target(0, angle) for angle in angles]))
        return {"error_deg": angle_errors(trial.scenario, cell, angles)}

    def report(self, results: Results) -> Report:
        rows: list[Row] = []
        for sample in results.samples:
            squares = np.mean(sample["error_deg"] ** 2, axis=1)
            found = sample["error_deg"].max(axis=1) <= FOUND_DEG
            rows.append(
                {
                    **sample.row(),
                    "fairness_sinr_db": sample.fairness_sinr_db(),
                    "rmse_deg": math.sqrt(mean(squares)),
                    "all_found": mean(found),
                    "rmse_found_deg": math.sqrt(mean(squares[found])),
                    **sample.counts(),
                }
            )
        return Report([rows], [_draw(results.settings, rows)])


def _draw(settings: Settings, rows: list[Row]) -> Figure:
    labels = {
        "rmse_deg": "RMSE, all trials (degrees)",
        "rmse_found_deg": "RMSE with all targets found (degrees)",
        "all_found": "Fraction with all targets found",
    }
    figure, (row,) = figures.panels(1, len(labels))
    joint = [method for method in settings.methods if method != "radar"]
    for axes, (name, label) in zip(row, labels.items(), strict=True):
        figures.curves(axes, settings, rows, "fairness_sinr_db", name, joint)
        axes.axhline(float(rows[0][name]), **figures.style(settings, 0, "radar"))
        axes.set(xlabel=figures.FAIRNESS_LABEL, ylabel=label)
    for axes in row[:2]:
        figures.log_scale(axes)
    figures.key(figure, settings, settings.methods)
    return figure
