"""Find the tables of numbers in a text, among its titles, comments and empty rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from dfrc.core.errors import InputError, TooLargeError, brief
from dfrc.files.channels.text import cells as text_cells

MAX_LINES = 100_000
MAX_CELLS = 500_000

_MISSING = re.compile(r"#[A-Z/0]+[!?]|#(N/?[AV]|##+)|n/?a|n\.a\.|null|none|missing|Err:\d+", re.I)
# A spreadsheet's #N/A, #VALUE! or ####, which only looks like a comment.
_FAILED_CELL = re.compile(r"\s*(#[A-Z/0]+[!?]|#N/?[AV]\b|###+[,;\t][^,;\t])")
_COMMENT = re.compile(r"\s*(?:#+|%+|//)")
# Comments that begin another matrix. Octave's own files name each one.
_NEW_MATRIX = re.compile(r"name: |(new )?slice|(real|imag|imaginary|subcarrier)\b", re.I)
_STARTS_AS_NUMBER = re.compile(r"[\[(]* ?[+-]?[.,]?\d")
_OPEN_MATRIX = re.compile(r"\[ ?[+-]?\.?\d")
_SCREEN_COPY = re.compile(r"^ *(Columns? \d+( (through|and) \d+)?:?|[\d.]+e[+-]\d+ +\*) *$", re.M)
_DECLARED_DELIMITER = re.compile(r'"?sep=([;,\t|])"?[;,\t]*')


@dataclass(slots=True)
class Line:
    number: int
    cells: list[str]
    values: list[float | complex | None]
    #: Its text, if it is a comment.
    comment: str | None = None

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def error(self, column: int, what: str) -> InputError:
        cell = self.cell(column)
        cause = f"{brief(cell)} {what}" if cell else "the cell is empty or missing"
        return InputError(f"line {self.number}, column {column + 1}: {cause}")


@dataclass
class Table:
    #: The titles, headings and comments before it.
    above: list[Line] = field(default_factory=list)
    rows: list[Line] = field(default_factory=list)


def find_tables(lines: Sequence[Line]) -> tuple[list[Table], list[int]]:
    """The tables, and the numbers of the lines that are text."""
    shapes = Counter(_shape(line) for line in lines if line.comment is None)
    del shapes[None]
    shape = max(filter(None, shapes), key=lambda s: (shapes[s] * s[0], s), default=(0, False))
    patterns = Counter(_pattern(line) for line in lines if line.comment is None)
    usual = max(patterns, key=lambda pattern: patterns[pattern] * len(pattern), default=())
    tables, skipped = [Table()], []
    for line in lines:
        table = tables[-1]
        if line.comment is None and (_is_data(line, *shape) or _pattern(line) == usual != ()):
            table.rows.append(line)
            continue
        if line.comment is None:
            skipped.append(line.number)
        if not table.rows:
            table.above.append(line)
        elif line.comment is not None:
            if _NEW_MATRIX.match(line.comment):
                tables.append(Table([line]))
        elif all(line.cells != heading.cells for heading in table.above[-3:]):
            tables.append(Table([line]))
    for line in tables[-1].above if len(tables) > 1 and not tables[-1].rows else ():
        if line.comment is None and len(line.filled) == shape[0]:
            raise line.error(line.cells.index(line.filled[-1]), "is not a number")
    return [table for table in tables if table.rows], skipped


def check_size(lines: int, cells: int) -> None:
    for count, most, what in ((lines, MAX_LINES, "lines"), (cells, MAX_CELLS, "cells")):
        if count > most:
            raise TooLargeError(f"it has more than the limit of {most} {what}; save it as .npy")


def line_of(number: int, cells: list[str]) -> Line | None:
    """A row of a spreadsheet, unless it is empty."""
    values = list(map(text_cells.parse_number, cells))
    if cells and values.count(None) == len(values) and (comment := _comment(cells[0])):
        return Line(number, [comment, *cells[1:]], [], comment)
    return Line(number, cells, values) if any(cells) else None


def lines_of(text: str) -> list[Line]:
    text = text_cells.plain(text)
    check_size(text.count("\n"), 0)
    if match := _SCREEN_COPY.search(text):
        raise InputError(
            f"{brief(match[0].strip())} shows that it was copied from MATLAB's screen, which "
            "wraps, scales and rounds; save it with writematrix or save"
        )
    numbered = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    if numbered and (declared := _DECLARED_DELIMITER.fullmatch(numbered[0][1])):
        delimiter, numbered = declared[1], numbered[1:]
    else:
        delimiter = text_cells.find_delimiter([s for _, s in numbered if _comment(s) is None])
    return list(_parse(numbered, delimiter))


def _comment(line: str) -> str | None:
    match = None if _FAILED_CELL.match(line) else _COMMENT.match(line)
    return line[match.end() :].strip() if match else None


def _parse(numbered: Sequence[tuple[int, str]], delimiter: str) -> Iterator[Line]:
    count = 0
    # Counted before any is made.
    marks = " \t" if delimiter == text_cells.SPACES else delimiter
    for _, line in numbered:
        squeezed = re.sub(r"\s+", " ", line) if delimiter == text_cells.SPACES else line
        count += 1 + sum(map(squeezed.count, marks))
    check_size(0, count)
    for number, line in numbered:
        if (comment := _comment(line)) is not None:
            # It may be a row of headings, as NumPy writes them.
            yield Line(number, text_cells.split(comment, delimiter), [], comment)
            continue
        cells = text_cells.split(re.split(r"\s[#%]\s", line, maxsplit=1)[0], delimiter)
        if any(cells):
            yield Line(number, cells, [text_cells.parse_number(cell) for cell in cells])


def _shape(line: Line) -> tuple[int, bool] | None:
    """Of a line that is numbers, perhaps after a label: its filled cells, and if it has one."""
    found = [value is not None for cell, value in zip(line.cells, line.values, strict=True) if cell]
    return (len(found), not found[0]) if any(found) and all(found[1:]) else None


def _pattern(line: Line) -> tuple[int, ...]:
    """The columns in which it has numbers."""
    return tuple(n for n, value in enumerate(line.values) if value is not None)


def could_be_number(cell: str) -> bool:
    """Whether a cell that is not a number looks like one that is damaged or missing."""
    return bool(_MISSING.fullmatch(cell) or _STARTS_AS_NUMBER.match(cell))


def _is_data(line: Line, width: int, labelled: bool) -> bool:
    """Whether it is a row, even a damaged one: to skip that as a title would lose a user."""
    filled = line.filled
    numbers = sum(value is not None for value in line.values)
    others = [c for c, value in zip(line.cells, line.values, strict=True) if c and value is None]
    words = sum(cell[0].isalpha() and not _MISSING.fullmatch(cell) for cell in others)
    if any(isinstance(value, complex) for value in line.values):
        # 4i may be a room; a row has more than that.
        return numbers > 1 or words < 2
    if any(_OPEN_MATRIX.match(cell) for cell in others):
        return True
    if not numbers:
        damaged = list(filter(could_be_number, filled))
        headings = all(re.search("[a-z]{2}", cell, re.I) and cell[0].isdigit() for cell in damaged)
        return len(filled) == width and len(damaged) >= max(width - labelled, 1) and not headings
    if words > max(numbers, 1) or (words == numbers > 1 and len(filled) != width):
        return False
    # A line such as "Carrier (GHz);2,4".
    setting = filled[0] in others and numbers <= 2 and len(filled) != width
    return not (setting and (not labelled or len(others) > 1 or len(filled) == 2 < width - 1))
