"""Excel workbooks, through openpyxl. A sheet is read as the same table in a CSV file would be."""

import re
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from openpyxl.reader.excel import ExcelReader

from dfrc.core.errors import InputError, TooLargeError, brief
from dfrc.files.channels.text import cells, columns, tables
from dfrc.files.channels.variable import Reading, Variable, check_tree

#: Unpacked: one sheet, or what all sheets share, such as their text and styles.
MAX_PART_BYTES = 16 << 20

_NEVER_LOADED = re.compile("/pivot|/calcChain")


def variables(file: IO[bytes], reading: Reading) -> Iterator[Variable]:
    sizes = {part.filename: part.file_size for part in zipfile.ZipFile(file).infolist()}
    for name, size in sizes.items():
        is_sheet = name.startswith("xl/worksheets/")
        is_loaded = name.endswith((".xml", ".rels")) and not _NEVER_LOADED.search(name)
        if is_loaded and not (is_sheet and reading.variable):
            _check_size(size, "; name another sheet with --variable" * is_sheet)
    # One has the formulas' stored results, and the other the formulas.
    results, written = (_load(file, sizes, data_only) for data_only in (True, False))
    parts = {
        sheet.name: link.target
        for sheet, link in results.parser.find_sheets()
        if reading.needs(sheet.name) and link.Type.endswith("/worksheet")
    }
    check_tree(len(parts))
    for name, part in parts.items():
        try:
            _check_size(sizes[part])
            lines = list(_lines(results.wb[name], written.wb[name]))
            yield from columns.table_variables(lines, reading.columns, name)
        except InputError as error:
            yield Variable.refused(name, error)


def _load(file: IO[bytes], sizes: dict[str, int], data_only: bool) -> Any:
    """As `load_workbook`, less the large sheets, which it may parse whole to find their size."""
    reader = ExcelReader(file, read_only=True, data_only=data_only, keep_links=False)
    reader.valid_files = [name for name, size in sizes.items() if size <= MAX_PART_BYTES]
    reader.read()
    return reader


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
