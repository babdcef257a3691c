"""What every format's reader gives: arrays whose shape is known before their entries are read."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dfrc.core import limits
from dfrc.core.errors import InputError, TooLargeError
from dfrc.files.channels.parts import part_named

#: Entries read from one file: the largest batch that can be designed for.
MAX_ENTRIES = limits.MAX_BATCH * limits.MAX_USERS * limits.MAX_ANTENNAS
#: Of what must be unpacked whole: the largest batch in double precision, and its header.
MAX_UNPACKED_BYTES = 16 * MAX_ENTRIES + 4096
#: Arrays, cells, fields and groups in one file.
MAX_VARIABLES = 20_000
#: Members of one cell array or group that are passed over on the way to a named array.
MAX_PASSED = 1_000_000
MAX_NESTING = 16
MAX_AXES = 16

#: The positions wanted along each axis.
Index = tuple[Sequence[int], ...]
Array = NDArray[Any]

_STEP = re.compile(r"[{(](\d+|:)[})]|([^./{(]+)")


@dataclass(frozen=True)
class Reading:
    """The options that a format's reader needs."""

    #: The full name of the array wanted. A reader may skip, and must not count, all others.
    variable: str | None = None
    columns: str | None = None

    def needs(self, name: str) -> bool:
        """Whether this is the array wanted, a half or a member of it, or on the way to it."""
        if self.variable is None:
            return True
        wanted, steps = _STEP.findall(self.variable), _STEP.findall(name)
        for count, (place, key) in enumerate(steps, 1):
            if not wanted:
                break
            if wanted[0] == (place, key) or (place and wanted[0][0] == ":"):
                del wanted[0]
            elif key or wanted[0][0]:
                return bool(key) and count == len(steps) and _may_be_half(key, wanted[0][1])
        return True

    def check_members(self, count: int) -> None:
        """Of one cell array, struct array or group, before they are walked."""
        if self.variable is None or count > MAX_PASSED:
            check_tree(count)


def _may_be_half(name: str, wanted: str) -> bool:
    if part := part_named(name):
        return part.stem.replace("_", "") in re.sub(r"[\W_]", "", wanted.lower())
    # I and Q, Hr and Hi, and words that run together, such as csireal.
    return re.search(r"(^h?|_)[riq]$|(re|im|real|imag)$", name, re.IGNORECASE) is not None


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
    #: As the file states it.
    unit: str = ""
    #: Its users and its antennas are the same ports, of which the user must choose.
    is_network: bool = False

    @classmethod
    def of(cls, name: str, array: Array, **more: Any) -> Self:
        """For an array that is in memory."""
        return cls(name, array.shape, array.dtype.kind == "c", lambda i: take(array, i), **more)

    @classmethod
    def refused(cls, name: str, error: InputError, shape: tuple[int, ...] = ()) -> Self:
        def read(index: Index) -> Array:
            raise error

        return cls(name, shape, False, read, refusal=error)

    def fields(self, dtype: np.dtype[Any]) -> list["Variable"]:
        """Of an array of records: each field whose name makes it half of a complex number."""

        def field(key: str) -> Variable:
            name = f"{self.name}.{key}" if self.name else key
            return replace(self, name=name, read=lambda index: self.read(index)[key])

        keys = [key for key in dtype.names or () if dtype[key].kind in "fiu" and part_named(key)]
        return list(map(field, keys))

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


def check_entries(shape: Sequence[int], advice: str = "read a part with --select") -> None:
    if math.prod(shape) > MAX_ENTRIES:
        raise TooLargeError(
            f"{shape_text(shape)} entries are more than the limit of {MAX_ENTRIES}; {advice}"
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
        raise TooLargeError(
            f"it holds more than the limit of {MAX_VARIABLES} variables, cells and fields; "
            "give the channel's full name with --variable, as in H or run.H"
        )
    if depth > MAX_NESTING:
        raise TooLargeError(f"its variables are nested deeper than the limit of {MAX_NESTING}")
