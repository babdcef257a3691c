"""Excel workbooks, through openpyxl. A sheet is read as the same table in a CSV file would be."""

import zipfile
from collections.abc import Iterator
from typing import IO, Any

from openpyxl import load_workbook

from dfrc.core.errors import InputError, TooLargeError, brief
from dfrc.files.channels.text import cells, columns, tables
from dfrc.files.channels.variable import Reading, Variable, check_tree

#: Unpacked: one sheet, or what all sheets share, such as their text and styles.
MAX_PART_BYTES = 16 << 20


def variables(file: IO[bytes], reading: Reading) -> Iterator[Variable]:
    sizes = {part.filename: part.file_size for part in zipfile.ZipFile(file).infolist()}
    for name, size in sizes.items():
        is_sheet = name.startswith("xl/worksheets/")
        is_loaded = name.endswith((".xml", ".rels")) and "/pivot" not in name and "calc" not in name
        if is_loaded and not (is_sheet and reading.variable):
            _check_size(size, "; name another sheet with --variable" * is_sheet)
    # The second has the formulas, of which the first has only the stored results.
    book, written = (
        load_workbook(file, read_only=True, data_only=results, keep_links=False)
        for results in (True, False)
    )
    sheets = [sheet for sheet in book.worksheets if reading.needs(sheet.title)]
    check_tree(len(sheets))
    for sheet in sheets:
        try:
            _check_size(sizes.get(sheet._worksheet_path, 0))
            lines = list(_lines(sheet, written[sheet.title]))
            yield from columns.table_variables(lines, reading.columns, sheet.title)
        except InputError as error:
            yield Variable.refused(sheet.title, error)


def _check_size(size: int, advice: str = "") -> None:
    if size > MAX_PART_BYTES:
        raise TooLargeError(
            f"a part of it unpacks to {size} bytes, and the limit for a workbook is "
            f"{MAX_PART_BYTES}{advice}"
        )


def _lines(sheet: Any, written: Any) -> Iterator[tables.Line]:
    # The size that a sheet states may be too small, and would hide the rest.
    sheet.reset_dimensions()
    written.reset_dimensions()
    count = 0
    for number, (row, formulas) in enumerate(zip(sheet.values, written.values, strict=True), 1):
        count += len(row)
        tables.check_size(0, count)
        texts = ["" if value is None else cells.plain(str(value)).strip() for value in row]
        for column, (value, formula) in enumerate(zip(row, formulas, strict=True)):
            if value is None and formula:
                raise InputError(
                    f"line {number}, column {column + 1}: the formula {brief(formula)} has no "
                    "stored result; open the workbook in a spreadsheet program and save it"
                )
        if line := tables.line_of(number, [cells.unguarded(text) for text in texts]):
            yield line
