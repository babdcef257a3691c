"""What every format's reader gives: arrays whose shape is known before their entries are read."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dfrc.core import limits
from dfrc.core.errors import InputError, TooLargeError

#: Entries read from one file: the largest batch that can be designed for.
MAX_ENTRIES = limits.MAX_BATCH * limits.MAX_USERS * limits.MAX_ANTENNAS
#: Of what must be unpacked whole: the largest batch in double precision, and its header.
MAX_UNPACKED_BYTES = 16 * MAX_ENTRIES + 4096
#: Arrays, cells, fields and groups in one file.
MAX_VARIABLES = 20_000
MAX_NESTING = 16
MAX_AXES = 16

#: The positions wanted along each axis.
Index = tuple[Sequence[int], ...]
Array = NDArray[Any]


@dataclass(frozen=True)
class Variable:
    """A numeric array in a file."""

    name: str
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[Index], Array]
    #: What the file calls each axis, with "" for nothing. Empty if it names none.
    labels: tuple[str, ...] = ()
    #: From MATLAB or Octave, whose users put a batch last as often as first.
    column_major: bool = False
    #: Why it cannot be read. It is still listed, so that no other array is taken in its place.
    refusal: InputError | None = None
    #: Read only when asked for by name.
    by_name_only: bool = False
    #: What the reader assumed.
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str, array: Array, **more: Any) -> Self:
        """For an array that is in memory."""
        return cls(name, array.shape, array.dtype.kind == "c", lambda i: take(array, i), **more)

    @classmethod
    def refused(cls, name: str, error: InputError) -> Self:
        def read(index: Index) -> Array:
            raise error

        return cls(name, (), False, read, refusal=error)

    def whole(self) -> Array:
        check_entries(self.shape)
        return self.read(tuple(range(length) for length in self.shape))


def take(array: Array, index: Index) -> Array:
    """The entries at `index`, with every axis kept."""
    if all(positions == range(n) for positions, n in zip(index, array.shape, strict=True)):
        return array
    return array[np.ix_(*index)]


def join_parts(real: Array, imag: Array) -> Array:
    """real + j imag, without the arithmetic that would spread one infinite part to the other."""
    result = np.empty(real.shape, np.complex128)
    result.real, result.imag = real, imag
    return result


def shape_text(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape)) or "1"


def check_entries(shape: Sequence[int]) -> None:
    if math.prod(shape) > MAX_ENTRIES:
        raise TooLargeError(
            f"{shape_text(shape)} entries are more than the limit of {MAX_ENTRIES}; "
            "read a part with --select"
        )


def check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise TooLargeError(
            f"it unpacks to {size} bytes, and the limit is {MAX_UNPACKED_BYTES}; "
            "save less of it, or save it as .npy, of which --select reads a part"
        )


def check_tree(count: int, depth: int = 0) -> None:
    """Bound a walk through cells, structs or groups."""
    if count > MAX_VARIABLES:
        raise TooLargeError(f"it holds more than the limit of {MAX_VARIABLES} variables")
    if depth > MAX_NESTING:
        raise TooLargeError(f"its variables are nested deeper than the limit of {MAX_NESTING}")
