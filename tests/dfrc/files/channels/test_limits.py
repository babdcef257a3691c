"""Files past a limit, or with headers that lie, are refused by a process with little memory."""

import io
import json
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pytest

from channel_samples import H

# The cap is on top of what the imports took. A MemoryError would show in the message.
READER = """
import json, resource, sys
import psutil
from dfrc import InputError
from dfrc.files.channels import read_channel

cap = psutil.Process().memory_info().vms + (300 << 20)
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
messages = []
for path, options in json.load(sys.stdin):
    try:
        messages.append(f"read {read_channel(path, **options).shape}")
    except InputError as error:
        messages.append(str(error))
print(json.dumps(messages))
"""
MAT_HEAD = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
BATCH = {"axes": "batch,users,antennas"}
GIB = 1 << 30


def npy_header(shape):
    file = io.BytesIO()
    header = {"descr": "<c16", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue()


def deflated(start, zeros, wbits=15):
    """A deflate stream of `start` and then `zeros` zero bytes, made without packing them all."""
    packer = zlib.compressobj(wbits=wbits)
    head = packer.compress(start) + packer.flush(zlib.Z_FULL_FLUSH)
    block = packer.compress(bytes(1 << 20)) + packer.flush(zlib.Z_FULL_FLUSH)
    return head + block * (zeros >> 20) + packer.flush()


def npz_bomb(shape, claimed):
    packed, file = deflated(npy_header(shape), GIB, -15), io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("H.npy", packed)
        member = archive.getinfo("H.npy")
        member.compress_type, member.file_size = zipfile.ZIP_DEFLATED, claimed
    return file.getvalue()


def mat_array(kind, shape, size, rest=b""):
    dims = struct.pack(f"<II{len(shape)}i", 5, 4 * len(shape), *shape).ljust(24, b"\0")
    dims = dims[: 8 + (len(shape) + 1) // 2 * 8]
    body = struct.pack("<4I", 6, 8, kind, 0) + dims + struct.pack("<HH4s", 1, 1, b"H") + rest
    return struct.pack("<II", 14, size or len(body)) + body


def mat_bomb(kind, shape, size):
    packed = deflated(mat_array(kind, shape, size, struct.pack("<II", 9, GIB)), GIB)
    return MAT_HEAD + struct.pack("<II", 15, len(packed)) + packed


def nested_cells(depth):
    array = mat_array(6, (0, 0), 0)
    for _ in range(depth):
        array = mat_array(1, (1, 1), 0, array)
    return MAT_HEAD + array


def hdf5(shape, chunks, chunk=None):
    def write(path):
        with h5py.File(path, "w") as file:
            data = file.create_dataset("H", shape, complex, chunks=chunks, compression="gzip")
            data.id.write_direct_chunk((0,) * len(shape), chunk or zlib.compress(bytes(16)))

    return write


def sparse(head, size):
    def write(path):
        with path.open("wb") as file:
            file.write(head)
            file.truncate(len(head) + size)

    return write


def netcdf(length, size):
    """One array of doubles, H, of `length` x 4 x 16."""

    def name(letter):
        return struct.pack(">i4s", 1, letter)

    axes = b"".join(
        name(n) + struct.pack(">i", k) for n, k in ((b"b", length), (b"k", 4), (b"m", 16))
    )
    head = b"CDF\1" + struct.pack(">3i", 0, 10, 3) + axes + struct.pack(">4i", 0, 0, 11, 1)
    head += name(b"H") + struct.pack(">8i", 3, 0, 1, 2, 0, 0, 6, 0)
    return sparse(head + struct.pack(">i", len(head) + 4), size)


def mat4(rows, size):
    return sparse(struct.pack("<5i", 0, rows, 16, 0, 2) + b"H\0", size)


def workbook_bomb(member):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.writestr(member, deflated(b"", GIB, -15))
        info = archive.getinfo(member)
        info.compress_type, info.file_size = zipfile.ZIP_DEFLATED, GIB
    return file.getvalue()


def far_cells(path):
    book = openpyxl.Workbook()
    for row in range(1, 100):
        book.active.cell(row, 16384, 1.5)
    book.save(path)


sparse_npy = sparse(npy_header((1 << 20, 4, 16)), GIB)
CASES = {
    "npy that is too large": (sparse_npy, BATCH, "more than the limit"),
    "part of that npy": (sparse_npy, BATCH | {"select": {"batch": 9999}}, "read (4, 16)"),
    "npy with a lying shape": (npy_header((10**6, 10**6)) + H.tobytes(), {}, "cut short"),
    "npy with an endless header": (b"\x93NUMPY\2\0\xff\xff\xff\xff{", {}, "header is damaged"),
    "npz that is too large": (npz_bomb((1 << 20, 4, 16), GIB + 128), BATCH, "the limit"),
    "npz with a lying shape": (npz_bomb((3, 5), GIB + 128), {}, "the limit"),
    "npz with a lying size": (npz_bomb((3, 5), 368), {}, "damaged"),
    "mat that is too large": (mat_bomb(6, (1 << 21, 4, 16), GIB + 64), BATCH, "the limit"),
    "mat with a lying shape": (mat_bomb(6, (3, 5), GIB + 48), {}, "the limit"),
    "mat with a lying size": (mat_bomb(6, (3, 5), 168), {}, "damaged"),
    "mat with a large cell": (mat_bomb(1, (1, 1), GIB + 48), {}, "the limit"),
    "mat with endless cells": (MAT_HEAD + mat_array(1, (10**9, 10**9), 0), {}, "the limit"),
    "mat with deep cells": (nested_cells(2000), {}, "nested deeper"),
    "hdf5 that is too large": (hdf5((10**9, 4, 16), (1, 4, 16)), BATCH, "the limit"),
    "hdf5 in crumbs": (hdf5((4096, 32, 128), (1, 1, 1)), BATCH, "chunks"),
    "hdf5 with a large chunk": (
        hdf5((1 << 20, 4, 16), (1 << 20, 4, 16)),
        BATCH | {"select": {"batch": 0}},
        "the limit",
    ),
    "hdf5 with a lying chunk": (hdf5((3, 5), (3, 5), deflated(b"", 4 * GIB)), {}, "cannot unpack"),
    "netcdf that is too large": (netcdf(300_000, 300_000 * 512), BATCH, "more than the limit"),
    "part of that netcdf": (
        netcdf(300_000, 300_000 * 512),
        BATCH | {"select": {"batch": 9}},
        "read (4, 16)",
    ),
    "netcdf with a lying shape": (netcdf(1 << 30, 512), BATCH, "damaged"),
    "netcdf with an endless name": (
        b"CDF\1" + struct.pack(">4i", 0, 10, 1, 2**31 - 1),
        {},
        "the limit",
    ),
    "mat4 that is too large": (mat4(1 << 23, GIB), {}, "more than the limit"),
    "mat4 with a lying shape": (mat4(1 << 16, 64), {}, "damaged"),
    "long touchstone": (sparse(b"# GHz S RI R 50\n", GIB), {}, "limit for Touchstone"),
    "touchstone of many ports": (
        b"[Version] 2.0\n[Number of Ports] 99999\n",
        {},
        "limit for Touchstone",
    ),
    "workbook with a large sheet": (
        workbook_bomb("xl/worksheets/sheet1.xml"),
        {},
        "limit for a workbook",
    ),
    "workbook with much text": (
        workbook_bomb("xl/sharedStrings.xml"),
        {"variable": "H"},
        "limit for a workbook",
    ),
    "workbook of far cells": (far_cells, {}, "500000 cells"),
    "long text": (b"1+2i," * (2 << 20), {}, "limit for text"),
    "text of many cells": (b"1," * (4 << 20), {}, "cells"),
    "text of many words": (b"1 " * (4 << 20), {}, "cells"),
    "text of many lines": (b"1\n" * (4 << 20), {}, "lines"),
    "text of one number": (b"1" * (8 << 20), {}, "no row of numbers"),
    "text of brackets": (b"(" * (8 << 20), {}, "no row of numbers"),
    "json of many lists": (b"[" + b"[]," * (4 << 20), {}, "limit for JSON"),
}


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    folder, jobs = tmp_path_factory.mktemp("limits"), []
    for number, (content, options, _) in enumerate(CASES.values()):
        path = folder / str(number)
        content(path) if callable(content) else path.write_bytes(content)
        jobs.append((str(path), options))
    done = subprocess.run(
        [sys.executable, "-c", READER], input=json.dumps(jobs), capture_output=True, text=True
    )
    for path in folder.iterdir():
        path.unlink()
    assert done.returncode == 0, done.stderr
    found = [message.removeprefix(str(folder)) for message in json.loads(done.stdout)]
    return dict(zip(CASES, found, strict=True))


@pytest.mark.parametrize("name", CASES)
def test_under_a_memory_cap(messages, name):
    assert CASES[name][2] in messages[name]
