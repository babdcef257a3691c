"""The part of each axis that is wanted."""

import operator
import re
from collections.abc import Mapping, Sequence

from dfrc.core.errors import InputError, TooLargeError, brief, suggest
from dfrc.files.channels.axes import ANTENNAS, BATCH, COMPLEX, USERS, Names, axis_name
from dfrc.files.channels.variable import Index, Variable

#: An index, a slice, indices, or the same as text: "3", "27:37", "0,3,7:9".
Part = int | slice | Sequence[int] | str

_RANGE = re.compile(r"(-?\d{1,18})?:(-?\d{1,18})?(?::(\d{1,18}))?|(-?\d{1,18})", re.ASCII)
_MAX_LISTED = 1 << 16


def select_parts(
    source: Variable, names: Names, select: Mapping[str, Part]
) -> tuple[tuple[Sequence[int], ...], Names]:
    """The positions wanted on each axis, and `names` less each batch axis that got one index."""
    shape = source.shape
    labelled = {axis_name(label): name for label, name in zip(source.labels, names, strict=False)}
    index: list[Sequence[int]] = [range(length) for length in shape]
    kept = list(names)
    known = [name for name in names if name and name != COMPLEX and names.count(name) == 1]
    for word, part in select.items():
        name = axis_name(word)
        if name not in known:
            is_band = name in ("subcarriers", "frequencies") and BATCH in known
            name = labelled.get(name) or (BATCH if is_band else name)
        if name not in known:
            raise InputError(f"--select names no axis with {brief(word)}; {suggest(name, known)}")
        axis = names.index(name)
        pieces = _pieces(name, part)
        index[axis] = _positions(name, pieces, shape[axis])
        one = isinstance(part, str) or not hasattr(part, "__len__")
        if (
            one
            and len(pieces) == 1
            and isinstance(pieces[0], int)
            and name not in (USERS, ANTENNAS)
        ):
            kept[axis] = ""
    return tuple(index), tuple(kept)


def _pieces(name: str, part: object) -> list[int | slice]:
    wrong = InputError(
        f"--select {name} must be indices or ranges, as in 0,3,7 or 27:37; not {brief(part)}"
    )
    if isinstance(part, slice):
        part = ":".join("" if n is None else str(n) for n in (part.start, part.stop, part.step))
        part = part.removesuffix(":")
    if not isinstance(part, str):
        try:
            return list(map(operator.index, part if hasattr(part, "__len__") else [part]))  # type: ignore[call-overload]
        except TypeError as error:
            raise wrong from error
    pieces: list[int | slice] = []
    for word in part.split(","):
        if not (match := _RANGE.fullmatch(word.strip())):
            raise wrong
        start, stop, step, single = (None if n is None else int(n) for n in match.groups())
        if step == 0:
            raise wrong
        pieces.append(slice(start, stop, step) if single is None else single)
    return pieces


def _positions(name: str, pieces: Sequence[int | slice], length: int) -> Sequence[int]:
    runs = []
    for piece in pieces:
        ends = [piece + (piece >= 0)] if isinstance(piece, int) else [piece.start, piece.stop]
        if any(abs(end or 0) > length for end in ends):
            raise InputError(
                f"--select {name} is out of range: the axis has indices 0 to {length - 1}"
            )
        found = range(length)[piece]
        runs.append(range(found, found + 1) if isinstance(found, int) else found)
    if not runs or not all(runs):
        raise InputError(f"--select {name} has an empty range; a:b runs from a to b - 1")
    if len(runs) == 1:
        return runs[0]
    if sum(map(len, runs)) > _MAX_LISTED:
        raise TooLargeError(f"--select {name} lists more than the limit of {_MAX_LISTED} indices")
    return [position for run in runs for position in run]


def select_ports(
    source: Variable, select: Mapping[str, Part], ports: Mapping[str, Sequence[int] | None]
) -> Mapping[str, Part]:
    """`select`, with a network's ports, which are counted from 1, as its users and antennas."""
    given = {axis: numbers for axis, numbers in ports.items() if numbers is not None}
    if not source.is_network:
        if given:
            raise InputError("only a Touchstone file has ports; --select takes a part of others")
        return select
    count, selected = source.shape[-1], set(map(axis_name, select))
    if {*given, *selected} < {USERS, ANTENNAS} | selected:
        example = ",".join(map(str, range(1, min(count, 5))))
        raise InputError(
            f"it is a Touchstone file of {count} ports; say which are antennas and which are "
            f"users, counted from 1, as in --antenna-ports {example} --user-ports {count}"
        )
    for axis, numbers in given.items():
        if axis in selected:
            raise InputError(f"its {axis} are given both as ports and with --select")
        if not all(port in range(1, count + 1) for port in numbers):
            raise InputError(f"its ports are 1 to {count}, so {brief(numbers)} cannot be {axis}")
    return {**select, **{axis: [port - 1 for port in numbers] for axis, numbers in given.items()}}


def describe_ports(index: Index) -> str:
    """A note on the ports that were selected of a network, if none has two roles."""
    users, antennas = ([position + 1 for position in positions] for positions in index[-2:])
    if len({*users, *antennas}) < len(users) + len(antennas):
        raise InputError(f"a port is named twice among antennas {antennas} and users {users}")
    return f"the channel is S from the antennas' ports {antennas} to the users' ports {users}"
