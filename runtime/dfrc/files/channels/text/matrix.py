"""From the cells of a table to its numbers, with the headings and labels around them."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dfrc.core.errors import InputError
from dfrc.files.channels.axes import ANTENNAS, axis_of_label
from dfrc.files.channels.parts import IN_PHASE, part_named
from dfrc.files.channels.text import cells as text_cells
from dfrc.files.channels.text.tables import Line, Table, could_be_number
from dfrc.files.channels.variable import Array

#: The words that head real parts, and imaginary ones.
PARTS = (
    re.compile(rf"(?<![a-z])(real|re|i|{IN_PHASE})(?![a-z])", re.I),
    re.compile(r"(?<![a-z])(imaginary|imag|im|q|quadrature)(?![a-z])", re.I),
)
_INTEGER = re.compile(r"\d{1,9}", re.ASCII)
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum|mean|average", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass
class Matrix:
    values: Array
    #: What each row is called, and each column; empty if they are not.
    titles: list[list[str]]
    #: The heading above the rows' titles.
    corner: str = ""
    notes: list[str] = field(default_factory=list)


def read_matrix(table: Table) -> Matrix:
    rows, notes = table.rows, []
    heading = _numbered_heading(rows)
    if heading:
        notes.append(f"line {rows[0].number} is taken as the columns' numbers")
        rows = rows[1:]
    start = min(row.cells.index(row.filled[0]) for row in rows)
    end = max(len(row.cells) - row.cells[::-1].index(row.filled[-1]) for row in rows)
    heading = heading or _heading(table.above, start, end)
    heading = heading + [""] * (end - len(heading)) if heading else []
    words = _word_columns(rows, heading, start)
    numbers = sorted(set(range(start, end)) - set(words))
    matrix = Matrix(_values(rows, numbers), [[], [heading[n] for n in numbers if heading]])
    matrix.notes = notes + [f"column {n + 1} is text, not numbers" for n in words[:8]]
    if words:
        labels = next((n for n in words if heading and axis_of_label(heading[n])), words[0])
        matrix.titles[0] = [row.cell(labels) for row in rows]
        matrix.corner = heading[labels] if heading else ""
    for row in rows:
        if _SUMMARY.fullmatch(row.cell(start)):
            raise row.error(start, "begins a row that is not part of a channel; remove it")
    return matrix


def _word_columns(rows: Sequence[Line], heading: Sequence[str], start: int) -> list[int]:
    """The columns of labels or remarks. A column of damaged numbers is not one."""
    numeric = {n for row in rows for n, value in enumerate(row.values) if value is not None}
    suspect = {n for row in rows for n, c in enumerate(row.cells) if could_be_number(c)}
    filled = {n for row in rows for n, cell in enumerate(row.cells) if cell}
    words = []
    for n in sorted(filled - numeric - suspect):
        title = heading[n] if heading else ""
        if part_of(title) or (n > start and re.search(r"\d", title)):
            continue
        if n == start:
            # Alone, a row's first cell may as well be a number gone wrong.
            if len(rows) > 1 or heading or axis_of_label(rows[0].cell(n)):
                words.append(n)
        elif title and axis_of_label(title) != ANTENNAS:
            words.append(n)
    return words if numeric else []


def _counts_up(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(first + n) for n in range(len(cells))] for first in (0, 1))


def _mostly_fractions(cells: Sequence[str]) -> bool:
    return 2 * sum(bool(_INTEGER.fullmatch(cell.lstrip("+-"))) for cell in cells) < len(cells)


def _numbered_heading(rows: Sequence[Line]) -> list[str]:
    """The first row's cells, if they are 0, 1, 2, ..., as pandas heads its columns."""
    first = rows[0]
    if len(rows) < 2 or not _mostly_fractions(rows[1].filled[-1:] + rows[-1].filled[1:]):
        return []
    start = rows[1].cells.index(rows[1].filled[0])
    numbers = [cell for cell in first.cells[start + 1 :] if cell]
    if first.values[start : start + 1] == [None]:
        return first.cells if numbers and _counts_up(numbers) else []
    if len(first.filled) < 2 or not _counts_up(first.filled):
        return []
    if first.filled[0] == "0" and len(first.filled) > 2:
        return [""] * (len(rows[1].filled) - len(first.filled)) + first.cells
    if (len(rows) > 2 and not any(map(_INTEGER.fullmatch, rows[1].filled))) or len(numbers) > 1:
        raise InputError(
            f"line {first.number} may be the columns' numbers or part of the channel; "
            "remove it, or write its entries as 1.0, 2.0 and so on"
        )
    return []


def _heading(above: Sequence[Line], start: int, end: int) -> list[str]:
    """The nearest line above that has a cell for each column, but perhaps the first."""

    def telling(cells: Sequence[str]) -> bool:
        return 2 * sum(bool(part_of(c) or axis_of_label(c) or part_named(c)) for c in cells) > len(
            cells
        )

    fitting = []
    for line in reversed(above[-4:]):
        cells = line.cells
        if start == 0 and len(cells) == end - 1 > 1 and all(cells):
            if not (common_axis(cells) or all(map(part_of, cells))):
                continue
            cells = ["", *cells]
        if len(cells) < end or not all(cells[start + 1 : end]) or not any(cells[start:end]):
            continue
        beyond = [cell for cell in cells[end:] if cell]
        if beyond and line.comment is None and telling(line.filled) and telling(beyond):
            raise line.error(cells.index(beyond[0], end), "heads a column that is empty")
        if telling(cells[start:end]) and (line.comment is None or not beyond):
            return cells
        # A comment that says nothing of the channel is prose that happens to fit.
        if not beyond and (line.comment is None or not cells[start]):
            fitting.append(cells)
    return fitting[0] if fitting else []


def _values(rows: Sequence[Line], columns: Sequence[int]) -> Array:
    widths = Counter(len(row.filled) for row in rows)
    marks: dict[str, tuple[Line, int]] = {}
    grouped = True
    for row in rows:
        for column in columns:
            if not row.cell(column):
                if len(widths) > 1 and not any(row.cells[column:]):
                    raise _ragged(rows)
                raise row.error(column, "")
            value, cell = row.values[column], row.cells[column]
            if value is None:
                raise row.error(column, "is not a number")
            if not (math.isfinite(value.real) and math.isfinite(value.imag)):
                raise row.error(column, "is not finite")
            for mark in text_cells.decimal_marks(cell):
                marks.setdefault(mark, (row, column))
                grouped = grouped and (mark == "." or bool(_GROUPED.fullmatch(cell)))
    if "," in marks and ("." in marks or grouped):
        row, column = marks[","]
        doubt = "other numbers have points" if "." in marks else "it may mark thousands"
        raise row.error(column, f"has a comma, and {doubt}; use decimal points throughout")
    return np.array([[row.values[column] for column in columns] for row in rows])


def _ragged(rows: Sequence[Line]) -> InputError:
    usual = Counter(len(row.filled) for row in rows).most_common(1)[0][0]
    odd = next(row for row in rows if len(row.filled) != usual)
    other = next(row for row in rows if len(row.filled) == usual)
    return InputError(
        f"line {odd.number} has {len(odd.filled)} cells, but line {other.number} has {usual}"
    )


def part_of(title: str) -> str:
    found = [name for name, word in zip(("re", "im"), PARTS, strict=True) if word.search(title)]
    return found[0] if len(found) == 1 else ""


def common_axis(titles: Sequence[str]) -> str:
    axes = set(map(axis_of_label, titles))
    return axes.pop() if len(axes) == 1 else ""
