"""The channel in the files under samples/channels, and ways to write and read others."""

from pathlib import Path

import numpy as np
import openpyxl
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


def workbook(path, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def touchstone(folder, s, form="RI", hertz=None):
    """Version 1 as its specification has it, for frequencies x ports x ports."""
    ports = s.shape[-1]
    first, second = {
        "RI": (s.real, s.imag),
        "MA": (abs(s), np.angle(s, deg=True)),
        "DB": (20 * np.log10(abs(s)), np.angle(s, deg=True)),
    }[form]
    lines = ["! A made-up network", f"# MHz S {form} R 50"]
    for n, pairs in enumerate(np.stack([first, second], -1)):
        # Two ports alone are written by column, on one line.
        rows = [pairs.transpose(1, 0, 2).reshape(4, 2)] if ports == 2 else pairs
        texts = [
            " ".join(map(str, row[k : k + 4].flat)) for row in rows for k in range(0, len(row), 4)
        ]
        lines += [f"{hertz[n] if hertz else 2400 + n} {texts[0]}", *texts[1:]]
    (folder / f"h.s{ports}p").write_text("\n".join(lines) + "\n")
    return folder / f"h.s{ports}p"
