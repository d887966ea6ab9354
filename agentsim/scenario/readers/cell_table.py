"""A table whose cells are text: a delimited file or a worksheet."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from agentsim.errors import InputError
from agentsim.scenario.readers.cells import FLAGS, MISSING_NUMBER, NumberReader, is_number, name_key
from agentsim.scenario.readers.delimited import Row, is_comment
from agentsim.scenario.readers.header import find_header
from agentsim.scenario.readers.messages import counted, listing, quoted
from agentsim.scenario.readers.options import TableOptions
from agentsim.scenario.readers.table import Values, place, require_few_numbers

_PANDAS_PLACEHOLDER = re.compile(r"Unnamed: \d+(\.\d+)?")
_SUMMARY_WORDS = {"total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt"}


class CellTable:
    """Rows are converted as they are split, so that a large file's cells are never all in memory."""

    marked_target: str | None = None

    def __init__(
        self, rows: Iterator[Row], source: str, delimiter: str | None, options: TableOptions, notes: list[str]
    ) -> None:
        self.source = source
        self.row_word = "line" if delimiter else "row"
        names, self._has_header, self._rows = find_header(rows, source, options, notes)
        self.names = ["" if _PANDAS_PLACEHOLDER.fullmatch(name) else name for name in names]
        self._options, self._notes = options, notes
        self._numbers = NumberReader("problem", options.decimal, delimiter)
        self._flag_counts: Counter[int] = Counter()
        self._first_flags: dict[int, Row] = {}

    def read(self, numeric: Sequence[int], labelled: Sequence[int], drop_incomplete: bool) -> Values:
        unnamed = [
            column
            for column, name in enumerate(self.names)
            if not name and column not in (*numeric, *labelled) and self._options.columns is None
        ]
        texts: dict[int, list[str]] = {column: [] for column in (*labelled, *unnamed)}
        values, lines = array("d"), array("q")
        row = None
        for row in self._full_rows(drop_incomplete):
            cells = row.cells
            numbers = self._numbers.plain_row([cells[column] for column in numeric])
            values.extend(numbers or [self._number(row, column) for column in numeric])
            for column, seen in texts.items():
                seen.append(cells[column].strip())
            lines.append(row.line)
            if len(lines) % 1000 == 0:
                require_few_numbers(len(values), self.source)
        if row is None:
            raise InputError(f"{self.source} has no rows of data below its header.")
        table = np.frombuffer(values).reshape(len(lines), len(numeric))
        self._numbers.finish(self._notes)
        self._check_flags(table, numeric)
        self._refuse_summary(row, [*numeric, *labelled])
        for column in unnamed:
            self._check_unnamed(column, texts[column], lines)
        return Values(table, [texts[column] for column in labelled], np.array(lines))

    def _full_rows(self, drop_incomplete: bool) -> Iterator[Row]:
        width = len(self.names)
        needed = max((column + 1 for column, name in enumerate(self.names) if name), default=0)
        remarks = []
        for row in self._rows:
            count = len(row.cells)
            if "#" in row.cells[0] and is_comment(row.cells[0]):
                remarks.append(row.line)
            elif count == width:
                yield row
            elif any(map(str.strip, row.cells[width:])):
                fix = "Quote cells that hold the delimiter, or set problem.delimiter or problem.skip_rows"
                raise self._wrong_width(row, needed, fix)
            elif count >= needed or self.row_word == "row":  # a worksheet omits empty cells at the end
                yield Row(row.line, row.cells + [""] * (width - count))
            elif drop_incomplete:
                yield Row(row.line, [""] * width)  # any cell may be the absent one, so none is trusted
            else:
                fix = f"Fill it, or set problem.drop_incomplete = true or problem.skip_lines = [{row.line}]"
                raise self._wrong_width(row, needed, fix)
        if remarks:
            self._notes.append(f"{self.source}: skipped remarks that begin with # (line {listing(remarks)}).")

    def _wrong_width(self, row: Row, needed: int, fix: str) -> InputError:
        return InputError(
            f"{self.source}, {self.row_word} {row.line}, column {min(len(row.cells), needed) + 1}: the row "
            f"has {counted(len(row.cells), 'cell')}, but the table has {counted(needed, 'column')}. {fix}."
        )

    def _number(self, row: Row, column: int) -> float:
        cell = row.cells[column].strip()
        if cell.casefold() in MISSING_NUMBER:
            return math.nan
        if cell.casefold() in FLAGS:
            self._flag_counts[column] += 1
            self._first_flags.setdefault(column, row)
            return FLAGS[cell.casefold()]
        number = self._numbers.number(cell, place(self, row.line, column))
        if number is None:
            raise self._not_a_number(row, column)
        return number

    def _not_a_number(self, row: Row, column: int) -> InputError:
        skip = f"leave the {self.row_word} out with problem.skip_lines = [{row.line}]"
        if any(map(is_number, row.cells)):
            ignore = f'problem.ignore = ["{self.names[column]}"]'
            fix = f"Correct it, or if the column is no feature or target, leave it out with {ignore}."
        else:
            fix = f"If it is the header, set problem.skip_rows = {row.line - 1}; otherwise {skip}."
        cell = quoted(row.cells[column].strip())
        return InputError(f"{place(self, row.line, column)}: {cell} is not a number. {fix}")

    def _check_flags(self, table: np.ndarray, numeric: Sequence[int]) -> None:
        """Yes and no are numbers only in a column that holds nothing else."""
        for column, count in self._flag_counts.items():
            if count < np.count_nonzero(~np.isnan(table[:, numeric.index(column)])):
                raise self._not_a_number(self._first_flags[column], column)
        if self._flag_counts:
            names = listing(quoted(self.names[column]) for column in self._flag_counts)
            self._notes.append(f"{self.source}: in {names}, yes and true count as 1, no and false as 0.")

    def _refuse_summary(self, last: Row, used: Sequence[int]) -> None:
        """A row of totals would pass for data when its caption is in a column that is left out."""
        caption = next((cell for cell in last.cells if cell.strip()), "")
        if name_key(caption).rstrip(":") in _SUMMARY_WORDS and last.cells.index(caption) not in used:
            raise InputError(
                f"{self.source}, {self.row_word} {last.line}: {quoted(caption)} marks a summary, not data. "
                f"Leave it out with problem.skip_lines = [{last.line}], or rename it."
            )

    def _check_unnamed(self, column: int, cells: list[str], lines: Sequence[int]) -> None:
        filled = [cell for cell in cells if cell]
        if not filled or column + 1 in (self._options.ignore or ()):
            return
        is_whole = all(cell.isdecimal() for cell in filled)
        # Frames that were joined keep their own row numbers, so these can start again.
        restarts = is_whole and filled[:3] in (["0", "1", "2"], ["1", "2", "3"])
        is_index = restarts or (len(set(filled)) == len(filled) and (is_whole or not any(map(is_number, filled))))
        if self._has_header and is_index and not any(self.names[:column]):
            self._notes.append(f"{self.source}: left out column {column + 1}, an index with no name.")
            return
        raise InputError(
            f"{place(self, lines[cells.index(filled[0])], column)}: {quoted(filled[0])} is in a column "
            f"with no name. Name the column, or leave it out with problem.ignore = [{column + 1}]."
        )
