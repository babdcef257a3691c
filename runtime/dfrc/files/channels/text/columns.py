"""From a table's cells, headings and labels to a complex matrix."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import IO

import numpy as np

from dfrc.core import checks, textfile
from dfrc.core.errors import InputError, TooLargeError, brief
from dfrc.files.channels import parts
from dfrc.files.channels.axes import ANTENNAS, BATCH, BATCH_LABEL, USERS, axis_of_label
from dfrc.files.channels.indices import index_columns
from dfrc.files.channels.text.halves import make_complex, stem_of
from dfrc.files.channels.text.matrix import Matrix, common_axis, part_of, read_matrix
from dfrc.files.channels.text.tables import Line, Table, find_tables, lines_of
from dfrc.files.channels.variable import Array, Reading, Variable, check_tree

MAX_TEXT_BYTES = 8 << 20
#: How columns of real numbers are meant: re, im, re, im; all real then all imaginary; as they are.
COLUMNS = ("pairs", "halves", "real")

_PLAIN_STEM = re.compile(r"((h|s_\d+|csi|channel|parts?|of|the|in)(_|$))*")
_S_PARAMETER = re.compile(r"(?<![A-Z])S\(?([1-9]),?([1-9])(?!\d)")
_COUNTER = re.compile(r"|#|id|idx|index|no?\.?|nr\.?|row|k|unnamed: 0", re.I)


def variables(file: IO[bytes], reading: Reading) -> list[Variable]:
    data = file.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise TooLargeError(
            f"it is in no binary format that is read, and the limit for text is {MAX_TEXT_BYTES} "
            "bytes"
        )
    try:
        text = textfile.decode(data, "it")
    except InputError as error:
        raise InputError(f"{error}, nor a NumPy, MATLAB, HDF5, netCDF or Excel file") from error
    lines = lines_of(text)
    if not text.endswith("\n"):
        for table in find_tables(lines)[0][-1:]:
            _check_complete(table.rows)
    found = table_variables(lines, reading.columns)
    if not found:
        raise InputError("it has no row of numbers" if text.strip() else "it is empty")
    return found


def table_variables(lines: Sequence[Line], columns: str | None, sheet: str = "") -> list[Variable]:
    """The tables in a text file, or on the sheet of that name."""
    if columns is not None:
        checks.choice("--columns", columns, COLUMNS)
    tables, skipped = find_tables(lines)
    check_tree(len(tables))
    is_half = bool(_half(sheet)) or sheet in ("I", "Q")
    shown = ", ".join(map(str, skipped[:8])) + ", ..." * (len(skipped) > 8)
    notes = [f"text, not numbers, is on line{'s' * (len(skipped) > 1)} {shown}"] * bool(skipped)
    found = []
    for table in tables:
        name, is_real = _name(table, len(tables) > 1)
        # A sheet named real may have the title "Real part" as well.
        name = sheet if is_half and len(tables) == 1 else ".".join(filter(None, (sheet, name)))
        is_real = is_real or is_half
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
    title = (table.above[-1].comment or " ".join(table.above[-1].filled)) if table.above else ""
    if several and (part := re.search(r"\b(real|imag)(inary)?\b", title, re.I)):
        return part[1].lower(), True
    is_heading = bool(table.above) and len(table.above[-1].filled) >= len(table.rows[0].filled)
    if not is_heading and _half(title):
        return title.replace("/", " ").replace(".", " "), True
    return f"line{table.rows[0].number}" * several, False


def _half(title: str) -> parts.Part | None:
    """What a title such as "Phase (deg)" says of its table. "Phase 2 of the trial" says nothing."""
    part = parts.part_named(title)
    return part if part and part.is_sure and _PLAIN_STEM.fullmatch(part.stem) else None


def _variable(name: str, table: Table, columns: str | None, notes: list[str]) -> Variable:
    if any((line.comment or "").startswith(("ndims: ", "nnz: ")) for line in table.above):
        raise InputError("Octave wrote it as text that is not a table; save it with -v7")
    matrix = read_matrix(table)
    if listed := _from_list(matrix, table.rows, columns):
        return Variable.of(name, listed[0], labels=listed[1], notes=(*notes, *matrix.notes))
    _drop_counter(matrix)
    _check_indices(matrix)
    _check_ports(matrix.titles[1])
    make_complex(matrix, columns)
    labels = [common_axis(titles) for titles in matrix.titles]
    if "/" not in matrix.corner and "\\" not in matrix.corner:
        is_batch = BATCH_LABEL.search(matrix.corner)
        labels[0] = labels[0] or (BATCH if is_batch else axis_of_label(matrix.corner))
    if ANTENNAS in labels:
        _sort_antennas(matrix, labels.index(ANTENNAS))
    elif not labels[1] and len(set(map(stem_of, matrix.titles[1]))) == 1:
        _sort_antennas(matrix, 1, are_named=False)
    return Variable.of(name, matrix.values, labels=tuple(labels), notes=(*notes, *matrix.notes))


def _from_list(
    matrix: Matrix, rows: Sequence[Line], columns: str | None
) -> tuple[Array, tuple[str, ...]] | None:
    """A table with one entry a row, under headings such as subcarrier, user, antenna, re, im."""
    titles = matrix.titles[1]
    roles = [
        ""
        if part_of(t) or re.search(r"\d", t)
        else BATCH
        if BATCH_LABEL.search(t)
        else axis_of_label(t)
        for t in titles
    ]
    if roles.count(USERS) != 1 or roles.count(ANTENNAS) != 1:
        return None
    keys = [n for axis in (BATCH, USERS, ANTENNAS) for n, role in enumerate(roles) if role == axis]
    rest = [n for n, t in enumerate(titles) if not roles[n] and not _COUNTER.fullmatch(t)]
    entries = Matrix(matrix.values[:, rest], [[], [titles[n] for n in rest]], notes=matrix.notes)
    make_complex(entries, None if any(map(part_of, titles)) else columns)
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


def _drop_counter(matrix: Matrix) -> None:
    """Take off a column that numbers the rows."""
    titles, values = matrix.titles[1], matrix.values
    if values.shape[1] < 2:
        return
    first = values[:, 0]
    counts = first[0] in (0, 1) and np.array_equal(first - first[0], np.arange(len(first)))
    stems = Counter(map(stem_of, titles))
    for n, title in enumerate(titles):
        if (
            part_of(title)
            or re.search(r"[1-9]|^0$", title)
            or (title and stems[stem_of(title)] > 1)
        ):
            continue
        named = axis_of_label(title) or _COUNTER.fullmatch(title) or BATCH_LABEL.search(title)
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


def _check_indices(matrix: Matrix) -> None:
    titles = matrix.titles[1]
    found = index_columns(matrix.values)
    if titles:
        # A heading such as ant1 or re says what the column is. "i" may be either.
        found = [n for n in found if titles[n] == "i" or not _is_value(titles[n])]
    if found:
        names = " and ".join(brief(titles[n]) if titles else str(n + 1) for n in found)
        raise InputError(
            f"what is in column{'s' * (len(found) > 1)} {names} looks like indices, not a channel; "
            "for one entry a row, head the columns user and antenna (and subcarrier), then h, or "
            "re and im; otherwise remove the indices, or head each antenna's column ant1, ant2, ..."
        )


def _check_ports(titles: Sequence[str]) -> None:
    """S-parameters in a row are one user's channel only if all lead to one port from others."""
    found = (match for title in titles if (match := _S_PARAMETER.search(title)))
    ports = [match.groups() for match in found]
    is_all = len(ports) == len(titles)  # S11 among S1 to S16 is a name like any other.
    if is_all and any(to != ports[0][0] or to == source for to, source in ports):
        raise InputError(
            "its columns are S-parameters, not antennas; save the measurement as a Touchstone "
            "file, such as .s4p"
        )


def _is_value(title: str) -> bool:
    numbered = re.search(r"\d", title) and not title.isdigit()
    return bool(numbered or part_of(title) or parts.part_named(title))


def _sort_antennas(matrix: Matrix, axis: int, are_named: bool = True) -> None:
    """A table sorted as text has ant10 before ant2, which would bend the array's line."""
    found = [re.findall(r"[0-9]{1,9}", title) for title in matrix.titles[axis]]
    if not found or any(len(numbers) != 1 for numbers in found):
        return
    numbers = [int(number) for (number,) in found]
    if len(set(numbers)) < len(numbers):
        if are_named:
            raise InputError("two of its antennas have the same number")
    elif numbers != sorted(numbers):
        matrix.values = matrix.values.take(np.argsort(numbers), axis)
        matrix.notes.append(
            f"its {('rows', 'columns')[axis]} are put in the order of their numbers"
        )
