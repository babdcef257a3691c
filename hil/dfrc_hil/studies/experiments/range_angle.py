"""Resolution in range and angle: every target in bin 20, and the central one in 10 and 30 too."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dfrc import Scenario
from dfrc.core.loss import PAPER_GRID_DEG
from dfrc_hil.sensing import radar
from dfrc_hil.studies import figures
from dfrc_hil.studies.experiments.angle_error import FOUND_DEG, angle_errors
from dfrc_hil.studies.settings import METHOD_LABELS
from dfrc_hil.studies.study import Report, Results, Row, Study, mean, target_angles
from dfrc_hil.studies.trial import Solved, Trial

if TYPE_CHECKING:
    from matplotlib.figure import Figure
_NEAR_BIN, _SHARED_BIN, _FAR_BIN = 10, 20, 30
_PROFILE_BINS = 41


def scene(scenario: Scenario) -> list[radar.Target]:
    """The targets, by range and then angle. The first is the one nearest to broadside."""
    angles = target_angles(scenario).tolist()
    central = min(angles, key=abs)
    shared = [radar.Target(_SHARED_BIN, angle) for angle in angles]
    return [radar.Target(_NEAR_BIN, central), *shared, radar.Target(_FAR_BIN, central)]


class RangeAngle(Study):
    name = "range-angle"
    users = (2,)
    methods = ("radar", "sdr", "ssp")
    tables = ("", "-profile", "-spectrum")

    def fields(self, scenario: Scenario) -> Mapping[str, tuple[int, ...]]:
        return dict.fromkeys(("error_deg", "amplitude"), (len(scene(scenario)),))

    def measure(self, trial: Trial, solved: Solved) -> Mapping[str, ArrayLike]:
        targets = scene(trial.scenario)
        received, sent = trial.listen(solved, targets)
        errors, amplitudes = [], []
        for delay in (_NEAR_BIN, _SHARED_BIN, _FAR_BIN):
            angles = np.array([target.angle_deg for target in targets if target.delay == delay])
            cell = radar.range_bin(received, sent, delay)
            errors.append(angle_errors(trial.scenario, cell, angles))
            amplitudes.append(np.abs(radar.capon_spectrum(trial.scenario, cell, angles)))
        return {"error_deg": np.concatenate(errors), "amplitude": np.concatenate(amplitudes)}

    def report(self, results: Results) -> Report:
        scenario, trial = results.settings.scenario, results.trial(results.shown_trial())
        targets = scene(scenario)
        summary: list[Row] = []
        profiles: list[Row] = []
        spectra: list[Row] = []
        for sample in results.samples:
            case = sample.row()
            summary += [
                {
                    **case,
                    "range_bin": target.delay,
                    "angle_deg": target.angle_deg,
                    "found": mean(errors <= FOUND_DEG),
                    "amplitude": mean(amplitudes),
                    **sample.counts(),
                }
                for target, errors, amplitudes in zip(
                    targets, sample["error_deg"].T, sample["amplitude"].T, strict=True
                )
            ]
            profile, spectrum = (
                np.full(_PROFILE_BINS, np.nan),
                np.full(PAPER_GRID_DEG.shape, np.nan),
            )
            if isinstance(solved := trial.solve(sample.case), Solved):
                blocks = trial.listen(solved, targets)
                ranges = radar.range_profile(scenario, *blocks, targets[0].angle_deg)
                profile[:] = np.abs(ranges[:_PROFILE_BINS])
                cell = radar.range_bin(*blocks, _SHARED_BIN)
                spectrum[:] = np.abs(radar.capon_spectrum(scenario, cell))
            profiles += [
                {**case, "range_bin": delay, "amplitude": value}
                for delay, value in enumerate(profile)
            ]
            spectra += [
                {**case, "angle_deg": angle, "amplitude": value}
                for angle, value in zip(PAPER_GRID_DEG, spectrum, strict=True)
            ]
        return Report([summary, profiles, spectra], [_draw(results, profiles, spectra)])


def _draw(results: Results, profiles: list[Row], spectra: list[Row]) -> Figure:
    targets = scene(results.settings.scenario)
    central = targets[0].angle_deg
    views = [
        (profiles, "range_bin", f"range profile at {central:g}\N{DEGREE SIGN}"),
        (spectra, "angle_deg", f"Capon spectrum at bin {_SHARED_BIN}"),
    ]
    truths: list[list[float]] = [
        [target.delay for target in targets if target.angle_deg == central],
        [target.angle_deg for target in targets if target.delay == _SHARED_BIN],
    ]
    figure, grid = figures.panels(len(results.samples), len(views), height=1.9)
    for row, sample in zip(grid, results.samples, strict=True):
        users, method = sample.case.users, sample.case.method
        name = METHOD_LABELS[method] + (f", K = {users}" if users else "")
        for axes, (rows, x, title), truth in zip(row, views, truths, strict=True):
            points = [figures.column(rows, y, users=users, method=method) for y in (x, "amplitude")]
            axes.plot(*points, color=figures.METHOD_COLOURS[method], linewidth=1.2)
            axes.plot(truth, np.ones(len(truth)), "x", color="0.45", label="True target")
            if np.isnan(points[1]).all():
                axes.text(0.5, 0.4, "No precoder", ha="center", transform=axes.transAxes)
            axes.set(ylabel="Amplitude", xlim=points[0][[0, -1]], ylim=(0, None))
            axes.set_title(f"{name}: {title}", size="medium")
        row[1].set_xticks(range(-90, 91, 30))
    grid[-1, 0].set_xlabel("Range bin")
    grid[-1, 1].set_xlabel(figures.ANGLE_LABEL)
    figures.legend(figure, grid[0, 0].get_legend_handles_labels()[0])
    return figure
