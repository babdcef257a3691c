"""Tell which axis of an array is which, and which part of each is wanted."""

import itertools
import operator
import re
from collections.abc import Mapping, Sequence

from dfrc.core import limits
from dfrc.core.errors import InputError, TooLargeError, brief, suggest
from dfrc.files.channels.variable import MAX_AXES, Variable, shape_text

USERS, ANTENNAS, BATCH, COMPLEX = "users", "antennas", "batch", "complex"

#: An index, a slice, indices, or the same as text: "3", "27:37", "0,3,7:9".
Part = int | slice | Sequence[int] | str
#: One name for each axis of the array; "" for an axis of length 1 that means nothing.
Names = tuple[str, ...]

_LABELS = {
    USERS: re.compile(r"(?<![a-z])(users?|ues?)(?![a-z])", re.IGNORECASE),
    ANTENNAS: re.compile(r"(?<![a-z])(antennas?|antennae|ants?|elements?)(?![a-z])", re.IGNORECASE),
}
_RANGE = re.compile(r"(-?\d{1,18})?:(-?\d{1,18})?(?::(\d{1,18}))?|(-?\d{1,18})", re.ASCII)
_MAX_LISTED = 1 << 16


def axis_of_label(label: str) -> str:
    """USERS or ANTENNAS, if a file's label such as "UE 3" or "tx_ant" names just one; else ""."""
    found = [axis for axis, pattern in _LABELS.items() if pattern.search(label)]
    return found[0] if len(found) == 1 else ""


def _name(word: object) -> str:
    name = str(word).strip().lower()
    return name + "s" if name in ("user", "antenna") else name


def name_axes(
    variable: Variable, axes: str | Sequence[str] | None, antennas: int | None, partial: bool
) -> tuple[Names, str]:
    """Each axis's name, and what told it ("" if `axes` did).

    `antennas` is the count that the caller expects. `partial` says that a part is selected.
    """
    if len(variable.shape) > MAX_AXES:
        raise TooLargeError(f"it has {len(variable.shape)} axes; the limit is {MAX_AXES}")
    if axes is not None:
        return _given(variable.shape, _parse_axes(axes), antennas), ""
    return _inferred(variable, antennas, partial)


def _parse_axes(axes: str | Sequence[str]) -> Names:
    names = tuple(map(_name, axes.split(",") if isinstance(axes, str) else axes))
    needed = (ANTENNAS,) if names in ((ANTENNAS,), (ANTENNAS, COMPLEX)) else (USERS, ANTENNAS)
    once = all(names.count(name) == 1 for name in needed) and names.count(COMPLEX) <= 1
    if not once or not all(name.isidentifier() or name == "1" for name in names):
        raise InputError(
            "--axes must name users and antennas once each, and any other axis by one word, "
            f"as in users,antennas,subcarriers; not {brief(axes)}"
        )
    return tuple("" if name == "1" else name for name in names)


def _spread(shape: Sequence[int], named: Mapping[int, str]) -> Names:
    """Names for all axes from those of some. The others are a batch."""
    further = [n for n, length in enumerate(shape) if n not in named and length > 1]
    batch = {n: BATCH if len(further) == 1 else f"{BATCH}{k + 1}" for k, n in enumerate(further)}
    return tuple(named.get(n) or batch.get(n, "") for n in range(len(shape)))


def _length(shape: Sequence[int], names: Names, axis: str) -> int:
    return shape[names.index(axis)] if axis in names else 1


def _fits(shape: Sequence[int], names: Names) -> bool:
    """Whether a design could take the whole array this way round."""
    users, antennas = _length(shape, names, USERS), _length(shape, names, ANTENNAS)
    return users <= min(antennas, limits.MAX_USERS) and antennas <= limits.MAX_ANTENNAS


def _given(shape: tuple[int, ...], names: Names, antennas: int | None) -> Names:
    if len(names) > len(shape):
        if len(shape) == 1 and sorted(names) == [ANTENNAS, USERS]:
            return (ANTENNAS,)
        raise InputError(f"--axes names {len(names)} axes, but it is {shape_text(shape)}")
    # The names go to the first axes, or to the first ones that are longer than 1.
    options = [_spread(shape, dict(enumerate(names)))]
    long = [n for n, length in enumerate(shape) if length > 1]
    if all(names) and len(long) >= len(names) and long[len(names) - 1] != len(names) - 1:
        options.append(_spread(shape, dict(zip(long, names, strict=False))))
    if len(options) > 1:
        options = [o for o in options if _length(shape, o, ANTENNAS) == antennas] or options
        options = [o for o in options if _fits(shape, o)] or options
    if len(options) > 1:
        raise _ambiguous(shape, options, "--axes may or may not count its axes of length 1")
    if any(not name and length > 1 for name, length in zip(names, shape, strict=False)):
        raise InputError(f"--axes gives 1 for an axis that is longer; it is {shape_text(shape)}")
    if COMPLEX in names and _length(shape, options[0], COMPLEX) != 2:
        raise InputError(f"the axis named complex must have length 2; it is {shape_text(shape)}")
    return options[0]


def _inferred(variable: Variable, antennas: int | None, partial: bool) -> tuple[Names, str]:
    shape = variable.shape
    labels = {n: axis_of_label(label) for n, label in enumerate(variable.labels)}
    labelled = {axis: n for n, axis in labels.items() if axis}
    if len(labelled) < sum(map(bool, labels.values())):
        raise InputError("its labels give two axes the same name; choose with --axes")
    long = [n for n, length in enumerate(shape) if length > 1 or labels.get(n)]
    free = [n for n in long if n not in labels or variable.labels[n] != BATCH]
    if len(free) < 2:
        if USERS in labelled and shape[labelled[USERS]] > 1:
            raise InputError("its labels give it several users and one antenna; see --axes")
        along = {n: labels.get(n) or ANTENNAS for n in free}
        return _spread(shape, along), "a vector is one user"

    options = [
        _spread(shape, {user: USERS, antenna: ANTENNAS})
        for user, antenna in itertools.permutations(free, 2)
        if labelled.get(USERS, user) == user and labelled.get(ANTENNAS, antenna) == antenna
    ]
    if len(options) == 1:
        return options[0], "by its labels"
    if matching := [o for o in options if _length(shape, o, ANTENNAS) == antennas]:
        options = [o for o in matching if _fits(shape, o)] or matching
        if len(options) == 1:
            return options[0], f"the scenario has {antennas} antennas"
    fitting = [o for o in options if _fits(shape, o)]
    usual = _spread(shape, {free[-2]: USERS, free[-1]: ANTENNAS})
    square = shape[free[-2]] == shape[free[-1]]
    if len(free) == 2 and len(fitting) == 1 and (fitting[0] == usual or not partial):
        return fitting[0], "users cannot outnumber antennas"
    # Three real axes may be two and the parts of a complex number.
    hidden_parts = not variable.is_complex and any(shape[n] == 2 for n in free)
    plain = not (variable.column_major or square or hidden_parts)
    if len(free) == 3 and usual in fitting and plain:
        return usual, "the order that dfrc.Precoder takes"
    if not fitting and not partial:
        raise TooLargeError(
            f"it is {shape_text(shape)}, and the limits are {limits.MAX_USERS} users and "
            f"{limits.MAX_ANTENNAS} antennas; name its axes with --axes and take a part with "
            "--select"
        )
    if len(free) == 2:
        fitting = options
    elif hidden_parts:
        *matrix, parts = sorted(free, key=lambda n: shape[n] == 2)
        names = {matrix[-2]: USERS, matrix[-1]: ANTENNAS, parts: COMPLEX}
        fitting.insert(0, _spread(shape, names))
    raise _ambiguous(shape, fitting or options, "nothing tells which axis is which")


def _ambiguous(shape: tuple[int, ...], options: Sequence[Names], why: str) -> InputError:
    def flag(names: Names) -> str:
        users, antennas = _length(shape, names, USERS), _length(shape, names, ANTENNAS)
        words = ",".join(name or "1" for name in names)
        return f"--axes {words} (K = {users}, M = {antennas})"

    choices = " or ".join(map(flag, options[:6]))
    return InputError(f"it is {shape_text(shape)} and {why}; choose {choices}")


def select_parts(
    shape: tuple[int, ...], names: Names, select: Mapping[str, Part]
) -> tuple[tuple[Sequence[int], ...], Names]:
    """The positions wanted on each axis, and `names` less each batch axis that got one index."""
    index: list[Sequence[int]] = [range(length) for length in shape]
    kept = list(names)
    known = [name for name in names if name and name != COMPLEX and names.count(name) == 1]
    for word, part in select.items():
        name = _name(word)
        if name == "subcarriers" and name not in known and BATCH in known:
            name = BATCH
        if name not in known:
            raise InputError(f"--select names no axis with {brief(word)}; {suggest(name, known)}")
        axis = names.index(name)
        pieces = _pieces(name, part)
        index[axis] = _positions(name, pieces, shape[axis])
        one = isinstance(part, str) or not hasattr(part, "__len__")
        if one and len(pieces) == 1 and isinstance(pieces[0], int) and name not in _LABELS:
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
