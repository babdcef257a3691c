"""Lines of text as cells, and cells as numbers, however a program or a locale spells them."""

import csv
import re
from collections.abc import Sequence

from dfrc.core.errors import InputError

#: The delimiter that stands for any run of spaces and tabs.
SPACES = " "

_MAX_NUMBER_CHARACTERS = 150
_UNSIGNED = r"(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?|nan)"
_IMAGINARY = rf"(?:({_UNSIGNED}) ?\*? ?(?:1?(?<=\*1)[ij]|im|[ij])|[ij]\*?({_UNSIGNED}))"
_FLAGS = re.ASCII | re.IGNORECASE
_REAL = re.compile(rf"[+-]?{_UNSIGNED}", _FLAGS)
# 1+2i, 1 - 2j, 1+-2i, 1+j2, 1+2*i, 1+2im, 2i; and a spreadsheet's 1+i.
_COMPLEX = re.compile(
    rf"(?:([+-]?{_UNSIGNED}) *(?=[+-]))?(\+ *-|[+-]?) *(?:{_IMAGINARY}|(?<=[+ -])[ij])", _FLAGS
)
# Octave, C++ and Fortran write (1.5,-2).
_TUPLE = re.compile(r"\( *([^\s,()]+) *, *([^\s,()]+) *\)")
_TUPLE_LINE = re.compile(r"\([^\s,()]{1,60} ?, ?[^\s,()]{1,60}\)")
_WORD = re.compile(r'"[^"]{0,200}"|\([^()]{0,200}\)|\S+')
_LONE_SIGN = re.compile(r" ([+-]) ")
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011", "-")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff", "")
)
_DECIMAL = str.maketrans(",dD", ".ee")


def plain(text: str) -> str:
    """Without a word processor's minus signs and spaces."""
    return text if text.isascii() else text.translate(_PLAIN)


def is_real(cell: str) -> bool:
    return len(cell) <= _MAX_NUMBER_CHARACTERS and _REAL.fullmatch(cell) is not None


def parse_number(cell: str) -> float | complex | None:
    """A float for a real number, a complex for one with an imaginary part, or else None."""
    if len(cell) > _MAX_NUMBER_CHARACTERS:
        return None
    if cell.startswith("(") and cell.endswith(")"):
        if (pair := _TUPLE.fullmatch(cell)) and is_real(pair[1]) and is_real(pair[2]):
            return complex(_float(pair[1]), _float(pair[2]))
        cell = cell[1:-1].strip()
        # An accountant's (1.5) is negative.
        if is_real(cell):
            return None
    if is_real(cell):
        return _float(cell)
    if not (match := _COMPLEX.fullmatch(cell)):
        return None
    real, sign, before, after = match.groups()
    if after and not sign and "." not in after and "," not in after:
        return None  # I1 and j2 are headings.
    imag = _float(before or after or "1")
    return complex(_float(real or "0"), -imag if "-" in sign else imag)


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return float(text.translate(_DECIMAL))


def decimal_marks(cell: str) -> str:
    """The points and commas in a number, less the comma that parts a (real,imag) pair."""
    marks = "." * ("." in cell)
    return marks + "," if "," in cell and not _TUPLE.fullmatch(cell) else marks


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells, unquoted and trimmed."""
    if delimiter != ";":
        line = line.rstrip(" ").removesuffix(";")  # The end of a row in MATLAB.
    if delimiter == SPACES:
        cells = _WORD.findall(_LONE_SIGN.sub(r"\1", " ".join(line.split())))
        return [cell.strip('"') for cell in cells]
    if delimiter == "," and "(" in line and '"' not in line:
        line = _TUPLE_LINE.sub(r'"\g<0>"', line) if line.lstrip().startswith("(") else line
    if '"' not in line:
        cells = line.split(delimiter)
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"it is not a table: {error}") from error
    return list(map(unguarded, cells))


def unguarded(cell: str) -> str:
    """A spreadsheet keeps '-1+2i and ="-1+2i" from being taken for formulas."""
    return cell.strip().removeprefix("=").strip("'\"")


def find_delimiter(lines: Sequence[str]) -> str:
    """The delimiter under which most of a sample of the text is numbers."""
    sample = [line[:1000] for line in lines[:: len(lines) // 100 + 1]]

    def score(delimiter: str, lines: Sequence[str]) -> int:
        cells = (cell for line in lines for cell in split(line, delimiter))
        return sum(sum(map(str.isdigit, c)) for c in cells if parse_number(c) is not None)

    scores = {
        mark: score(mark, [line for line in sample if mark in line.strip().rstrip(";")])
        for mark in ";\t|,"
    }
    spaces, unsplit = score(SPACES, sample), score(";", sample)
    best = max(*scores.values(), spaces, unsplit)
    # These never occur in a number, so they win even where spaces would find the 1 in "user 1".
    mark = max(";\t|", key=scores.__getitem__)
    if 2 * scores[mark] > best:
        return mark
    return "," if scores[","] == best else SPACES if spaces == best else ";"
