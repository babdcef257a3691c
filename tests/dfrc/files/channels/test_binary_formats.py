import contextlib
import json
import logging
import os
import struct
import zipfile

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from channel_samples import SAMPLES, H, mutations, npy, refused, same
from dfrc import InputError
from dfrc.files.channels import read_channel


@pytest.mark.parametrize(
    "name", ["octave-v6.mat", "octave-v7.mat", "octave-text.mat", "octave-csvwrite.csv"]
)
def test_what_octave_saves(name):
    same(read_channel(SAMPLES / name), H)


@pytest.mark.parametrize("name", ["octave-nested.mat", "v73-nested.mat", "octave-nested.h5"])
def test_cells_and_structs(name):
    path = SAMPLES / name
    same(read_channel(path, "run.estimate.H"), H)
    same(read_channel(path, "rows"), H)
    same(read_channel(path, "tones{2}"), 2 * H)
    same(read_channel(path, "tones"), [H, 2 * H])
    same(read_channel(path, "pages", "antennas,users"), [H, 2 * H])
    if name.endswith(".mat"):
        same(read_channel(path, "users.h"), H)
    refused(path, r"several arrays: .*'run.estimate.H' \(3 x 5 complex\).*--variable")


def test_names_and_pages_in_matlab():
    path = SAMPLES / "octave-nested.mat"
    same(read_channel(path, "H"), H)
    same(read_channel(path, "users(2).h"), H[1:2])
    refused(path, "no array of numbers 'Hest', only .*'run.estimate.H'", variable="Hest")
    refused(path, "5 x 3 x 2 and nothing tells", variable="pages")


@pytest.mark.parametrize("dtype", ["<c16", ">c16", "<c8", ">i2", "u1", "f2", np.clongdouble])
def test_numpy_types(tmp_path, dtype):
    stored = (H if np.dtype(dtype).kind == "c" else 9 * abs(H.real)).astype(dtype)
    np.savez_compressed(tmp_path / "h.npz", H=np.asfortranarray(stored))
    for path in (npy(tmp_path, stored), tmp_path / "h.npz"):
        same(read_channel(path), stored.astype(complex))


@pytest.mark.parametrize("dtype", ["c16", "c8", "f4", "i1", "u2", "i8"])
@pytest.mark.parametrize("packed", [False, True])
def test_matlab_types(tmp_path, dtype, packed):
    stored = (H if dtype[0] == "c" else 9 * abs(H.real)).astype(dtype)
    savemat(tmp_path / "h.mat", {"note": "x", "H": stored}, do_compression=packed)
    same(read_channel(tmp_path / "h.mat"), stored.astype(complex))


def test_big_endian_matlab_with_doubles_stored_as_bytes(tmp_path):
    body = struct.pack(">4I", 6, 8, 0x806, 0) + struct.pack(">4I", 5, 8, 1, 3)
    body += struct.pack(">HH4s", 1, 1, b"H")
    body += struct.pack(">HH4B", 3, 2, 1, 2, 3, 0) + struct.pack(">HH4b", 3, 1, -4, 5, -6, 0)
    head = b"MATLAB 5.0 MAT-file".ljust(124) + b"\1\0MI"
    (tmp_path / "h.mat").write_bytes(head + struct.pack(">II", 14, len(body)) + body)
    same(read_channel(tmp_path / "h.mat"), [[1 - 4j, 2 + 5j, 3 - 6j]])


@pytest.mark.parametrize(
    "names",
    [("H_re", "H_im"), ("real", "imag"), ("Hr", "Hi"), ("I", "Q"), ("realH", "imagH")],
)
def test_parts_in_two_arrays_are_joined(tmp_path, names):
    np.savez(tmp_path / "h.npz", **dict(zip(names, (H.real, H.imag), strict=True)))
    same(read_channel(tmp_path / "h.npz"), H)


def test_the_only_matrix_is_taken_and_named(tmp_path, caplog):
    caplog.set_level(logging.INFO, "dfrc")
    np.savez(tmp_path / "h.npz", estimate=H, noise=0.01, angles=[1, 2, 3], note="text")
    same(read_channel(tmp_path / "h.npz"), H)
    assert "'estimate', its only array" in caplog.text


@pytest.mark.parametrize(
    "arrays",
    [
        {"H": H, "G": H},
        {"H": H, "positions": np.ones((5, 3))},
        {"H": H[0], "positions": np.ones((5, 3))},
        {"H": np.array([H, None], object), "G": H},
    ],
)
def test_several_arrays_are_listed(tmp_path, arrays):
    np.savez(tmp_path / "h.npz", **arrays)
    refused(tmp_path / "h.npz", "several arrays: .*'H'.*choose one with --variable")


class _Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([_Trap(tmp_path / "ran")])
    np.savez(tmp_path / "h.npz", H=trap)
    refused(npy(tmp_path, trap), "pickled")
    refused(tmp_path / "h.npz", "pickled", variable="H")
    assert not (tmp_path / "ran").exists()


def test_json(tmp_path):
    document = {"note": ["a"], "channel": {"real": H.real.tolist(), "imag": H.imag.tolist()}}
    path = tmp_path / "h.json"
    path.write_text(json.dumps(document), "utf-16")
    same(read_channel(path), H)
    same(read_channel(path, "channel"), H)
    for text, cause in [
        ("[[1, 2], [3]]", r"rows \[0\] and \[1\] differ in length"),
        ('[[1, "2"]]', "not a number"),
        ("[[1, true]]", "not a number"),
        ('{"H": [[1]], "H": [[2]]}', "repeated"),
        ("[" * 100_000, "not valid JSON"),
        ('// lab 2\r\n```json\n{\n  "H": [\n[1, 2]\n]}', "not valid JSON.*line 1.*no comments"),
        ('{"H": [[1, 2],]}', "no comma before"),
    ]:
        path.write_text(text)
        refused(path, cause)


def test_other_things_are_named(tmp_path):
    refused(tmp_path / "missing.npy", "No such file")
    refused(tmp_path, "folder")
    os.mkfifo(tmp_path / "pipe")
    refused(tmp_path / "pipe", "pipe")
    refused(npy(tmp_path, np.array([["a"]])), "not plain numbers")
    refused(npy(tmp_path, np.zeros((0, 4))), "no array")
    with zipfile.ZipFile(tmp_path / "h.ods", "w") as book:
        book.writestr("content.xml", "")
    refused(tmp_path / "h.ods", "save it as .xlsx or as CSV")
    savemat(tmp_path / "h.mat", {"H": csc_array(H)})
    refused(tmp_path / "h.mat", "sparse")
    (tmp_path / "h.txt").write_text(str(H))
    refused(tmp_path / "h.txt", "that Python printed")


def test_content_counts_not_the_name(tmp_path):
    same(read_channel(npy(tmp_path, H).rename(tmp_path / "h.csv")), H)


@pytest.mark.parametrize("name", ["h.npy", "h.npz", "plain.mat", "packed.mat"])
def test_damage_gives_an_input_error_and_checksums_hold(tmp_path, name):
    npy(tmp_path, H)
    np.savez_compressed(tmp_path / "h.npz", H=H, noise=1)
    savemat(tmp_path / "plain.mat", {"s": {"H": H, "c": np.array([1, "a"], object)}})
    savemat(tmp_path / "packed.mat", {"H": H}, do_compression=True)
    path, data = tmp_path / name, (tmp_path / name).read_bytes()
    for changed in mutations(data, 1500):
        path.write_bytes(changed)
        with contextlib.suppress(InputError):
            found = read_channel(path, None if name == "h.npy" else "H")
            assert np.isfinite(found).all()
            if name in ("h.npz", "packed.mat"):
                same(found, H)
    for length in range(0, len(data) - 1, 7):
        path.write_bytes(data[:length])
        with pytest.raises(InputError):
            read_channel(path)
