"""One channel in every format and layout comes back, or an option is asked for that brings it."""

import itertools
import json
import re

import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file, savemat

from channel_samples import same, touchstone, workbook
from dfrc import InputError
from dfrc.files.channels import read_channel

pytestmark = pytest.mark.usefixtures("in_process")

#: k is users, m antennas, f subcarriers, and 1 an axis of length 1.
NARROW = ["km", "mk", "1km", "km1", "k1m", "k1m1", "1k11m11", "k11m11"]
WIDE = ["fkm", "1fkm", "k1mf", "k1mf1", "1k11m1f", "k11m1f", "11mk11f"]
#: Without labels or a scenario, these can look just like fkm, which the library's order claims.
LABELLED = ["".join(order) for order in itertools.permutations("fkm")]
NAMES = {"k": "users", "m": "antennas", "f": "subcarriers", "1": "1"}

HALVES = {
    "complex": lambda h: {"H": h},
    "cartesian": lambda h: {"H_real": h.real, "H_imag": h.imag},
    "polar": lambda h: {"mag_db": 20 * np.log10(abs(h)), "phase_rad": np.angle(h)},
}


def npz(path, arrays, layout):
    with path.open("wb") as file:
        np.savez(file, **arrays)


def npy(path, arrays, layout):
    records = np.rec.fromarrays(list(arrays.values()), names=list(arrays))
    with path.open("wb") as file:
        np.save(file, arrays.get("H", records))


def mat(path, arrays, layout):
    savemat(path, arrays, appendmat=False, do_compression=True)


def mat4(path, arrays, layout):
    savemat(path, arrays, appendmat=False, format="4")


def hdf5(path, arrays, layout):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def dimensions(layout):
    return [f"one{n}" if letter == "1" else NAMES[letter][:-1] for n, letter in enumerate(layout)]


def hdf5_with_scales(path, arrays, layout):
    with h5py.File(path, "w") as file:
        file.update(arrays)
        for n, name in enumerate(dimensions(layout)):
            file[name] = np.arange(file[next(iter(arrays))].shape[n])
            file[name].make_scale()
            for key in arrays:
                file[key].dims[n].attach_scale(file[name])


def netcdf(path, arrays, layout):
    with netcdf_file(path, "w") as file:
        for name, length in zip(dimensions(layout), next(iter(arrays.values())).shape, strict=True):
            file.createDimension(name, length)
        for name, array in arrays.items():
            stored = file.createVariable(name, "d", dimensions(layout))
            stored[:], stored.scale_factor = 8 * array, 0.125


def as_json(path, arrays, layout):
    path.write_text(json.dumps({name: array.tolist() for name, array in arrays.items()}))


def rows_of(arrays, layout):
    """One entry a row."""
    first = next(iter(arrays.values()))
    rows = [
        [*at, *(array[at].item() for array in arrays.values())] for at in np.ndindex(first.shape)
    ]
    return [[*dimensions(layout), *arrays], *rows]


def cells_of(arrays, layout):
    """Tables under their titles."""
    return [row for name, array in arrays.items() for row in ([name], *array.tolist())]


def text(rows):
    return lambda path, *content: path.write_text(
        "".join(",".join(map(str, row)) + "\n" for row in rows(*content))
    )


def sheet(rows):
    return lambda path, *content: workbook(
        path,
        data=[[str(c) if isinstance(c, complex) else c for c in row] for row in rows(*content)],
    )


REAL = ["cartesian", "polar"]
FORMATS = {
    "npy": (npy, HALVES, NARROW + WIDE),
    "npz": (npz, HALVES, NARROW + WIDE),
    "mat": (mat, HALVES, NARROW + WIDE + LABELLED),
    "mat4": (mat4, HALVES, NARROW[:2]),
    "hdf5": (hdf5, HALVES, NARROW + WIDE),
    "netcdf4": (hdf5_with_scales, HALVES, NARROW + WIDE + LABELLED),
    "netcdf3": (netcdf, REAL, NARROW + WIDE + LABELLED),
    "json": (as_json, REAL, NARROW + WIDE),
    "csv table": (text(cells_of), HALVES, NARROW[:2]),
    "csv list": (text(rows_of), HALVES, NARROW[:2] + LABELLED),
    "xlsx table": (sheet(cells_of), HALVES, NARROW[:2]),
    "xlsx list": (sheet(rows_of), HALVES, ["km", "mfk"]),
}


def draw(random):
    antennas = random.integers(2, 9)
    shape = random.integers(2, 13), random.integers(2, antennas + 1), antennas
    return random.normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("name", FORMATS)
def test_never_another_channel(tmp_path, name):
    write, kinds, layouts = FORMATS[name]
    random, path, unasked = np.random.default_rng(list(name.encode())), tmp_path / "h", 0
    for kind, layout, _ in itertools.product(kinds, layouts, range(3)):
        channel = draw(random)[slice(None) if "f" in layout else 0]
        axes = "fkm"[-channel.ndim :]
        stored = np.einsum(f"{axes}->{layout.replace('1', '')}", channel)
        stored = np.expand_dims(stored, [n for n, letter in enumerate(layout) if letter == "1"])
        write(path, HALVES[kind](stored), layout)
        try:
            found = read_channel(path)
            unasked += 1
        except InputError as error:
            assert re.search("--axes", str(error)), (kind, layout)
            found = read_channel(path, axes=[NAMES[letter] for letter in layout])
        assert found.shape == channel.shape, (kind, layout, stored.shape)
        np.testing.assert_allclose(found, channel, atol=1e-13)
    assert unasked


@pytest.mark.parametrize("form", ["RI", "MA", "DB"])
def test_never_another_channel_from_touchstone(tmp_path, form):
    random = np.random.default_rng(list(form.encode()))
    for _ in range(5):
        channel = draw(random)
        count, users, antennas = channel.shape
        ports = random.permutation(users + antennas + 1)
        s = random.normal(size=(count, len(ports), len(ports))) + 0j
        s[np.ix_(range(count), ports[:users], ports[-antennas:])] = channel
        path = touchstone(tmp_path, s, form)
        with pytest.raises(InputError, match="--antenna-ports"):
            read_channel(path)
        roles = {"user_ports": ports[:users] + 1, "antenna_ports": ports[-antennas:] + 1}
        same(read_channel(path, **roles), channel)
