"""From what the DACs play to what arrives at the receivers' mixers."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len

from dfrc.core.arrays import Complex, Real
from dfrc_hil.phy.modulation import Symbols
from dfrc_hil.simulator.air import spectra
from dfrc_hil.simulator.air.medium import Air, Paths
from dfrc_hil.simulator.scene import MAX_DELAY_SAMPLES
from dfrc_hil.simulator.sources import Cycle, Source

#: A longer cyclic frame, like any other source, is cut into windows that are taken for periods.
MAX_PERIOD = 1 << 17
# A window fades in and out over this many samples, far from those that are wanted.
_FADE = 256
_BEFORE = 2 * MAX_DELAY_SAMPLES + 2 * _FADE
_AFTER = 2 * _FADE
_PATHS_AT_ONCE = 32
_RIPPLE_PERIOD_HZ = 25e6


class Passband(NamedTuple):
    """A chain's response over the band, against its response at the carrier."""

    delay_s: float = 0.0
    ripple_db: float = 0.0
    ripple_phase: float = 0.0

    def at(self, offsets_hz: ArrayLike) -> Complex:
        turns = 2 * np.pi * np.asarray(offsets_hz)
        wave = np.sin(turns / _RIPPLE_PERIOD_HZ + self.ripple_phase) - np.sin(self.ripple_phase)
        response: Complex = 10 ** (self.ripple_db * wave / 20) * np.exp(-1j * turns * self.delay_s)
        return response


@lru_cache(maxsize=16)
def _responses(passbands: tuple[Passband, ...], bins: int, rate_hz: float) -> Symbols:
    """Chains x bins; or, where all are flat, a single one."""
    if not any(passband.delay_s or passband.ripple_db for passband in passbands):
        return np.ones((1, 1), np.complex64)
    offsets_hz = rate_hz * spectra.frequencies(bins)
    return np.array([passband.at(offsets_hz) for passband in passbands], np.complex64)


@dataclass(frozen=True)
class Emission:
    """The array and its air at one moment. Each array but the last two has an entry a TX port."""

    source: Source
    rate_hz: float
    #: Gain setting included.
    tx_gains: Complex
    tx_passbands: tuple[Passband, ...]
    tx_lo_hz: Real
    #: The carrier that leaks through the mixer, relative to full scale.
    lo_leaks: Real
    channel: Complex
    persistence: Real


@dataclass(frozen=True)
class Reception:
    """Ports of the air that share an LO and a sample clock, and the samples that they take."""

    ports: Sequence[int]
    passbands: tuple[Passband, ...]
    #: The true ones, crystal error included.
    lo_hz: float
    rate_hz: float
    #: In the receiver's samples, since the source began.
    start: float
    count: int
    #: Of the first sample, by the scene's clock.
    time_s: float


class _Period:
    """One period of the field as a spectrum, and what its still paths have brought to each port."""

    def __init__(self, air: Air, field: Symbols, rate_hz: float) -> None:
        self._air, self._rate_hz, self.bins = air, rate_hz, field.shape[1]
        self.field = field * spectra.delays(air.delay_samples, self.bins)
        self._still: dict[int, Symbols] = {}

    def along(self, paths: Paths, part: slice = slice(None)) -> Symbols:
        """Paths x bins, before their receive weights."""
        signals: Symbols = paths.transmit[part].astype(np.complex64) @ self.field
        signals *= spectra.delays(paths.delays_s[part] * self._rate_hz, self.bins)
        return signals

    def still(self, ports: Sequence[int]) -> Symbols:
        if new := {p: np.zeros(self.bins, np.complex64) for p in ports if p not in self._still}:
            for paths in self._air.still_paths(list(new), self._rate_hz):
                for first in range(0, len(paths.delays_s), _PATHS_AT_ONCE):
                    part = slice(first, first + _PATHS_AT_ONCE)
                    rows = paths.receive[part].T.astype(np.complex64) @ self.along(paths, part)
                    for port, row in zip(paths.ports, rows, strict=True):
                        if port in new:
                            new[port] += row
            self._still |= new
        return np.array([self._still[port] for port in ports])


class Propagator:
    """It keeps the last cyclic frame's spectrum, so that further captures of it cost little."""

    def __init__(self, air: Air) -> None:
        self._air = air
        self._lock = threading.Lock()
        self._kept: tuple[Source, tuple[object, ...], _Period] | None = None

    def radiated(self, sent: Emission, start: int, count: int) -> Symbols:
        """Antennas x time."""
        if not any(passband.delay_s or passband.ripple_db for passband in sent.tx_passbands):
            return self._on_antennas(_mixed(sent, sent.tx_gains, start, count))
        first, length = _span(sent.source, start, count)
        field = self._field(sent, sent.tx_gains, first, length)
        return spectra.sample(field, start - first, 1, count)

    def arriving(self, sent: Emission, heard: Reception) -> Symbols:
        """Ports x time, at baseband. A TX that is tuned away is shifted, or not heard."""
        total = np.zeros((len(heard.ports), heard.count), np.complex64)
        for lo_hz in np.unique(sent.tx_lo_hz):
            if abs(shift_hz := lo_hz - heard.lo_hz) < heard.rate_hz / 2:
                samples = self._from_carrier(sent, heard, lo_hz)
                if shift_hz:
                    samples *= spectra.rotations(shift_hz / heard.rate_hz, heard.start, heard.count)
                total += samples
        total *= self._air.path_gains[list(heard.ports), None].astype(np.float32)
        return total

    def _from_carrier(self, sent: Emission, heard: Reception, lo_hz: float) -> Symbols:
        ports, step = list(heard.ports), sent.rate_hz / heard.rate_hz
        first, length = _span(sent.source, heard.start * step, heard.count * step)
        with self._lock:
            period = self._period(sent, sent.tx_gains * (sent.tx_lo_hz == lo_hz), first, length)
            arrived = period.still(ports)
        if (flat := sent.channel[ports]).any():
            arrived *= sent.persistence[ports, None].astype(np.float32)
            arrived += flat.astype(np.complex64) @ period.field
        response = _responses(heard.passbands, length, sent.rate_hz)
        if step != 1 or lo_hz != heard.lo_hz:
            offsets_hz = sent.rate_hz * spectra.frequencies(length) + (lo_hz - heard.lo_hz)
            response = response * (np.abs(offsets_hz) <= heard.rate_hz / 2)
        times = heard.start * step - first, step, heard.count
        samples = spectra.sample(arrived * response, *times)
        if set(ports) & set(self._air.ports("radar")):
            for paths, doppler_hz in self._air.moving_paths(heard.time_s, lo_hz):
                gains = dict(zip(paths.ports, paths.receive[0], strict=True))
                echo = spectra.sample(period.along(paths) * response, *times)
                echo *= spectra.rotations(doppler_hz / heard.rate_hz, 0, heard.count)
                samples += np.array([[gains.get(port, 0)] for port in ports], np.complex64) * echo
        return samples

    def _period(self, sent: Emission, gains: Complex, first: int, length: int) -> _Period:
        key = (gains.tobytes(), sent.lo_leaks.tobytes(), sent.tx_passbands, sent.rate_hz)
        if self._kept and self._kept[0] is sent.source and self._kept[1] == key:
            return self._kept[2]
        period = _Period(self._air, self._field(sent, gains, first, length), sent.rate_hz)
        self._kept = (sent.source, key, period) if _period_of(sent.source) else None
        return period

    def _field(self, sent: Emission, gains: Complex, first: int, length: int) -> Symbols:
        samples = _mixed(sent, gains, first, length)
        if not _period_of(sent.source):
            fade = np.hanning(2 * _FADE).astype(np.float32)
            samples[:, :_FADE] *= fade[:_FADE]
            samples[:, -_FADE:] *= fade[_FADE:]
        field = spectra.spectrum(samples)
        field *= _responses(sent.tx_passbands, length, sent.rate_hz)
        return self._on_antennas(field)

    def _on_antennas(self, ports: Symbols) -> Symbols:
        return ports[np.argsort(self._air.tx_wiring)]


def _mixed(sent: Emission, gains: Complex, start: int, count: int) -> Symbols:
    samples = sent.source.play(start, count)
    samples += sent.lo_leaks.astype(np.float32)[:, None]
    samples *= gains.astype(np.complex64)[:, None]
    return samples


def _period_of(source: Source) -> int:
    """Zero if it is to be cut into windows."""
    period = len(source.words) if isinstance(source, Cycle) else 0
    return period if period <= MAX_PERIOD else 0


def _span(source: Source, start: float, count: float) -> tuple[int, int]:
    """The first sample and the length of a period that gives these samples."""
    if period := _period_of(source):
        return 0, period
    return int(start) - _BEFORE, next_fast_len(_BEFORE + int(count) + _AFTER)
