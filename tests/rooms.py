"""Bursts and their echoes from the equations alone: no simulator, and none of our waveforms."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

import dfrc

LIGHT = 299_792_458.0
FREQ, RATE = 2.4e9, 30.72e6


class Walker(NamedTuple):
    angle_deg: float
    range_m: float
    speed_mps: float
    #: Its echo in one sample at one element, over the noise.
    level_db: float = -10.0
    #: None keeps the angle and range fixed within the block, so that only the phase turns.
    sideways_mps: float | None = None


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def steering(antennas, angle_deg):
    return np.exp(1j * np.pi * np.arange(antennas) * np.sin(np.radians(angle_deg)))


def walls(path=None):
    """Returns as (delay, gain, departure, arrival): those of a rays file, or 40 made up."""
    if path is not None:
        rays = json.loads(Path(path).read_text())["clutter"]
        keys = ("departure_deg", "arrival_deg")
        return [(r["delay_s"], complex(*r["gain"]), *(r[key] for key in keys)) for r in rays]
    rng = np.random.default_rng(0)
    delays = rng.uniform(15e-9, 160e-9, 40)
    gains = gaussian(rng, 40) * np.exp(-delays / 40e-9)
    return list(zip(delays, gains, *rng.uniform(-80, 80, (2, 40)), strict=True))


def precoder(rng, antennas, beams_deg):
    """Singular: a column for each beam and one at random, under new phases and weights."""
    columns = [steering(antennas, angle) * rng.uniform(0.7, 1.3) for angle in beams_deg]
    w = np.array([*columns[: antennas - 2], gaussian(rng, antennas)]).T
    return w / np.linalg.norm(w)


class Room:
    """Leak and clutter are in dB over one sample's noise, which has unit power."""

    def __init__(self, seed, antennas=4, leak_db=35.0, clutter_db=25.0, rays=None, rate=RATE):
        self.rng = np.random.default_rng(seed)
        self.antennas, self.rate = antennas, rate
        self.scenario = dfrc.Scenario(antennas)
        returns = walls(rays)
        scale = 10 ** (clutter_db / 20) / np.linalg.norm([gain for _, gain, _, _ in returns])
        self.delays = np.array([0.0] + [delay for delay, *_ in returns])
        self.paths = np.array(
            [10 ** (leak_db / 20) * gaussian(self.rng, antennas, antennas)]
            + [
                scale * gain * np.outer(steering(antennas, back), steering(antennas, out)).conj()
                for _, gain, out, back in returns
            ]
        )

    def spectra(self, bursts, samples, band=0.6, change_every=1, beams_deg=(-30, 25, 0), w=None):
        """Bursts x antennas x frequencies of unit power, with new symbols in each burst."""
        inside = np.abs(np.fft.fftfreq(samples)) <= band / 2
        rows = []
        for burst in range(bursts):
            if burst % change_every == 0:
                now = precoder(self.rng, self.antennas, beams_deg) if w is None else w
            codes = np.array([1, 1j, -1, -1j])[self.rng.integers(4, size=(now.shape[1], samples))]
            rows.append(now @ (codes * inside) / np.sqrt(inside.mean()))
        return np.array(rows)

    def echoes(self, spectra, times, walkers, noise=1.0):
        """Bursts x elements x samples."""
        hz = np.fft.fftfreq(spectra.shape[2], 1 / self.rate)
        static = np.tensordot(np.exp(-2j * np.pi * np.outer(hz, self.delays)), self.paths, 1)
        heard = (static @ spectra.T).T.copy()
        for walker in walkers:
            aimed = steering(self.antennas, walker.angle_deg).conj()
            lit = np.mean(np.abs(aimed @ spectra) ** 2)
            size = 10 ** (walker.level_db / 20) * np.exp(2j * np.pi * self.rng.random())
            for burst, time in enumerate(times - times.mean()):
                distance = walker.range_m + walker.speed_mps * time
                back, delay = aimed, 2 * walker.range_m / LIGHT
                if walker.sideways_mps is not None:
                    across = walker.sideways_mps * time
                    angle = walker.angle_deg + np.degrees(np.arctan2(across, distance))
                    distance = np.hypot(distance, across)
                    back, delay = steering(self.antennas, angle).conj(), 2 * distance / LIGHT
                turn = np.exp(-2j * np.pi * (2 * distance * FREQ / LIGHT + hz * delay))
                heard[burst] += np.outer(size / np.sqrt(lit) * back, back @ spectra[burst] * turn)
        return np.fft.ifft(heard, norm="ortho") + noise * gaussian(self.rng, *heard.shape)

    def times(self, bursts):
        return np.cumsum(self.rng.uniform(2.5e-3, 5.5e-3, bursts))

    def block(self, walkers=(), bursts=32, samples=4096, noise=1.0, **waveform):
        """The arguments of `detect`."""
        spectra, times = self.spectra(bursts, samples, **waveform), self.times(bursts)
        heard = self.echoes(spectra, times, walkers, noise)
        return [np.fft.ifft(spectra, norm="ortho"), heard, times, self.scenario, FREQ, self.rate]


def three_walkers(rng):
    """At 3, 4.5 and 6 m, at any angles within 50 degrees, and walking at 0.4 to 1.6 m/s."""
    speeds = rng.uniform(0.4, 1.6, 3) * rng.choice([-1, 1], 3)
    return list(map(Walker, rng.uniform(-50, 50, 3), (3.0, 4.5, 6.0), speeds))


def is_near(target, walker, angle_deg=1.0, range_m=1.0, speed_mps=0.1):
    return (
        abs(target.angle_deg - walker.angle_deg) <= angle_deg
        and abs(target.range_m - walker.range_m) <= range_m
        and abs(target.speed_mps - walker.speed_mps) <= speed_mps
    )


def are_found(found, walkers, **within):
    """Each of them, and nothing else."""
    each = all(any(is_near(target, walker, **within) for target in found) for walker in walkers)
    return each and len(found) == len(walkers)
