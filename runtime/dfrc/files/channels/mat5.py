"""MATLAB's level 5 files, which `save` writes with -v6 and -v7.

SciPy's reader allocates whatever a header claims, and can crash on a damaged file. This one checks
each length against the bytes that are there, and unpacks a plain array only if it is chosen.
"""

import math
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO

import numpy as np

from dfrc.core.errors import InputError, TooLargeError
from dfrc.files.channels.variable import (
    MAX_AXES,
    Array,
    Index,
    Reading,
    Variable,
    check_tree,
    check_unpacked,
    join_parts,
    take,
)

HEADER_BYTES = 128

# Types of data element.
_INTEGERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 12: "i8", 13: "u8"}
_NUMBERS = _INTEGERS | {7: "f4", 9: "f8"}
_TEXT = {2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_MATRIX, _COMPRESSED = 14, 15
# Classes of array, and its flags.
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_NUMERIC = range(6, 16)
_LOGICAL, _COMPLEX = 0x200, 0x800

_HEAD_BYTES = 1024
_BLOCK_BYTES = 1 << 16


def _damaged() -> InputError:
    return InputError("it is a damaged or incomplete MATLAB file")


class _Elements:
    """A run of tagged data elements in memory."""

    def __init__(self, data: memoryview, order: str) -> None:
        self.data, self.order = data, order

    def next(self) -> tuple[int, memoryview]:
        if len(self.data) < 8:
            raise _damaged()
        kind, size = struct.unpack_from(self.order + "II", self.data)
        start, end = 8, 8 + size + -size % 8
        if kind >> 16:  # Up to four bytes share their tag's eight.
            kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        if start + size > min(end, len(self.data)):
            raise _damaged()
        content, self.data = self.data[start : start + size], self.data[end:]
        return kind, content

    def numbers(self) -> Array:
        kind, content = self.next()
        if kind not in _NUMBERS or len(content) % np.dtype(_NUMBERS[kind]).itemsize:
            raise _damaged()
        return np.frombuffer(content, self.order + _NUMBERS[kind])

    def counts(self, most: int) -> tuple[int, ...]:
        values = self.numbers()
        if values.dtype.kind == "f" or not 1 <= values.size <= most or values.min() < 0:
            raise _damaged()
        return tuple(values.tolist())


@dataclass
class _Matrix:
    """An array's header, and the elements that follow it."""

    name: str
    flags: int
    shape: tuple[int, ...]
    rest: _Elements

    @classmethod
    def parse(cls, data: memoryview, order: str) -> "_Matrix":
        elements = _Elements(data, order)
        flags = elements.counts(2)[0]
        shape = () if flags & 0xFF == _OPAQUE else elements.counts(MAX_AXES)
        return cls(_name(elements.next()[1]), flags, shape, elements)

    @property
    def kind(self) -> int:
        return self.flags & 0xFF

    @property
    def is_numeric(self) -> bool:
        return self.kind in _NUMERIC and not self.flags & _LOGICAL

    def values(self) -> Array:
        parts = [self.rest.numbers() for _ in range(2 if self.flags & _COMPLEX else 1)]
        if any(part.size != math.prod(self.shape) for part in parts):
            raise _damaged()
        flat = join_parts(*parts) if len(parts) == 2 else parts[0]
        return flat.reshape(self.shape, order="F")

    def text(self) -> Array:
        kind, content = self.rest.next()
        codec = _TEXT.get(kind, "latin-1")
        if codec in ("utf-16", "utf-32"):
            codec += "-le" if self.rest.order == "<" else "-be"
        return np.array(str(content, codec, "replace"))


def _name(content: memoryview) -> str:
    return bytes(content[:256]).partition(b"\0")[0].decode("utf-8", "replace")


class _Reader:
    def __init__(self, file: IO[bytes], with_text: bool, reading: Reading) -> None:
        self.file, self.with_text, self.reading = file, with_text, reading
        self.order = "<" if file.read(HEADER_BYTES).endswith(b"IM") else ">"
        self.count = 0
        self.unpacked = 0

    def variables(self) -> Iterator[Variable]:
        start, end = HEADER_BYTES, os.fstat(self.file.fileno()).st_size
        while start < end:
            self.file.seek(start)
            kind, size = struct.unpack(self.order + "II", self.file.read(8).ljust(8))
            if kind not in (_MATRIX, _COMPRESSED) or start + 8 + size > end:
                raise _damaged()
            yield from self._top_level(start)
            start += 8 + size

    def _top_level(self, start: int) -> Iterator[Variable]:
        head = self._unpack(start, 8 + _HEAD_BYTES)
        if len(head) < 8:
            raise _damaged()
        size = struct.unpack_from(self.order + "I", head, 4)[0]
        matrix = _Matrix.parse(head[8:], self.order)
        if not self.reading.needs(matrix.name):
            return
        self.count += 1
        check_tree(self.count)
        if not matrix.name:  # MATLAB's own store for objects.
            return
        if matrix.is_numeric:
            read = partial(self._read, start, size)
            is_complex = bool(matrix.flags & _COMPLEX)
            yield Variable(matrix.name, matrix.shape, is_complex, read, column_major=True)
            return
        if matrix.kind in (_CELL, _STRUCT) or (matrix.kind == _CHAR and self.with_text):
            try:
                check_unpacked(self.unpacked + size)
            except TooLargeError as error:
                yield Variable.refused(matrix.name, error)
                return
            self.unpacked += size
            matrix = self._matrix(start, size)
        yield from self._walk(matrix, matrix.name, 0)

    def _unpack(self, start: int, most: int) -> memoryview:
        """At most `most` bytes of the top-level element at `start`, from its array's tag on."""
        self.file.seek(start)
        tag = self.file.read(8)
        kind, left = struct.unpack(self.order + "II", tag)
        if kind == _MATRIX:
            self.file.seek(start)
            return memoryview(self.file.read(min(most, 8 + left)))
        data, stream = bytearray(), zlib.decompressobj()
        while len(data) < most and not stream.eof:
            block = self.file.read(min(left, _BLOCK_BYTES))
            if not block:
                raise _damaged()
            left -= len(block)
            data += stream.decompress(block, most - len(data))
        return memoryview(data)

    def _matrix(self, start: int, size: int) -> _Matrix:
        # Asking for one byte more takes the stream to its end, where the checksum is tested.
        data = self._unpack(start, 8 + size + 1)
        if len(data) > 8 + size:
            raise _damaged()
        return _Matrix.parse(data[8:], self.order)

    def _read(self, start: int, size: int, index: Index) -> Array:
        check_unpacked(size)
        return take(self._parts(self._matrix(start, size)), index)

    def _parts(self, matrix: _Matrix) -> Array:
        # Whole numbers are stored in as little as a byte each, and grow when they are joined.
        if matrix.flags & _COMPLEX:
            check_unpacked(16 * math.prod(matrix.shape))
        return matrix.values()

    def _walk(self, matrix: _Matrix, name: str, depth: int) -> Iterator[Variable]:
        if matrix.is_numeric:
            data = matrix.rest.data

            def read(index: Index) -> Array:
                matrix.rest.data = data
                return take(self._parts(matrix), index)

            is_complex = bool(matrix.flags & _COMPLEX)
            yield Variable(name, matrix.shape, is_complex, read, column_major=True)
        elif matrix.kind == _CHAR and self.with_text:
            yield Variable.of(name, matrix.text())
        elif matrix.kind == _SPARSE:
            yield Variable.refused(name, InputError("it is sparse; save full() of it"))
        elif matrix.kind in (_CELL, _STRUCT):
            for suffix in self._members(matrix):
                check_tree(0, depth + 1)
                kind, content = matrix.rest.next()
                if kind != _MATRIX:
                    raise _damaged()
                if not self.reading.needs(name + suffix):
                    continue
                self.count += 1
                check_tree(self.count)
                if content:
                    member = _Matrix.parse(content, self.order)
                    yield from self._walk(member, name + suffix, depth + 1)
        elif self.with_text:
            yield Variable.refused(name, InputError("it is neither numbers nor text"))

    def _members(self, matrix: _Matrix) -> Iterator[str]:
        """How MATLAB addresses each member of a cell or struct array, in the order stored."""
        count = math.prod(matrix.shape)
        self.reading.check_members(count)
        if matrix.kind == _CELL:
            return (f"{{{n + 1}}}" for n in range(count))
        width = matrix.rest.counts(1)[0] or 1
        names = matrix.rest.next()[1]
        self.reading.check_members(len(names) // width * max(count, 1))
        fields = [_name(names[n : n + width]) for n in range(0, len(names), width)]
        places = [""] if count == 1 else [f"({n + 1})" for n in range(count if fields else 0)]
        return (f"{place}.{field}" for place in places for field in fields)


def is_mat5(head: bytes) -> bool:
    return head[124:HEADER_BYTES] in (b"\0\1IM", b"\1\0MI")


def variables(
    file: IO[bytes], with_text: bool = False, reading: Reading | None = None
) -> Iterator[Variable]:
    """Every numeric array, in cells and structs too, under its MATLAB name.

    `with_text` adds text, and lists what is neither as refused.
    """
    return _Reader(file, with_text, reading or Reading()).variables()
