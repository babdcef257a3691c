"""CSV and text: from a table's cells, headings and labels to a complex matrix."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import IO

import numpy as np

from dfrc.core import checks, textfile
from dfrc.core.errors import InputError, TooLargeError, brief
from dfrc.files.channels.axes import ANTENNAS, BATCH, USERS, axis_of_label
from dfrc.files.channels.text_matrix import PARTS, Matrix, common_axis, part_of, read_matrix
from dfrc.files.channels.text_tables import Line, Table, find_tables
from dfrc.files.channels.variable import Array, Variable, check_tree, join_parts

MAX_TEXT_BYTES = 8 << 20
#: How columns of real numbers are meant: re, im, re, im; all real then all imaginary; as they are.
COLUMNS = ("pairs", "halves", "real")

_POLAR = re.compile(r"(?<![a-z])(mag(nitude)?|abs|amp(litude)?|phase|angle|arg|db)(?![a-z])", re.I)
_COUNTER = re.compile(r"|#|id|idx|index|no?\.?|nr\.?|row|k|unnamed: 0", re.I)
_SUBCARRIER = re.compile(r"subcarrier|snapshot|batch|tone|freq|time", re.I)


def variables(file: IO[bytes], columns: str | None) -> list[Variable]:
    if columns is not None:
        checks.choice("--columns", columns, COLUMNS)
    data = file.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise TooLargeError(
            f"it is not a NumPy, MATLAB or HDF5 file, and the limit for text is {MAX_TEXT_BYTES} "
            "bytes"
        )
    try:
        text = textfile.decode(data, "it")
    except InputError as error:
        raise InputError(f"{error}, nor a NumPy, MATLAB (-v6 or later) or HDF5 file") from error
    tables, skipped = find_tables(text)
    if not tables:
        raise InputError("it has no row of numbers" if text.strip() else "it is empty")
    check_tree(len(tables))
    if not text.endswith("\n"):
        _check_complete(tables[-1].rows)
    shown = ", ".join(map(str, skipped[:8])) + ", ..." * (len(skipped) > 8)
    notes = [f"text, not numbers, is on line{'s' * (len(skipped) > 1)} {shown}"] * bool(skipped)
    found = []
    for table in tables:
        name, is_real = _name(table, len(tables) > 1)
        try:
            found.append(_variable(name, table, "real" if is_real else columns, notes))
        except InputError as error:
            if len(tables) == 1:
                raise
            found.append(Variable.refused(name, error))
    return found


def _check_complete(rows: Sequence[Line]) -> None:
    *others, last = [value for row in rows for value in row.values if value is not None] or [0j]
    long = len(others) > 2 and all(len(cell) > 12 for cell in rows[0].filled[1:-1])
    if long and isinstance(last, float) and all(isinstance(value, complex) for value in others):
        raise rows[-1].error(len(rows[-1].cells) - 1, "ends the file with no imaginary part")


def _name(table: Table, several: bool) -> tuple[str, bool]:
    """The table's name, and whether what is above it says that its numbers are real."""
    comments = dict(line.comment.partition(": ")[::2] for line in table.above if line.comment)
    if "name" in comments and "type" in comments:  # Octave's text format.
        return comments["name"], "complex" not in comments["type"]
    if not several:
        return "", False
    title = " ".join(table.above[-1].filled) if table.above else ""
    if part := re.search(r"\b(real|imag)(inary)?\b", title, re.I):
        return part[1].lower(), True
    return f"line{table.rows[0].number}", False


def _variable(name: str, table: Table, columns: str | None, notes: list[str]) -> Variable:
    if any((line.comment or "").startswith(("ndims: ", "nnz: ")) for line in table.above):
        raise InputError("Octave wrote it as text that is not a table; save it with -v7")
    matrix = read_matrix(table)
    if listed := _from_list(matrix, table.rows):
        return Variable.of(name, listed[0], labels=listed[1], notes=(*notes, *matrix.notes))
    _drop_counter(matrix)
    _make_complex(matrix, columns)
    labels = [common_axis(titles) for titles in matrix.titles]
    if "/" not in matrix.corner and "\\" not in matrix.corner:
        is_batch = _SUBCARRIER.search(matrix.corner)
        labels[0] = labels[0] or (BATCH if is_batch else axis_of_label(matrix.corner))
    if ANTENNAS in labels:
        _sort_antennas(matrix, labels.index(ANTENNAS))
    return Variable.of(name, matrix.values, labels=tuple(labels), notes=(*notes, *matrix.notes))


def _from_list(matrix: Matrix, rows: Sequence[Line]) -> tuple[Array, tuple[str, ...]] | None:
    """A table with one entry a row, under headings such as subcarrier, user, antenna, re, im."""
    titles = matrix.titles[1]
    roles = [
        ""
        if part_of(t) or re.search(r"\d", t)
        else BATCH
        if _SUBCARRIER.search(t)
        else axis_of_label(t)
        for t in titles
    ]
    if roles.count(USERS) != 1 or roles.count(ANTENNAS) != 1:
        return None
    keys = [n for axis in (BATCH, USERS, ANTENNAS) for n, role in enumerate(roles) if role == axis]
    rest = [n for n, t in enumerate(titles) if not roles[n] and not _COUNTER.fullmatch(t)]
    entries = Matrix(matrix.values[:, rest], [[], [titles[n] for n in rest]], notes=matrix.notes)
    _make_complex(entries, None)
    if entries.values.shape[1] != 1:
        raise InputError("beside its user and antenna columns it needs one value, or re and im")
    levels = [np.unique(matrix.values[:, n], return_inverse=True) for n in keys]
    shape = tuple(len(level) for level, _ in levels)
    if math.prod(shape) > len(rows):
        raise InputError(f"it lists {len(rows)} entries, and needs {math.prod(shape)}")
    places = np.ravel_multi_index([place for _, place in levels], shape)
    order = np.argsort(places, kind="stable")
    if (repeats := np.flatnonzero(np.diff(places[order]) == 0)).size:
        first, second = (rows[order[repeats[0] + n]].number for n in (0, 1))
        raise InputError(f"lines {first} and {second} are for the same user and antenna")
    return entries.values[order].reshape(shape), tuple(roles[n] for n in keys)


def _stem(title: str) -> str:
    return re.sub(r"[\d\W_]+", "", PARTS[1].sub("", PARTS[0].sub("", title))).lower()


def _drop_counter(matrix: Matrix) -> None:
    """Take off a column that numbers the rows."""
    titles, values = matrix.titles[1], matrix.values
    if values.shape[1] < 2:
        return
    first = values[:, 0]
    counts = first[0] in (0, 1) and np.array_equal(first - first[0], np.arange(len(first)))
    stems = Counter(map(_stem, titles))
    for n, title in enumerate(titles):
        if part_of(title) or re.search(r"[1-9]|^0$", title) or (title and stems[_stem(title)] > 1):
            continue
        named = axis_of_label(title) or _COUNTER.fullmatch(title) or _SUBCARRIER.search(title)
        if (named or (n == 0 and counts)) and not values[:, n].imag.any():
            matrix.corner = titles.pop(n)
            matrix.titles[0] = [f"{number:g}" for number in values[:, n].real]
            matrix.values = np.delete(values, n, axis=1)
            matrix.notes.append(f"the column {brief(title)} is taken as the rows' numbers")
            return
    if not counts or titles:
        return
    if matrix.titles[0] and len(set(matrix.titles[0])) == 1:  # "user 1", split at its space.
        matrix.values = values[:, 1:]
    elif len(first) > 1 and (values != values.round()).any():
        raise InputError(
            "its first column may be the rows' numbers or part of the channel; "
            "remove it, or add a row of headings"
        )


def _make_complex(matrix: Matrix, columns: str | None) -> None:
    values, titles = matrix.values, matrix.titles[1]
    if polar := next((title for title in titles if _POLAR.search(title)), None):
        raise InputError(f"its column {brief(polar)} is not a real, imaginary or complex value")
    if values.dtype.kind == "c":
        if columns in ("pairs", "halves"):
            raise InputError(f"its numbers are complex already; leave out --columns {columns}")
        _check_strays(matrix)
        spaced = values.shape[1] % 2 == 0 and values[:, 1::2].imag.all() and values.size > 4
        if spaced and not (values[:, ::2].imag.any() or values[:, 1::2].real.any()):
            raise InputError(
                "its columns are real and imaginary by turns, as if 1 +2i were two numbers; "
                "write 1+2i or 1 + 2i, or write 1+0i for a real entry"
            )
        return
    if columns is None and (_pair_by_titles(matrix, 1) or _pair_by_titles(matrix, 0)):
        return
    width = values.shape[1]
    distinct = common_axis(titles) and len({re.sub(r"\D", "", title) for title in titles}) == width
    if columns == "real" or (columns is None and (width % 2 or distinct)):
        _check_strays(matrix)
        return
    if columns is None:
        raise InputError(
            f"it has {width} columns of real numbers, and no headings such as re and im; choose "
            "--columns pairs (re, im, re, im, ...), halves (all real parts first) or real"
        )
    if width % 2:
        raise InputError(f"--columns {columns} needs an even number of columns, not {width}")
    half = width // 2
    real, imag = np.s_[::2, 1::2] if columns == "pairs" else np.s_[:half, half:]
    matrix.values = join_parts(values[:, real], values[:, imag])
    matrix.titles[1] = titles[real]


def _check_strays(matrix: Matrix) -> None:
    """Refuse a column such as "snr" beside ant1, ant2, ..., which would pass for an antenna."""
    stems = [_stem(title) for title in matrix.titles[1]]
    if stems and (usual := Counter(stems).most_common(1)[0])[1] > 1:
        for n, stem in enumerate(stems):
            if stem != usual[0] and not matrix.values[:, n].imag.any():
                title = brief(matrix.titles[1][n])
                raise InputError(f"its column {title} is unlike the others; remove it")


def _pair_by_titles(matrix: Matrix, axis: int) -> bool:
    """Join the rows or columns that are headed re and im."""
    titles = matrix.titles[axis]
    parts = [part_of(title) for title in titles]
    if not any(parts):
        return False
    if "" in parts:
        stray = brief(titles[parts.index("")])
        raise InputError(f"{stray} is neither a real nor an imaginary part, as the others are")
    places: dict[str, dict[str, list[int]]] = {}
    for n, (title, part) in enumerate(zip(titles, parts, strict=True)):
        key = PARTS[part == "im"].sub("", title).lower()
        places.setdefault(key, {"re": [], "im": []})[part].append(n)
    for group in places.values():
        if len(group["re"]) != len(group["im"]):
            lone = brief(titles[max(group.values(), key=len)[-1]])
            raise InputError(f"{lone} lacks its other part; real and imaginary must pair up")
    pairs = sorted(p for group in places.values() for p in zip(*group.values(), strict=True))
    real, imag = (matrix.values.take(side, axis) for side in zip(*pairs, strict=True))
    matrix.values = join_parts(real, imag)
    matrix.titles[axis] = [titles[n] for n, _ in pairs]
    matrix.notes.append("real and imaginary parts are paired by their headings")
    return True


def _sort_antennas(matrix: Matrix, axis: int) -> None:
    """A table sorted as text has ant10 before ant2, which would bend the array's line."""
    found = [re.findall(r"[0-9]{1,9}", title) for title in matrix.titles[axis]]
    if not found or any(len(numbers) != 1 for numbers in found):
        return
    numbers = [int(number) for (number,) in found]
    if len(set(numbers)) < len(numbers):
        raise InputError("two of its antennas have the same number")
    if numbers != sorted(numbers):
        matrix.values = matrix.values.take(np.argsort(numbers), axis)
        matrix.notes.append("its antennas are put in the order of their numbers")
