"""Simulated radios on loopback ports, and the commands that drive them."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager

import numpy as np

from dfrc_hil.hardware.radio import Settings
from dfrc_hil.link.connect import open_radio
from dfrc_hil.simulator import Scene, Simulator
from dfrc_hil.simulator.transceiver import Clock

FREQ_HZ = 2.4e9
PORTS = {"pluto": 1, "pluto-2r2t": 2, "fmcomms4": 1, "ad9361": 2, "fmcomms5": 4}
MUTED_DB = -89.75


class SteppedClock(Clock):
    """Time passes only when the radio waits, so a loaded machine causes no underflow."""

    def __init__(self):
        super().__init__()
        self.time = 0.0

    def now(self):
        return self.time

    def wait_until(self, moment):
        self.time = max(self.time, moment)


def simulated(board="fmcomms5", **scene):
    return Simulator(board, Scene(**scene), clock=SteppedClock())


@contextmanager
def configured(simulator, **settings):
    with open_radio(simulator.uri) as radio:
        radio.configure(Settings(**{"freq_hz": FREQ_HZ} | settings))
        yield radio


def at(simulator):
    """The options that name a simulator."""
    return "--uri", simulator.uri, "--freq", FREQ_HZ


def random_words(samples, antennas, seed=0):
    return np.random.default_rng(seed).integers(-2047, 2048, (samples, antennas, 2), np.int16) * 16


def as_complex(words):
    """Channels x time."""
    return (words[..., 0] + 1j * words[..., 1]).T


def radiated_db(simulator):
    """The strongest antenna's power, relative to full scale at no attenuation."""
    power = np.mean(np.abs(simulator.truth.radiated().astype(complex)) ** 2, axis=1).max()
    return 10 * np.log10(power) if power else -np.inf


def strict_json(text):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(text, parse_constant=refuse)


@contextmanager
def spawned(*words, **options):
    """`dfrc` in a process of its own, which does not outlive the block."""
    with subprocess.Popen(
        [sys.executable, "-m", "dfrc", *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        **options,
    ) as process:
        try:
            yield process
        finally:
            process.kill()
