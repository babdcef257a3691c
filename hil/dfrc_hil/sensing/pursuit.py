"""Take the strongest cell, fit all echoes again, subtract them, and repeat down to the noise."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dfrc.core.arrays import Complex, Real
from dfrc_hil.sensing import echoes
from dfrc_hil.sensing.clutter import Clutter
from dfrc_hil.sensing.echoes import DELAY, PARAMETERS, SINE, TURN, Fit, Geometry
from dfrc_hil.sensing.search import Grid

MAX_ECHOES = 12
#: No model of an echo is exact, so nothing is sought this far under one of the same speed and
#: angle, one of the same speed, and any one.
SAME_PLACE_DB, SAME_SPEED_DB, ANY_SPEED_DB = 30.0, 42.0, 50.0
#: Likewise for a still target, under the leak and the clutter.
STILL_DB = 60.0
#: Echoes whose turns differ by less are of the same speed.
MAIN_LOBE = 3.0
# A cell is worth a fit from this share of the threshold, since the peak lies between cells.
_WORTH_A_FIT = 0.7
# An echo's motion within the block is fitted from this many times the noise.
_STRONG = 300.0
# As a precision: holds a parameter at zero.
_HELD = 1e12
# A fault of the calibration leaves ghosts of up to this many times the part that fits no angle.
_GHOST_OVER_MISMATCH = 4.0
# The arc of an echo's own beam, and the dimensions that fit no angle needed to measure that part.
_BEAM, _ENOUGH_TO_TELL = 2.0, 3
# Echoes less than this arc apart may be one.
_CLOSE = 1.2
# Within this arc in angle and speed, a second range that gains only this share is the same
# target, spread by the chains' ripple or by its own depth.
_IN_LINE, _SPREAD_IN_RANGE = 0.15, 0.03
# Beyond this many echoes, each fit takes only a few steps.
_FEW = 5
_QUICK_STEPS, _FULL_STEPS = 5, 25
# A fit's step must gain this much of the noise; and while echoes are added, of the weakest.
_LEAST_GAIN, _SLACK = 0.1, 3e-4


@dataclass(eq=False)
class Pursuit:
    """`run` leaves the echoes in `fit`, which is None if there is none."""

    clutter: Clutter
    geometry: Geometry
    grid: Grid
    #: The threshold over the noise, if that were known exactly.
    level: float
    #: The lowest and the highest of each parameter, and the usual size of each of the last three.
    limits: Real
    motion: Real

    def __post_init__(self) -> None:
        self._accept(None)
        samples = self.clutter.noise_samples
        #: `level`, raised for the error of the noise's estimate.
        self.threshold = float(samples * np.expm1(self.level / samples))
        self.first_energies = self.grid.energies(self.remainder)
        #: Whether the search stopped at `MAX_ECHOES`, and not at the noise.
        self.is_cut_short = False

    def run(self) -> None:
        energies = self.first_energies
        for _ in range(MAX_ECHOES):
            if not self._add(energies):
                break
            energies = self.grid.energies(self.remainder)
        else:
            self.is_cut_short = True
        if (rough := self.fit) and (fit := self._refined(rough, rough.energies)) is not rough:
            self._accept(fit)
        while self.fit is not None and self._simplify(self.fit):
            pass

    def noise_towards(self, sines: Real) -> Real:
        receive = self.geometry.vectors(sines)[0]
        noise: Real = np.vecdot(receive, receive @ self.covariance.T).real / receive.shape[1]
        return noise

    def floor(self, sines: Real) -> Real:
        """The grid's turns x these sines: the energy that imperfect subtraction may leave."""
        turns, times, present = self.grid.turns, self.geometry.times, self.geometry.present
        still = np.exp(-(turns**2)) * (not present.all()) * 10 ** (-STILL_DB / 10)
        floor: Real = np.outer(still * self.clutter.energy, np.ones(len(sines)))
        if self.fit is None:
            return floor
        own, energies = self.fit.parameters, self.fit.energies
        sidelobes = self.grid.doppler(present[:, None] * np.exp(1j * times[:, None] * own[:, TURN]))
        is_near = np.abs(turns[:, None] - own[:, TURN]) < MAIN_LOBE
        alike = np.where(is_near, 1, np.abs(sidelobes / present.sum()) ** 2)
        aside = np.abs(self.geometry.folded(sines[:, None] - own[:, SINE])) * self.grid.aperture
        # Ghosts at other angles come of the calibration, whose fault all but tiny arrays show.
        is_aside = (aside > _BEAM) & (self.grid.no_angle.dimensions >= _ENOUGH_TO_TELL)
        ghosts = energies * 10 ** (-np.where(is_aside, SAME_SPEED_DB, SAME_PLACE_DB) / 10)
        ghosts += _GHOST_OVER_MISMATCH * self.mismatches()
        floor = np.maximum(floor, (alike[:, None] * ghosts).max(axis=2))
        return np.asarray(floor.clip(energies.max() * 10 ** (-ANY_SPEED_DB / 10)))

    def mismatches(self) -> Real:
        """The most energy, at each echo's speed and any delay, that no targets could return."""
        assert self.fit is not None
        turns, count = self.fit.parameters[:, TURN], self.grid.no_angle.dimensions
        turning = self.geometry.present * np.exp(-1j * turns[:, None] * self.geometry.times)
        energies: Real = self.grid.no_angle.energies(np.tensordot(turning, self.remainder, 1)).max(
            1
        )
        return np.asarray(energies - (count + 5 * math.sqrt(count) + 5) * self.noise).clip(0)

    def arcs(self, parameters: Real) -> Real:
        """Echoes x echoes x (sine, delay, turn): how far apart they are on each axis."""
        apart = parameters[:, None, :3] - parameters[:, :3]
        apart[..., SINE] = self.geometry.folded(apart[..., SINE])
        arcs: Real = np.abs(apart) * [self.grid.aperture, self.grid.bandwidth, 1]
        return arcs

    def precisions(self, strengths: Real) -> Real:
        """Of each parameter of echoes with these energies, before the data."""
        precisions = np.full((len(strengths), PARAMETERS), 1e-6)
        is_strong = strengths[:, None] > _STRONG * self.noise
        precisions[:, 3:] = np.where(is_strong, 0.5 / self.motion**2, _HELD)
        return precisions

    def _add(self, energies: Real) -> bool:
        """Whether another echo stands over the noise and over what the others may have left."""
        noise = self.noise_towards(self.grid.sines)[:, None]
        passing = np.where(energies > _WORTH_A_FIT * self.level * noise, energies, 0)
        if not (passing.max(axis=2) > _WORTH_A_FIT * self.floor(self.grid.sines)).any():
            return False
        # The strongest is fitted even under the floor, since what passed may be its sidelobe.
        turn, sine, delay = np.unravel_index(passing.argmax(), passing.shape)
        start, strengths = np.zeros((1, PARAMETERS)), np.array([passing.max()])
        start[0, :3] = self.grid.sines[sine], self.grid.delays[delay], self.grid.turns[turn]
        if (before := self.fit) is not None:
            start = np.vstack([before.parameters, start])
            strengths = np.append(before.energies, strengths)
        fit = self._refined(start, strengths, _SLACK)
        self._accept(fit := self._untangled(fit, start) if len(start) <= _FEW else fit)
        gained = fit.explained - (0 if before is None else before.explained)
        if gained < self.threshold * self.noise_towards(fit.parameters[-1:, SINE])[0]:
            self._accept(before)
            return False
        return True

    def _untangled(self, fit: Fit, start: Real) -> Fit:
        """One echo's motion can mimic a neighbour, so close echoes are also fitted without it."""
        errors = fit.errors(self.precisions(fit.energies), self.noise)
        moves = (np.abs(fit.parameters) > 3 * errors)[:, 3:].any(axis=1)
        if not (moves & (is_close := self._is_within(MAIN_LOBE, fit))).any():
            return fit
        start = np.where(is_close[:, None], start * (np.arange(PARAMETERS) < 3), fit.parameters)
        rigid = self._refined(start, fit.energies * ~is_close)
        return fit if fit.explained > rigid.explained + self.level * self.noise else rigid

    def _simplify(self, fit: Fit) -> bool:
        """Drop one echo that the others have made needless, if there is one."""
        margins = fit.gains / self.noise_towards(fit.parameters[:, SINE])
        is_weak, is_close = margins < self.threshold, self._is_within(_CLOSE, fit)
        if not (is_weak | is_close).any():
            return False
        kept = np.arange(len(margins)) != np.where(is_weak | is_close, margins, np.inf).argmin()
        fewer = self._refined(fit.parameters[kept], fit.energies[kept]) if kept.any() else None
        lost = fit.explained - (0 if fewer is None else fewer.explained)
        ghost = _GHOST_OVER_MISMATCH * self.mismatches()[~kept][0]
        arcs = self.arcs(fit.parameters)[~kept][0, kept]
        if ((np.hypot(arcs[:, SINE], arcs[:, TURN]) < _IN_LINE) & (arcs[:, DELAY] < _CLOSE)).any():
            ghost += _SPREAD_IN_RANGE * fit.energies[~kept][0]
        if is_weak.any() or lost < self.threshold * self.noise + ghost:
            self._accept(fewer)
        return self.fit is not fit

    def _is_within(self, arc: float, fit: Fit) -> NDArray[np.bool_]:
        """For each echo, whether another is that near."""
        apart = np.linalg.norm(self.arcs(fit.parameters), axis=2)
        return np.asarray(np.count_nonzero(apart < arc, axis=1) > 1)

    def _refined(self, start: Real | Fit, strengths: Real, slack: float = 0.0) -> Fit:
        """`slack` is the share of the weakest echo's energy that the fit may leave."""
        clutter, geometry = self.clutter, self.geometry
        fit = start if isinstance(start, Fit) else echoes.evaluate(clutter, geometry, start)
        steps = _FULL_STEPS if len(strengths) <= _FEW else _QUICK_STEPS
        prior = self.noise * self.precisions(strengths)
        least = _LEAST_GAIN * self.noise + slack * strengths.min()
        return echoes.refine(clutter, geometry, fit, self.limits, prior, least, steps)

    def _accept(self, fit: Fit | None) -> None:
        self.fit = fit
        self.remainder = self.clutter.remainder if fit is None else fit.remainder(self.clutter)
        self.covariance: Complex = self.clutter.noise(self.remainder)
        self.noise = float(np.trace(self.covariance).real) / len(self.covariance)
