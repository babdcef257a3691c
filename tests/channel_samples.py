"""The channel in the files under samples/channels, and ways to write and read others."""

from pathlib import Path

import numpy as np
import pytest

from dfrc import InputError
from dfrc.files.channels import read_channel

SAMPLES = Path(__file__).parent / "samples" / "channels"

_m, _k = np.meshgrid(range(5), range(3))
#: 3 users x 5 antennas. make_octave.m writes the octave-* files; v73-nested.mat has the same
#: variables, written by the hdf5storage package.
H = (1 + _k / 4) * np.exp(1j * (0.3 + (0.9 + 1.7 * _k) * _m + 0.2 * _m**2))


def same(found, expected):
    assert found.dtype == np.complex128
    assert found.shape == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-14)


def npy(folder, array):
    np.save(folder / "h.npy", array)
    return folder / "h.npy"


def refused(path, cause, kind=InputError, **options):
    with pytest.raises(kind, match=cause) as caught:
        read_channel(path, **options)
    assert str(path) in str(caught.value)


def mutations(data, count, seed=0):
    """Copies of a binary file, each cut short or with a few bytes changed."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        changed = bytearray(data)
        for place in random.integers(len(data), size=random.choice([1, 2, 8])):
            changed[place] = random.choice([0, 1, 127, 255, random.integers(256)])
        yield bytes(changed[: random.integers(len(data))] if random.random() < 0.1 else changed)
