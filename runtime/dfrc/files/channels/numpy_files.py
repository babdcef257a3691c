"""NumPy's .npy and .npz. Headers are checked before anything is allocated; nothing is unpickled."""

import math
import os
import struct
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from tokenize import TokenError
from typing import IO, Any, Literal

import numpy as np

from dfrc.core.errors import InputError, brief
from dfrc.files.channels.variable import (
    Array,
    Index,
    Reading,
    Variable,
    check_tree,
    check_unpacked,
    take,
)

_MAX_HEADER_BYTES = 10_000
_BLOCK_BYTES = 1 << 22
# What Python's parser, which reads the header's dictionary, makes of a damaged one.
_HEADER_ERRORS = (ValueError, TypeError, LookupError, SyntaxError, TokenError, RecursionError)


@dataclass(frozen=True)
class _Header:
    shape: tuple[int, ...]
    order: Literal["C", "F"]
    dtype: np.dtype[Any]
    offset: int

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def _read_header(file: IO[bytes], size: int) -> _Header:
    # NumPy would read as many bytes as the header claims for itself, so it gets a bounded copy.
    start = BytesIO(file.read(_MAX_HEADER_BYTES))
    npy = np.lib.format
    try:
        with warnings.catch_warnings(action="ignore"):
            first = npy.read_magic(start) == (1, 0)
            read = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
            shape, fortran, dtype = read(start)
    except (*_HEADER_ERRORS, struct.error) as error:
        raise InputError("its NumPy header is damaged") from error
    if any(length < 0 for length in shape):
        raise InputError("its NumPy header is damaged")
    if dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are never loaded; save an array of numbers"
        )
    header = _Header(shape, "F" if fortran else "C", dtype, start.tell())
    if header.offset + header.nbytes > size:
        raise InputError(
            f"it is cut short: its header promises {header.nbytes} bytes of data, "
            f"and {size - header.offset} follow"
        )
    return header


def npy_variables(file: IO[bytes]) -> list[Variable]:
    header = _read_header(file, os.fstat(file.fileno()).st_size)

    def read(index: Index) -> Array:
        if not index:
            return np.memmap(file, header.dtype, "r", header.offset, ())
        # Map only what is wanted of the slowest axis: the file may exceed the address space.
        axis = 0 if header.order == "C" else -1
        shape, within = list(header.shape), list(index)
        ends = index[axis] if isinstance(index[axis], list) else (index[axis][0], index[axis][-1])
        first = min(ends)
        offset = header.offset + first * (header.nbytes // shape[axis])
        shape[axis] = max(ends) + 1 - first
        within[axis] = _shifted(index[axis], -first)
        mapped = np.memmap(file, header.dtype, "r", offset, tuple(shape), header.order)
        return take(mapped, tuple(within))

    whole = Variable("", header.shape, header.dtype.kind == "c", read)
    found = [whole] if header.dtype.kind in "cfiu" else whole.fields(header.dtype)
    if not found:
        raise InputError(f"it holds {brief(header.dtype)}, not plain numbers")
    return found


def _shifted(positions: Sequence[int], by: int) -> Sequence[int]:
    if isinstance(positions, range):
        return range(positions.start + by, positions.stop + by, positions.step)
    return [position + by for position in positions]


def npz_variables(
    file: IO[bytes], kinds: str = "cfiu", reading: Reading | None = None
) -> Iterator[Variable]:
    """The arrays whose NumPy kind is one of `kinds`."""
    archive = zipfile.ZipFile(file)
    needs = (reading or Reading()).needs
    members = [each for each in archive.infolist() if needs(each.filename.removesuffix(".npy"))]
    check_tree(len(members))
    for member in members:
        name = member.filename.removesuffix(".npy")
        if name == member.filename or name.startswith("__MACOSX/"):
            continue
        try:
            # Python bounds the output of no other method while it unpacks.
            plain = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
            if not plain or member.flag_bits & 1:
                raise InputError("it is encrypted, or packed by a method that NumPy does not use")
            with archive.open(member) as stream:
                header = _read_header(stream, member.file_size)
        except InputError as error:
            yield Variable.refused(name, error)
            continue
        read = partial(_read_member, archive, member, header)
        whole = Variable(name, header.shape, header.dtype.kind == "c", read)
        yield from [whole] if header.dtype.kind in kinds else whole.fields(header.dtype)


def _read_member(
    archive: zipfile.ZipFile, member: zipfile.ZipInfo, header: _Header, index: Index
) -> Array:
    check_unpacked(member.file_size)
    data = bytearray()
    with archive.open(member) as stream:
        stream.read(header.offset)
        # To the end, where the checksum is tested.
        while block := stream.read(_BLOCK_BYTES):
            data += block
    if len(data) < header.nbytes:
        raise InputError("it is cut short")
    return take(np.ndarray(header.shape, header.dtype, data, order=header.order), index)
