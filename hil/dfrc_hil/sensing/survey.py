"""A search of one block's correlations, in metres and seconds."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dfrc.core.arrays import Real
from dfrc_hil.sensing import blindness
from dfrc_hil.sensing.clutter import Clutter
from dfrc_hil.sensing.correlation import Correlations
from dfrc_hil.sensing.echoes import DELAY, SINE, SINE_RATE, TURN, Geometry
from dfrc_hil.sensing.pursuit import MAIN_LOBE, STILL_DB, Pursuit
from dfrc_hil.sensing.screening import screen
from dfrc_hil.sensing.search import Grid, unambiguous_turn
from dfrc_hil.sensing.targets import BlindError, Detection, Detections, RangeSpeedMap

# The strongest static return is the leak if it is this near: walls pull its peak outwards.
_LEAK_PEAK_M = 1.5
# How a person's motion changes within a block: in sine a second, m/s and m/s^2.
_USUAL_MOTION = np.array([1.0, 6.0, 3.0])
# A target that turns less is better seen against the empty room than by its motion.
_STILL_TURN = 0.7
# Two searches have found the same target if they agree within this arc.
_SAME = 1.0


@dataclass(frozen=True, eq=False)
class Survey:
    """Its targets' levels are not yet relative to the highest."""

    positions: Real
    times_s: Real
    wavelength: float
    #: The range of one sample of delay.
    sample_m: float
    max_range_m: float
    max_speed_mps: float
    false_alarm: float

    @property
    def _turn_mps(self) -> float:
        return -self.wavelength / (4 * np.pi * float(self.times_s.std()))

    def run(self, block: Correlations) -> Detections:
        return self._detections(self._pursue(block))

    def with_still(self, moving: Detections, block: Correlations) -> Detections:
        """Add the still targets of a block whose last burst is the empty room.

        That is a search of its own, so that a room that has changed costs moving targets nothing.
        """
        pursuit = self._pursue(block)
        try:
            second = self._detections(pursuit)
        except BlindError as error:
            moving.warnings.append(f"still targets do not show, since {error}")
            return moving
        grid, turn_mps = pursuit.grid, self._turn_mps

        def place(t: Detection) -> tuple[float, float, float]:
            sine, turn = math.sin(math.radians(t.angle_deg)), (t.speed_mps or 0) / turn_mps
            return sine * grid.aperture, t.delay_samples * grid.bandwidth, turn

        still = [target for target in second if abs(place(target)[TURN]) < _STILL_TURN]
        others = [t for t in moving if all(math.dist(place(t), place(s)) > _SAME for s in still)]
        picture = replace(moving.map, snr_db=np.maximum(moving.map.snr_db, second.map.snr_db))
        targets = sorted(still + others, key=lambda target: -(target.snr_db or 0))
        usual = pursuit.clutter.energy * 10 ** (-STILL_DB / 10)
        is_dulled = bool(second.warnings) and pursuit.threshold * pursuit.noise > usual
        warnings = moving.warnings + [blindness.CHANGED_ROOM] * is_dulled
        return Detections(targets, picture, moving.time_s, warnings)

    def _pursue(self, block: Correlations) -> Pursuit:
        spread_s, taps, turn_mps = float(self.times_s.std()), block.taps, -self._turn_mps
        s, absent = (
            (self.times_s - self.times_s.mean()) / spread_s,
            len(block.cross) - len(self.times_s),
        )
        most_turn = unambiguous_turn(s, self.max_speed_mps / turn_mps)
        present = np.pad(np.ones(len(s)), (0, absent))
        geometry = Geometry(self.positions, block.cross.shape[1], np.pad(s, (0, absent)), present)
        clutter = Clutter(block, _LEAK_PEAK_M / self.sample_m)
        grid = Grid(clutter, geometry, self.max_range_m / self.sample_m, most_turn)
        motion = _USUAL_MOTION * spread_s * [1, 1 / self.sample_m, 0.5 / turn_mps]
        high = np.array([grid.sines[-1] + 0.3, taps.delays[-1], most_turn + MAIN_LOBE, *5 * motion])
        limits = np.array([-high, high])
        limits[0, DELAY] = taps.delays[0]
        pursuit = Pursuit(clutter, geometry, grid, grid.threshold(self.false_alarm), limits, motion)
        pursuit.run()
        return pursuit

    def _detections(self, pursuit: Pursuit) -> Detections:
        targets, warnings = _targets(pursuit, self.sample_m, self._turn_mps)
        picture = _map(pursuit, self.sample_m, self._turn_mps)
        return Detections(targets, picture, float(self.times_s.mean()), warnings)


def _targets(
    pursuit: Pursuit, sample_m: float, turn_mps: float
) -> tuple[list[Detection], list[str]]:
    fit, geometry = pursuit.fit, pursuit.geometry
    if fit is None:
        return [], screen(pursuit, np.empty(0), sample_m)[1]
    errors = fit.errors(pursuit.precisions(fit.energies), pursuit.noise)
    kept, warnings = screen(pursuit, errors, sample_m)
    sines = np.clip(geometry.folded(fit.parameters[:, SINE]), -1, 1)
    delays = np.maximum(fit.parameters[:, DELAY], 0)
    # The fit's phases are those at the array's centre, and a speed is from the first antenna.
    to_first = sum(slopes[0].imag for slopes in geometry.slopes)
    turns = fit.parameters[:, TURN] + to_first * fit.parameters[:, SINE_RATE]
    sizes, cosines = np.abs(fit.amplitudes), np.sqrt(np.maximum(1 - sines**2, errors[:, SINE]))
    targets = [
        Detection(
            angle_deg=math.degrees(math.asin(sines[k])),
            delay_samples=float(delays[k]),
            level_db=20 * math.log10(sizes[k]),
            range_m=float(delays[k]) * sample_m,
            speed_mps=float(turns[k]) * turn_mps,
            snr_db=10 * math.log10(fit.energies[k] / pursuit.noise),
            angle_error_deg=math.degrees(errors[k, SINE] / cosines[k]),
            range_error_m=float(errors[k, DELAY]) * sample_m,
            speed_error_mps=float(errors[k, TURN]) * -turn_mps,
        )
        for k in kept
    ]
    return targets, warnings


def _map(pursuit: Pursuit, sample_m: float, turn_mps: float) -> RangeSpeedMap:
    grid = pursuit.grid
    inside = grid.delays <= grid.most_delay
    over_noise = pursuit.first_energies / pursuit.noise_towards(grid.sines)[:, None]
    return RangeSpeedMap(
        ranges_m=grid.delays[inside] * sample_m,
        speeds_mps=grid.turns[::-1] * turn_mps,
        snr_db=10 * np.log10(np.maximum(over_noise.max(axis=1), 1))[::-1, inside].T,
        threshold_db=10 * math.log10(pursuit.threshold),
    )
