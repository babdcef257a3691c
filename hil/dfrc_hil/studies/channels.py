"""Each trial's channel: Rayleigh, or drawn from measurements."""

import hashlib
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfrc import InputError
from dfrc.core.arrays import Complex
from dfrc_hil.phy.loopback import complex_noise
from dfrc_hil.studies.settings import ChannelFile, Settings, Stream


def describe(measured: Complex) -> ChannelFile:
    """What the settings record of snapshots x users x antennas."""
    entries = np.ascontiguousarray(measured, "<c16")
    with np.errstate(over="ignore"):
        gain = float(np.mean(entries.real**2 + entries.imag**2))
    if not 1e-100 < gain < 1e100:
        raise InputError(f"the channels' mean power is {gain:g}; it must be from 1e-100 to 1e100")
    return ChannelFile(entries.shape, hashlib.sha256(entries.tobytes()).hexdigest(), gain)


def draw(settings: Settings, trial: int, measured: Complex | None) -> Complex:
    """The channel of the most users. A case with K users takes its first K rows.

    Measured snapshots are used in a shuffled order, each once before any repeats, and every trial
    picks its users at random.
    """
    generator = settings.generator(trial, Stream.CHANNEL)
    users = max(settings.users)
    if measured is None:
        return complex_noise(generator, users, settings.scenario.antennas)
    snapshot = measured[_snapshot_order(settings, len(measured))[trial % len(measured)]]
    channel: Complex = snapshot[generator.permutation(len(snapshot))[:users]]
    return channel


@lru_cache(maxsize=1)
def _snapshot_order(settings: Settings, snapshots: int) -> NDArray[Any]:
    return settings.generator(0, Stream.SNAPSHOT_ORDER).permutation(snapshots)
