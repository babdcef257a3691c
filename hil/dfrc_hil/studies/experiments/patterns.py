"""Beam patterns, the paper's (10): each method's mean over the channels, and that on one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dfrc import Scenario, metrics
from dfrc.core.arrays import Complex, Real
from dfrc.core.loss import PAPER_GRID_DEG
from dfrc_hil.studies import figures
from dfrc_hil.studies.settings import METHOD_LABELS, Settings
from dfrc_hil.studies.study import Report, Results, Row, Study, mean, standard_error, target_angles
from dfrc_hil.studies.trial import Solved, Trial, reference

if TYPE_CHECKING:
    from matplotlib.figure import Figure
#: A beam with less than this share of its radar-only power is lost.
LOST_BEAM = 0.25


class Patterns(Study):
    name = "patterns"
    users = (2, 4)
    methods = ("radar", "sdr", "zf", "ssp")
    needs_targets = False
    tables = ("", "-curves")

    def fields(self, scenario: Scenario) -> Mapping[str, tuple[int, ...]]:
        return {
            "pattern_mse": (),
            "beam_power": target_angles(scenario).shape,
            "covariance": (scenario.antennas, scenario.antennas),
        }

    def measure(self, trial: Trial, solved: Solved) -> Mapping[str, ArrayLike]:
        covariance, scenario = solved.covariance, trial.scenario
        return {
            "pattern_mse": trial.reference.pattern_mse(covariance),
            "beam_power": metrics.beam_pattern(covariance, scenario, target_angles(scenario)),
            # A Hermitian matrix fits in a real one: its symmetric and antisymmetric parts.
            "covariance": covariance.real + covariance.imag,
        }

    def report(self, results: Results) -> Report:
        scenario, shown = results.settings.scenario, results.shown_trial()
        optimum = reference(scenario).covariance
        best = metrics.beam_pattern(optimum, scenario, target_angles(scenario))
        summary: list[Row] = []
        curves: list[Row] = []
        for sample in results.samples:
            beams = sample["beam_power"] if best.size else np.empty((0, 1))
            weakest = (beams / best).min(axis=1) if best.size else beams[:, 0]
            summary.append(
                {
                    **sample.row(),
                    "pattern_mse": mean(sample["pattern_mse"]),
                    "pattern_mse_stderr": standard_error(sample["pattern_mse"]),
                    "beam_power": mean(beams.mean(axis=1)),
                    "weakest_beam": mean(weakest),
                    "beam_lost": mean(weakest < LOST_BEAM),
                    "fairness_sinr_db": sample.fairness_sinr_db(),
                    **sample.counts(),
                }
            )
            record = sample.records[shown]
            single = record["covariance"] * (math.nan if record["outcome"] else 1)
            packed = np.stack([mean(sample["covariance"]), single])
            powers = metrics.beam_pattern(_unpack(packed), scenario, PAPER_GRID_DEG)
            curves += [
                {**sample.row(), "angle_deg": angle, "mean_power": average, "one_trial_power": one}
                for angle, average, one in zip(PAPER_GRID_DEG, *powers, strict=True)
            ]
        return Report([summary, curves], [_draw(results.settings, curves, shown)])


def _unpack(packed: Real) -> Complex:
    return np.asarray(packed + packed.mT + 1j * (packed - packed.mT), np.complex128) / 2


def _draw(settings: Settings, curves: list[Row], shown: int) -> Figure:
    scenario = settings.scenario
    order = np.argsort(scenario.grid)
    desired = metrics.pattern_scale(reference(scenario).covariance, scenario) * scenario.desired
    views = {"mean_power": "mean over channels", "one_trial_power": f"channel of trial {shown}"}
    figure, grid = figures.panels(len(settings.users), len(views), height=2.8)
    for row, users in zip(grid, settings.users, strict=True):
        for axes, (name, title) in zip(row, views.items(), strict=True):
            axes.fill_between(scenario.grid[order], desired[order], color="0.88", label="Desired")
            for method in settings.methods:
                count = 0 if method == "radar" else users
                axes.plot(
                    PAPER_GRID_DEG,
                    figures.column(curves, name, users=count, method=method),
                    figures.LINES[method],
                    color=figures.METHOD_COLOURS[method],
                    label=METHOD_LABELS[method],
                    zorder=3 if method == "radar" else 2,
                    linewidth=0.9 if method == "radar" else 1.5,
                )
            axes.set(xlabel=figures.ANGLE_LABEL, ylabel="Power (linear)", xticks=range(-90, 91, 30))
            axes.set(xlim=(-90, 90), ylim=(0, None))
            axes.set_title(f"K = {users}, {settings.sinr_db[0]:g} dB: {title}", size="medium")
    figures.legend(figure, grid[0, 0].get_legend_handles_labels()[0])
    return figure
