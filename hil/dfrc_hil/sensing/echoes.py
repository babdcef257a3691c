"""Fit all echoes together, by Levenberg-Marquardt with their amplitudes projected out.

In burst b, at time s, an echo is alpha exp(j (turn s + bend s^2)) conj(a) a^H x(t - delay), where
the angle's sine and the delay move at steady rates. s has zero mean and unit variance. Without
those rates and the bend, a strong target that crosses the room would leave ghosts.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from dfrc.core.arrays import Complex, Real
from dfrc_hil.sensing.clutter import Clutter

#: The columns of a table of echoes' parameters.
SINE, DELAY, TURN, SINE_RATE, DELAY_RATE, BEND = range(6)
PARAMETERS = 6

# An echo and its six derivatives are sums of nine outer products. Each has one of three transmit
# vectors: the echo's own, or its derivative by the sine or by the delay.
_TRANSMIT = np.array([0, 0, 1, 2, 0, 0, 1, 2, 0])
_SUM = np.eye(1 + PARAMETERS)[[0, 1, 1, 2, 3, 4, 4, 5, 6]]
# Of an echo's energy, added to what the projection leaves: a still echo keeps a finite amplitude.
_RIDGE = 1e-7
# Of all that is explained: a smaller gain is lost in rounding.
_SHARE_GAIN = 1e-8


@dataclass(frozen=True, eq=False)
class Line:
    """A line array whose first few antennas are also its receiving elements."""

    #: In wavelengths.
    positions: Real
    elements: int

    @cached_property
    def period(self) -> float:
        """Sines this far apart are the same to a uniform line. Infinite if no real ones are."""
        gaps = np.diff(np.sort(self.positions))
        return (
            float(1 / gaps[0])
            if gaps.size and np.ptp(gaps) < 1e-9 and gaps[0] > 0.5 - 1e-9
            else math.inf
        )

    def folded(self, sines: Real) -> Real:
        """Of each sine's grating lobes, the nearest to broadside."""
        period = self.period
        return sines if period == math.inf else (sines + period / 2) % period - period / 2

    @cached_property
    def slopes(self) -> tuple[Complex, Complex]:
        """d log conj(a) / d sine, at the elements and the antennas, each about its own centre."""
        receive, transmit = self.positions[: self.elements], self.positions
        return -2j * np.pi * (receive - receive.mean()), -2j * np.pi * (transmit - transmit.mean())

    def vectors(self, sines: Real) -> tuple[Complex, Complex]:
        """conj(a), on a new last axis, at the elements and the antennas."""
        receive, transmit = self.slopes
        return np.exp(sines[..., None] * receive), np.exp(sines[..., None] * transmit)


class NoAngle:
    """Measures the part of one delay's correlations that no set of targets could return.

    Args:
        sent: As `Correlations.covariances`.
    """

    def __init__(self, line: Line, sent: Complex) -> None:
        values, vectors = np.linalg.eigh(sent)
        used = values > 1e-4 * values[-1]
        self._whiten = (vectors[:, used] / np.sqrt(values[used])).conj().T
        edge = min(line.period / 2, 1)
        sines = np.linspace(-edge, edge, int(8 * edge * np.ptp(line.positions)) + 8)
        receive, transmit = line.vectors(sines)
        points = receive[:, :, None] * (transmit @ (self._whiten @ sent).T)[:, None]
        _, sizes, rows = np.linalg.svd(points.reshape(len(sines), -1), full_matrices=False)
        self._points = rows[sizes > 1e-4 * sizes[0]].conj()
        #: Noise of unit power gives this much energy.
        self.dimensions = self._points.shape[1] - len(self._points)

    def energies(self, cross: Complex) -> Real:
        """One for each delay of elements x antennas x delays, under any leading axes."""
        white = self._whiten @ cross
        white = white.reshape(*white.shape[:-3], -1, white.shape[-1])
        inside = (np.abs(self._points @ white) ** 2).sum(axis=-2)
        energies: Real = (np.abs(white) ** 2).sum(axis=-2) - inside
        return energies


@dataclass(frozen=True, eq=False)
class Geometry(Line):
    """The array, and when it looked."""

    #: s of each burst.
    times: Real
    #: One for each burst, but zero for the empty room.
    present: Real


@dataclass(frozen=True, eq=False)
class Fit:
    #: Echoes x `PARAMETERS`.
    parameters: Real
    amplitudes: Complex
    #: Of each echo, less the clutter's part of it. Echoes that nearly cancel count as less.
    energies: Real
    #: What the fit would lose without each echo.
    gains: Real
    #: Half the cost's Hessian and its downhill gradient, by the flattened parameters.
    curvature: Real
    descent: Real
    explained: float
    #: Bursts x echoes x elements, and bursts x echoes x (antennas, taps): factors of their `cross`.
    receive: Complex
    transmit: Complex

    def remainder(self, clutter: Clutter) -> Complex:
        """The correlations with neither clutter nor these echoes."""
        cross = (self.receive * self.amplitudes[:, None]).mT @ self.transmit
        return clutter.remainder - clutter.remove(cross.reshape(clutter.remainder.shape))

    def errors(self, precisions: Real, noise: float) -> Real:
        """Each parameter's standard deviation: the Cramér-Rao bound at the estimate."""
        information = 2 * (self.curvature / noise + np.diag(precisions.ravel()))
        scale = 1 / np.sqrt(np.diag(information))
        inverse = np.linalg.inv(information * np.outer(scale, scale) + 1e-12 * np.eye(len(scale)))
        errors: Real = scale * np.sqrt(np.abs(np.diag(inverse)))
        return errors.reshape(-1, PARAMETERS)


def refine(
    clutter: Clutter,
    geometry: Geometry,
    fit: Fit,
    limits: Real,
    prior: Real,
    least_gain: float,
    steps: int,
) -> Fit:
    """The nearest least-squares fit.

    Args:
        limits: The lowest and the highest of each parameter, 2 x `PARAMETERS`.
        prior: Like the parameters. The cost gains prior x parameter^2.
        least_gain: A step that would gain less energy is not taken.
    """
    prior = prior.ravel()

    def merit(fit: Fit) -> float:
        return fit.explained - float(prior @ fit.parameters.ravel() ** 2)

    damping = 1e-4
    for _ in range(steps):
        at = fit.parameters
        descent = fit.descent - prior * at.ravel()
        slope = descent.reshape(at.shape)
        free = ~((at <= limits[0]) & (slope < 0) | (at >= limits[1]) & (slope > 0)).ravel()
        curvature = (fit.curvature + np.diag(prior))[np.ix_(free, free)]
        step = np.zeros(at.size)
        damped = curvature + damping * np.diag(np.diag(curvature))
        step[free] = np.linalg.solve(damped, descent[free])
        if step @ descent < least_gain + _SHARE_GAIN * fit.explained:
            break
        trial = evaluate(clutter, geometry, np.clip(at + step.reshape(at.shape), *limits))
        fit, damping = (trial, damping / 5) if merit(trial) > merit(fit) else (fit, damping * 20)
    return fit


def evaluate(clutter: Clutter, geometry: Geometry, parameters: Real) -> Fit:
    """The best amplitudes for these parameters, and the cost's derivatives."""
    receive, transmit, passed = _factors(clutter, geometry, parameters)
    gram, data, whole = _inner_products(clutter, receive, transmit, passed)
    count = len(parameters)
    echo = np.arange(count) * (1 + PARAMETERS)
    slope = np.delete(np.arange(len(gram)), echo)
    own = gram[np.ix_(echo, echo)] + np.diag(_RIDGE * whole[echo] + np.finfo(float).tiny)
    inverse, mixed = np.linalg.inv(own), gram[np.ix_(slope, echo)]
    amplitudes = inverse @ data[echo]
    explained = float(np.vdot(data[echo], amplitudes).real)
    scale = amplitudes.repeat(PARAMETERS)
    across = gram[np.ix_(slope, slope)] - mixed @ inverse @ mixed.conj().T
    return Fit(
        parameters=parameters,
        amplitudes=amplitudes,
        energies=np.minimum(np.abs(amplitudes) ** 2 * np.diag(own).real, 2 * explained),
        gains=np.abs(amplitudes) ** 2 / np.diag(inverse).real,
        curvature=(scale.conj()[:, None] * across * scale).real,
        descent=(scale.conj() * (data[slope] - mixed @ amplitudes)).real,
        explained=explained,
        receive=receive[:, :, 0],
        transmit=passed[:, :, 0],
    )


def _factors(
    clutter: Clutter, geometry: Geometry, parameters: Real
) -> tuple[Complex, Complex, Complex]:
    """Bursts x echoes x: nine receive vectors, three transmit vectors, and those three times G."""
    block, s = clutter.block, geometry.times[:, None]
    sine, delay, turn, sine_rate, delay_rate, bend = parameters.T
    by_element, by_antenna = geometry.slopes
    back, out = geometry.vectors(sine + s * sine_rate)
    back = back * (geometry.present[:, None] * np.exp(1j * s * (turn + s * bend)))[..., None]
    s = s[..., None]
    turned = back * by_element
    terms = [back, turned, back, back, 1j * s * back, s * turned, s * back, s * back]
    receive = np.stack([*terms, 1j * s**2 * back], axis=2)

    taps, tap_slopes = block.taps.weights(delay + s[..., 0] * delay_rate)
    antennas = np.stack([out, out * by_antenna, out], axis=2)
    delays = np.stack([taps, taps, tap_slopes], axis=2)
    transmit = antennas[..., None] * delays[..., None, :]
    bursts, count, _, size, length = transmit.shape
    mixed = (antennas.reshape(bursts, 1, -1, size) @ block.spectrum).swapaxes(1, 2)
    spectra = block.taps.to_spectrum(delays).reshape(bursts, 3 * count, 1, -1)
    passed = block.taps.from_spectrum(np.multiply(mixed, spectra, order="C"))
    shape = (bursts, count, 3, size * length)
    return receive, transmit.reshape(shape), passed.reshape(shape)


@cache
def _sums(count: int) -> Complex:
    return np.kron(np.eye(count), _SUM).astype(np.complex128)


def _inner_products(
    clutter: Clutter, receive: Complex, transmit: Complex, passed: Complex
) -> tuple[Complex, Complex, Real]:
    """Of the echoes and their derivatives: the projected Gram matrix, the products with the
    data, and the energies before the projection."""
    bursts, count, _, elements = receive.shape
    which = (3 * np.arange(count)[:, None] + _TRANSMIT).ravel()
    total = _sums(count)
    left = receive.reshape(bursts, -1, elements)
    right, through = (part.reshape(bursts, 3 * count, -1) for part in (transmit.conj(), passed))
    by_transmit = (right @ through.mT)[:, which[:, None], which]
    gram = total.T @ np.einsum("bij,bij->ij", left.conj() @ left.mT, by_transmit) @ total

    remainder = clutter.remainder.reshape(bursts, elements, -1)
    data = np.vecdot(left, (right @ remainder.mT)[:, which]).sum(axis=0) @ total
    static = clutter.static.reshape(elements, -1).conj()
    by_burst = np.einsum("bir,bir->ib", left, (through @ static.T)[:, which])
    summed = left.transpose(1, 2, 0) @ through.swapaxes(0, 1)[which]
    removed = clutter.coordinates(np.tensordot(total.T, summed, 1), total.T @ by_burst)
    return gram - removed.conj() @ removed.T, data, np.diag(gram).real
