import contextlib
import sys

import h5py
import numpy as np
import pytest

from channel_samples import SAMPLES, H, mutations, npy, refused, same
from dfrc import InputError
from dfrc.files.channels import read_channel


def test_groups_compounds_and_labels(tmp_path):
    path, square = tmp_path / "h.h5", H[:, :3]
    with h5py.File(path, "w") as file:
        file["run/1/H"] = H
        file["run/loop"] = file["run"]
        file["pairs"] = H.view([("re", "f8"), ("im", "f8")])
        file["split/real"], file["split/imag"] = H.real, H.imag
        file["square"] = square.T
        file["square"].dims[0].label = "tx antenna"
    for name in ("/run/1/H", "pairs", "split"):
        same(read_channel(path, name), H)
    same(read_channel(path, "square"), square)


def test_a_part_of_a_file_too_large_to_read_whole(tmp_path):
    path = tmp_path / "h.h5"
    with h5py.File(path, "w") as file:
        data = file.create_dataset("H", (10**7, 8, 100), complex, chunks=(1, 8, 100), compression=1)
        data[[0, 5, 9_999_999], 2:7, 42] = H
    select = {"users": "9999999,0,5", "antennas": "6,2:6", "subcarriers": 42}
    found = read_channel(path, axes="users,antennas", select=select)
    same(found, H[[2, 0, 1]][:, [4, 0, 1, 2, 3]])


def test_no_other_file_is_pulled_in(tmp_path):
    other, path = str(tmp_path / "other.h5"), tmp_path / "h.h5"
    with h5py.File(other, "w") as file:
        file["H"] = H
    H.tofile(tmp_path / "raw")
    with h5py.File(path, "w") as file:
        file["link"] = h5py.ExternalLink(other, "/H")
        file["soft"] = h5py.SoftLink("/link")
        layout = h5py.VirtualLayout(H.shape, complex)
        layout[:] = h5py.VirtualSource(other, "H", H.shape)
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("raw", H.shape, complex, external=[(str(tmp_path / "raw"), 0, 240)])
    with h5py.File(path) as file:
        for name in file:
            same(file[name][()], H)
    for name in ("link", "virtual", "raw"):
        refused(path, f"'{name}': its data is in another file", variable=name)
    refused(path, "no array of numbers 'soft'", variable="soft")


def test_a_dataset_without_data(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("H", H.shape, complex)
    refused(tmp_path / "h.h5", "no data was written")


def test_damage_gives_an_input_error(tmp_path):
    data, path = (SAMPLES / "v73-nested.mat").read_bytes(), tmp_path / "h.mat"
    path.write_bytes(data[:5000])
    refused(path, "damaged.*truncated")
    for changed in mutations(data, 8):
        path.write_bytes(changed)
        with contextlib.suppress(InputError):
            assert np.isfinite(read_channel(path, "rows")).all()


def test_a_crash_of_the_library_is_an_input_error(tmp_path, monkeypatch):
    (tmp_path / "h5py.py").write_text("import os\nos.abort()\n")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    refused(SAMPLES / "v73-nested.mat", "the HDF5 library crashed")


@pytest.mark.parametrize("name", ["-c.h5", "größe 1.h5"])
def test_the_name_and_the_folder_do_not_reach_python(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "json.py").write_text("raise SystemExit\n")
    with h5py.File(name, "w") as file:
        file["H"] = np.load(npy(tmp_path, H))
    same(read_channel(name), H)


def test_a_broken_import_is_no_damaged_file(tmp_path, monkeypatch):
    (tmp_path / "h5py.py").write_text("raise ValueError('numpy.dtype size changed')\n")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    with pytest.raises(ImportError, match=r"h5py does not load.*dtype size") as caught:
        read_channel(SAMPLES / "v73-nested.mat")
    assert "damaged" not in str(caught.value)
