"""Outage against the error of the channel estimate, with and without the precoder's margin.

The trial's channel is the estimate. The true channel adds independent complex Gaussian errors.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dfrc import Scenario, metrics
from dfrc.core.request import DEFAULT_OUTAGE
from dfrc_hil.phy.loopback import complex_noise
from dfrc_hil.studies import figures
from dfrc_hil.studies.settings import METHOD_LABELS, Settings, Stream
from dfrc_hil.studies.study import Report, Results, Row, Study, mean, standard_error
from dfrc_hil.studies.trial import Case, Solved, Trial

if TYPE_CHECKING:
    from matplotlib.figure import Figure
ERRORS_DB = (-50.0, -45.0, -40.0, -35.0, -30.0, -25.0, -20.0)
#: True channels a trial.
DRAWS = 200


class Outage(Study):
    name = "outage"
    users = (4,)
    methods = ("sdr", "zf")
    unsupported_methods = ("radar", "ssp")
    needs_targets = False

    def cases(self, settings: Settings) -> Iterator[Case]:
        for case in super().cases(settings):
            for margin in (False, True):
                yield from (case._replace(error_db=error, margin=margin) for error in ERRORS_DB)

    def fields(self, scenario: Scenario) -> Mapping[str, tuple[int, ...]]:
        return dict.fromkeys(("outage", "outage_predicted", "pattern_mse"), ())

    def measure(self, trial: Trial, solved: Solved) -> Mapping[str, ArrayLike]:
        case, predicted = solved.case, solved.design.outage
        estimate = trial.channel[: case.users]
        errors = complex_noise(trial.generator(Stream.CHANNEL_ERROR), DRAWS, *estimate.shape)
        true = estimate + math.sqrt(trial.error_power(case)) * errors
        achieved = metrics.sinr_db(true, solved.w_comm, solved.w_radar, trial.settings.noise_power)
        return {
            "outage": np.mean(achieved < case.sinr_db),
            "outage_predicted": math.nan if predicted is None else predicted.mean(),
            "pattern_mse": trial.reference.pattern_mse(solved.covariance),
        }

    def report(self, results: Results) -> Report:
        rows: list[Row] = [
            {
                **sample.row(),
                "margin": int(sample.case.margin),
                "error_db": sample.case.error_db or 0.0,
                "feasible": sample.feasible(),
                "outage": mean(sample["outage"]),
                "outage_stderr": standard_error(sample["outage"]),
                "outage_predicted": mean(sample["outage_predicted"]),
                "outage_asked": DEFAULT_OUTAGE if sample.case.margin else math.nan,
                "pattern_mse": mean(sample["pattern_mse"]),
                **sample.counts(),
            }
            for sample in results.samples
        ]
        return Report([rows], [_draw(results.settings, rows)])


def _draw(settings: Settings, rows: list[Row]) -> Figure:
    labels = {
        "outage": "Outage probability",
        "pattern_mse": figures.MSE_LABEL,
        "feasible": figures.FEASIBLE_LABEL,
    }
    figure, grid = figures.panels(len(settings.users), len(labels))
    for row, users in zip(grid, settings.users, strict=True):
        for axes, (name, label) in zip(row, labels.items(), strict=True):
            for method in settings.methods:
                for margin, words in enumerate(("no margin", "with margin")):
                    axes.plot(
                        ERRORS_DB,
                        figures.column(rows, name, users=users, method=method, margin=margin),
                        **figures.style(settings, users, method)
                        | {"color": figures.COLOURS[1 - margin]},
                        label=f"{METHOD_LABELS[method]}, {words}",
                    )
            axes.set(xlabel="Error power over channel power (dB)", ylabel=label)
            axes.set_title(f"K = {users}, {settings.sinr_db[0]:g} dB", size="medium")
        row[0].axhline(DEFAULT_OUTAGE, color="black", linewidth=0.8, label="Outage asked for")
        row[2].set_ylim(-0.02, 1.02)
    figures.legend(figure, grid[0, 0].get_legend_handles_labels()[0])
    return figure
