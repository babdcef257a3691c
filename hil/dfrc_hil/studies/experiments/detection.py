"""The GLRT's detection probability against the transmit SNR, P N / noise.

The test is for one target, so each of the scenario's targets is tested alone. The receiver sees
the noise V only through V X^H, whose rows are Gaussian with covariance N Rxx: drawing that M x M
matrix in place of the M x N block is exact, and makes a million tests cheap.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dfrc import Scenario, metrics
from dfrc.core.arrays import Complex, Real
from dfrc_hil.phy.loopback import complex_noise
from dfrc_hil.sensing import radar
from dfrc_hil.studies import figures
from dfrc_hil.studies.settings import METHOD_LABELS, Settings, Stream
from dfrc_hil.studies.study import Report, Results, Row, Study, mean, target_angles
from dfrc_hil.studies.trial import Solved, Trial, reference

if TYPE_CHECKING:
    from matplotlib.figure import Figure
FALSE_ALARM = 1e-4
#: Noise draws a trial, in batches that bound the memory of a large array.
_BATCHES, _BATCH_TESTS = 5, 200
TESTS = _BATCHES * _BATCH_TESTS
# The SNR axis, around the SNR at which a radar-only target's matched-filter SNR is one.
_SNR_STEPS_DB = np.arange(0.0, 31.0)


def transmit_snr_db(scenario: Scenario) -> Real:
    """An axis that covers the rise of the curves for this array: -15 to 15 dB for the paper's."""
    power = metrics.beam_pattern(reference(scenario).covariance, scenario, target_angles(scenario))
    gain = scenario.antennas * max(power.mean() / scenario.total_power, 1e-6)
    return _SNR_STEPS_DB - round(10 * math.log10(gain))


class Detection(Study):
    name = "detection"
    methods = ("radar", "sdr", "ssp")

    def fields(self, scenario: Scenario) -> Mapping[str, tuple[int, ...]]:
        curve = _SNR_STEPS_DB.shape
        return {"detection": curve, "detection_theory": curve, "false_alarm": ()}

    def measure(self, trial: Trial, solved: Solved) -> Mapping[str, ArrayLike]:
        scenario, angles = trial.scenario, target_angles(trial.scenario)
        sent = trial.waveform(solved)
        cells = [
            radar.range_bin(radar.echoes(scenario, sent, [radar.Target(0, angle)]), sent)
            for angle in angles
        ]
        cell, threshold = cells[0], radar.glrt_threshold(FALSE_ALARM)
        echo = np.array(
            [
                radar.least_squares_spectrum(scenario, one, angle)
                for one, angle in zip(cells, angles, strict=True)
            ]
        )
        noise_powers = scenario.total_power * cell.samples / 10 ** (transmit_snr_db(scenario) / 10)
        shifts = radar.noncentrality(scenario, cell, angles, 1.0) / noise_powers[:, None]

        method = list(METHOD_LABELS).index(solved.case.method)
        generator = trial.generator(Stream.RADAR_NOISE, solved.case.users, method)
        hits, alarms = [], []
        for _ in range(_BATCHES):
            noise = cell._replace(cross=_compressed_noise(generator, cell))
            alarms.append(radar.glrt(scenario, noise, angles, 1.0) > threshold)
            # The estimate is linear in Y, so one draw of unit noise serves every SNR.
            error = radar.least_squares_spectrum(scenario, noise, angles)
            estimates = echo + np.sqrt(noise_powers)[:, None] * error[:, None]
            hits.append(np.abs(estimates) ** 2 * shifts > threshold)
        return {
            "detection": np.mean(hits, axis=(0, 1, 3)),
            "detection_theory": radar.detection_probability(shifts, FALSE_ALARM).mean(axis=1),
            "false_alarm": np.mean(alarms),
        }

    def report(self, results: Results) -> Report:
        scenario = results.settings.scenario
        rows: list[Row] = []
        for sample in results.samples:
            common: Row = {
                "false_alarm": mean(sample["false_alarm"]),
                "false_alarm_theory": FALSE_ALARM,
                "fairness_sinr_db": sample.fairness_sinr_db(),
                "tests": len(sample["false_alarm"]) * TESTS * len(target_angles(scenario)),
                **sample.counts(),
            }
            curves = mean(sample["detection"]), mean(sample["detection_theory"])
            rows += [
                sample.row()
                | {"transmit_snr_db": snr, "detection": simulated, "detection_theory": theory}
                | common
                for snr, simulated, theory in zip(transmit_snr_db(scenario), *curves, strict=True)
            ]
        return Report([rows], [_draw(results.settings, rows)])


def _compressed_noise(generator: np.random.Generator, cell: radar.RangeBin) -> Complex:
    """Draws of V X^H / N, for V of unit power."""
    powers, directions = np.linalg.eigh(cell.sent)
    root = (directions * np.sqrt(np.maximum(powers, 0) / cell.samples)) @ directions.conj().T
    size = len(root)
    draws: Complex = complex_noise(generator, _BATCH_TESTS * size, size) @ root
    return draws.reshape(-1, size, size)


def _draw(settings: Settings, rows: list[Row]) -> Figure:
    figure, ((axes,),) = figures.panels(1, 1, height=3.9)
    for users, method in dict.fromkeys((int(row["users"]), str(row["method"])) for row in rows):
        snr, simulated, theory = (
            figures.column(rows, name, users=users, method=method)
            for name in ("transmit_snr_db", "detection", "detection_theory")
        )
        look = figures.style(settings, users, method)
        axes.plot(snr, theory, **look | {"marker": ""})
        axes.plot(snr, simulated, **look | {"linestyle": ""})
    axes.set(xlabel="Transmit SNR (dB)", ylabel="Detection probability", ylim=(-0.02, 1.02))
    title = f"False alarms {FALSE_ALARM:g}. Lines: closed form. Markers: simulated"
    axes.set_title(title, size="medium")
    figures.key(figure, settings, settings.methods)
    return figure
