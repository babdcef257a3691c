"""What the users' SINR target costs the radar, and what it buys.

In the paper, the pattern MSE is (46), the sum rate (22), and the interference (19) plus (20).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dfrc import Scenario, metrics
from dfrc_hil.studies import figures
from dfrc_hil.studies.settings import Settings
from dfrc_hil.studies.study import (
    PAPER_SWEEP_DB,
    Report,
    Results,
    Row,
    Study,
    achieved_db,
    mean,
    standard_error,
)
from dfrc_hil.studies.trial import Solved, Trial

if TYPE_CHECKING:
    from matplotlib.figure import Figure
_MEASURES = ("pattern_mse", "sum_rate", "radar_loss", "inr", "radar_inr")
# The figures stop at this share of the largest MSE. Far below it lies only the solver's tolerance.
_MSE_RANGE = 1e-5


class Tradeoff(Study):
    name = "tradeoff"
    sinr_db = PAPER_SWEEP_DB
    methods = ("sdr", "zf", "ssp")
    unsupported_methods = ("radar",)
    needs_targets = False
    figures = ("-mse", "-sum-rate", "-inr", "-feasible", "-fairness")

    def fields(self, scenario: Scenario) -> Mapping[str, tuple[int, ...]]:
        return dict.fromkeys(_MEASURES, ())

    def measure(self, trial: Trial, solved: Solved) -> Mapping[str, ArrayLike]:
        users = solved.case.users
        channel, noise = trial.channel[:users], users * trial.settings.noise_power
        crosstalk = np.sum(np.abs(channel @ solved.w_comm) ** 2, where=~np.eye(users, dtype=bool))
        radar = np.sum(np.abs(channel @ solved.w_radar) ** 2)
        return {
            "pattern_mse": trial.reference.pattern_mse(solved.covariance),
            "sum_rate": metrics.sum_rate(achieved_db(solved)),
            "radar_loss": trial.reference.radar_loss(solved.covariance),
            "inr": (crosstalk + radar) / noise,
            "radar_inr": radar / noise,
        }

    def report(self, results: Results) -> Report:
        rows: list[Row] = [
            {
                **sample.row(),
                "feasible": sample.feasible(),
                **{name: mean(sample[name]) for name in _MEASURES},
                "fairness_sinr_db": sample.fairness_sinr_db(),
                "pattern_mse_stderr": standard_error(sample["pattern_mse"]),
                "sum_rate_stderr": standard_error(sample["sum_rate"]),
                **sample.counts(),
            }
            for sample in results.samples
        ]
        return Report([rows], _draw(results.settings, rows))


def _draw(settings: Settings, rows: list[Row]) -> list[Figure]:
    def chosen(*preferred: str) -> Sequence[str]:
        return [method for method in preferred if method in settings.methods] or settings.methods

    def chart(x: str, y: str, label: str, methods: Sequence[str]) -> Figure:
        figure, ((axes,),) = figures.panels(1, 1)
        figures.curves(axes, settings, decibel_rows, x, y, methods)
        against = figures.TARGET_LABEL if x == "sinr_db" else figures.FAIRNESS_LABEL
        axes.set(xlabel=against, ylabel=label)
        if y == "pattern_mse":
            figures.log_scale(axes, _MSE_RANGE * np.nan_to_num(figures.column(rows, y)).max())
        figures.key(figure, settings, methods)
        return figure

    with np.errstate(divide="ignore"):
        levels = 10 * np.log10(figures.column(rows, "inr"))
    decibel_rows = [row | {"inr_db": level} for row, level in zip(rows, levels, strict=True)]
    ours = chosen("sdr", "zf")
    return [
        chart("sinr_db", "pattern_mse", figures.MSE_LABEL, ours),
        chart("sinr_db", "sum_rate", "Sum rate (bit/s/Hz)", ours),
        chart("sinr_db", "inr_db", "Interference-to-noise ratio (dB)", chosen("sdr")),
        chart("sinr_db", "feasible", figures.FEASIBLE_LABEL, ours),
        chart("fairness_sinr_db", "pattern_mse", figures.MSE_LABEL, chosen("sdr", "ssp")),
    ]
