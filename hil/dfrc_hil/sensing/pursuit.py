"""Take the strongest cell, fit all echoes again, subtract them, and repeat down to the noise."""

from dataclasses import dataclass

import numpy as np

from dfrc.core.arrays import Complex, Real
from dfrc_hil.sensing import echoes
from dfrc_hil.sensing.clutter import Clutter
from dfrc_hil.sensing.echoes import PARAMETERS, SINE, TURN, Fit, Geometry
from dfrc_hil.sensing.search import Grid

MAX_ECHOES = 16
#: No model of an echo is exact, so nothing is sought this far under one of the same speed.
SAME_SPEED_DB = 30.0
#: Likewise under an echo of any speed.
ANY_SPEED_DB = 45.0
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


@dataclass(eq=False)
class Pursuit:
    """`run` leaves the echoes in `fit`, which is None if there is none."""

    clutter: Clutter
    geometry: Geometry
    grid: Grid
    #: Over the noise, if that were known exactly.
    level: float
    #: Lowest and highest of each parameter, and the usual size of each of the last three.
    limits: Real
    motion: Real

    def __post_init__(self) -> None:
        self._accept(None)
        samples = self.clutter.noise_samples
        #: `level`, raised for the error of the noise's estimate.
        self.threshold = float(samples * np.expm1(self.level / samples))
        self.first_energies = self.grid.energies(self.remainder)

    def run(self) -> None:
        energies = self.first_energies
        for count in range(MAX_ECHOES):
            energies = self.grid.energies(self.remainder) if count else energies
            noise = self.noise_towards(self.grid.sines)
            least = np.maximum(self.level * noise, self.floor()[:, None])
            passing = np.where(energies > _WORTH_A_FIT * least[:, :, None], energies, 0)
            if not passing.any():
                break
            turn, sine, delay = np.unravel_index(passing.argmax(), passing.shape)
            new = np.zeros((1, PARAMETERS))
            new[0, :3] = self.grid.sines[sine], self.grid.delays[delay], self.grid.turns[turn]
            before = self.fit
            if before is None:
                self._refit(new, passing.max(keepdims=True).ravel())
            else:
                strengths = np.append(before.energies, passing.max())
                self._refit(np.vstack([before.parameters, new]), strengths)
            assert self.fit is not None
            gained = self.fit.explained - (0 if before is None else before.explained)
            if gained < self.threshold * self.noise_towards(self.fit.parameters[-1:, SINE])[0]:
                self._accept(before)
                break
        self._prune()

    def noise_towards(self, sines: Real) -> Real:
        receive = self.geometry.vectors(sines)[0]
        noise: Real = np.vecdot(receive, receive @ self.covariance.T).real / receive.shape[1]
        return noise

    def floor(self) -> Real:
        """The energy that imperfect subtraction may leave at each of the grid's turns."""
        turns, times, present = self.grid.turns, self.geometry.times, self.geometry.present
        still = np.exp(-(turns**2)) * (not present.all())
        floor: Real = still * self.clutter.energy * 10 ** (-STILL_DB / 10)
        if self.fit is None:
            return floor
        own = self.fit.parameters[:, TURN]
        sidelobes = self.grid.doppler(present[:, None] * np.exp(1j * times[:, None] * own))
        is_near = np.abs(turns[:, None] - own) < MAIN_LOBE
        alike = np.where(is_near, 1, np.abs(sidelobes / present.sum()) ** 2)
        shares = np.maximum(alike * 10 ** (-SAME_SPEED_DB / 10), 10 ** (-ANY_SPEED_DB / 10))
        floor = np.maximum(floor, (shares * self.fit.energies).max(axis=1))
        return floor

    def precisions(self, strengths: Real) -> Real:
        """Of each parameter of echoes with these energies, before the data."""
        precisions = np.full((len(strengths), PARAMETERS), 1e-6)
        is_strong = strengths[:, None] > _STRONG * self.noise
        precisions[:, 3:] = np.where(is_strong, 0.5 / self.motion**2, _HELD)
        return precisions

    def _prune(self) -> None:
        """Drop echoes that later ones have made needless."""
        while (fit := self.fit) is not None:
            margins = fit.gains / self.noise_towards(fit.parameters[:, SINE])
            if margins.min() >= self.threshold:
                return
            kept = np.arange(len(margins)) != margins.argmin()
            if not kept.any():
                return self._accept(None)
            self._refit(fit.parameters[kept], fit.energies[kept])

    def _refit(self, start: Real, strengths: Real) -> None:
        precisions = self.precisions(strengths)
        self._accept(
            echoes.refine(self.clutter, self.geometry, start, self.limits, precisions, self.noise)
        )

    def _accept(self, fit: Fit | None) -> None:
        self.fit = fit
        self.remainder = self.clutter.remainder if fit is None else fit.remainder(self.clutter)
        self.covariance: Complex = self.clutter.noise(self.remainder)
        self.noise = float(np.trace(self.covariance).real) / len(self.covariance)
