"""Reading the rows of an Excel worksheet."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from agentsim import limits
from agentsim.errors import InputError, suggestion
from agentsim.files.cells import is_number, name_key
from agentsim.files.delimited import Row, is_skipped
from agentsim.files.messages import listing, quoted, reading
from agentsim.files.options import TableOptions
from agentsim.limits import require_few_numbers


def read_sheet(path: Path, options: TableOptions, notes: list[str]) -> list[Row]:
    """The rows that are not blank, as the text that a delimited file would hold."""
    import openpyxl  # slow to import, and most runs never need it

    with reading(path, "an .xlsx workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which carry no values
        with ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
        limits.require_within(size, limits.TABLE_BYTES, f"The unpacked size of {path}", "Save it as CSV.")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs store a range that is too small
        rows, count = [], 0
        for line, values in enumerate(_chosen_sheet(book.worksheets, path, options, notes).values, 1):
            count += len(values)
            require_few_numbers(count, path)
            cells = [_cell_text(value, options.decimal or ".") for value in values]
            if any(map(str.strip, cells)) and not is_skipped(line, options):
                rows.append(Row(line, cells))
    return rows


def _chosen_sheet(sheets: list[Any], path: Path, options: TableOptions, notes: list[str]) -> Any:
    if options.sheet is not None:
        for sheet in sorted(sheets, key=lambda sheet: sheet.title != options.sheet):
            if name_key(sheet.title) == name_key(options.sheet):
                return sheet
        hint = suggestion(str(options.sheet), [sheet.title for sheet in sheets])
        raise InputError(f"{path} has no sheet {quoted(options.sheet)} (problem.sheet). {hint}")
    filled = [sheet for sheet in sheets if any(_contents(sheet))]
    used = [sheet for sheet in filled if any(map(is_number, _contents(sheet)))] or filled
    if len(used) > 1:
        titles = listing(quoted(sheet.title) for sheet in used)
        raise InputError(f"{path} has several sheets with data: {titles}. Choose one with problem.sheet.")
    if len(filled) > 1:
        notes.append(f"{path}: read the sheet {quoted(used[0].title)}, the only one with numbers.")
    return (used or sheets)[0]


def _contents(sheet: Any) -> Iterator[str]:
    return (str(value) for row in sheet.values for value in row if value is not None)


def _cell_text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        # With the mark of the numbers typed as text, so that 1.234 is never taken for thousands.
        return repr(value).removesuffix(".0").replace(".", decimal)
    return "" if value is None else str(value)
