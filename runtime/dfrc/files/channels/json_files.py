"""JSON: nested lists of numbers, with complex arrays as {"real": ..., "imag": ...}."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from dfrc.core import textfile
from dfrc.core.arrays import Real
from dfrc.core.errors import InputError, TooLargeError, brief
from dfrc.files.channels.variable import Reading, Variable, check_tree

MAX_JSON_BYTES = 52 << 20
#: Numbers, lists and maps. Each takes far more room in memory than in the file.
MAX_JSON_ITEMS = 2_000_000


def read_document(file: IO[bytes]) -> Any:
    data = file.read(MAX_JSON_BYTES + 1)
    if len(data) > MAX_JSON_BYTES:
        raise TooLargeError(f"it is larger than the limit for JSON, {MAX_JSON_BYTES} bytes")
    if sum(map(data.count, (b",", b"[", b"{"))) > MAX_JSON_ITEMS:
        raise TooLargeError(f"it has more than the limit for JSON, {MAX_JSON_ITEMS} items")
    return parse(textfile.decode(data, "it"))


def parse(text: str) -> Any:
    return textfile.parse_json(text, "it")


def variables(file: IO[bytes], reading: Reading) -> Iterator[Variable]:
    pending = [("", read_document(file), 0)]
    for name, value, depth in pending:  # It grows on the way.
        members: list[tuple[str, Any]] = []
        if isinstance(value, dict):
            members = [(f"{name}.{key}" if name else key, item) for key, item in value.items()]
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            members = [(f"{name}({n})", item) for n, item in enumerate(value, 1)]
        elif isinstance(value, list):
            yield from _array(name, value)
        members = [member for member in members if reading.needs(member[0])]
        check_tree(len(pending) + len(members), depth)
        pending += [(key, item, depth + 1) for key, item in members]


def _array(name: str, value: list[Any]) -> Iterator[Variable]:
    try:
        yield Variable.of(name, numbers(value, name))
    except InputError as error:
        if any(isinstance(item, list) for item in value):
            yield Variable.refused(name, error)
        elif any(type(item) in (float, int) for item in value):
            yield Variable.refused(name, error, (len(value),))


def numbers(value: object, name: str = "") -> Real:
    """A rectangular nest of lists as an array, with NaN for null."""
    shape: list[int] = []
    items: list[Any] = [value]

    def place(number: int) -> str:
        return name + "".join(f"[{n}]" for n in np.unravel_index(number, shape))

    while items and isinstance(items[0], list):
        length = len(items[0])
        check_tree(0, len(shape) + 1)
        for number, row in enumerate(items):
            if not isinstance(row, list) or len(row) != length:
                raise InputError(f"its rows {place(0)} and {place(number)} differ in length")
        shape.append(length)
        items = [item for row in items for item in row]
    if wrong := set(map(type, items)) - {float, int, type(None)}:
        number = next(n for n, item in enumerate(items) if type(item) in wrong)
        raise InputError(f"its entry {place(number)} is {brief(items[number])}, not a number")
    try:
        return np.array(items, np.float64).reshape(shape)
    except OverflowError as error:
        raise InputError("it has a number that is too large") from error
