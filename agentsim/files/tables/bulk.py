"""Reading the plain rest of a delimited file in one call of numpy.loadtxt.

This never refuses or notes anything. It gives up on whatever the reader of single rows might treat in another way,
so a file has the same result with and without it.
"""

import csv
import re
from collections import defaultdict
from collections.abc import Collection
from itertools import count
from typing import NamedTuple

import numpy as np

from agentsim.files.delimited import DelimitedText, is_comment

_SWAPPED_MARKS = str.maketrans(".,", ",.")
_OTHER_SPACES = "\v\f\x1c\x1d\x1e\x1f"


class Block(NamedTuple):
    """Rows with a number for each cell. In a column of text, that is the cell's index in the column's `cells`."""

    numbers: np.ndarray
    cells: dict[int, list[str]]
    lines: np.ndarray

    def codes(self, column: int) -> np.ndarray:
        return self.numbers[:, column].astype(np.intp)

    def texts(self, column: int) -> list[str]:
        return np.array(self.cells[column], dtype=object)[self.codes(column)].tolist()


def read_block(text: DelimitedText, after: int, width: int, textual: Collection[int], mark: str) -> Block | None:
    """The rows below line `after`, if all cells outside the `textual` columns are finite numbers with this mark."""
    lines = text.lines[after:]
    while lines and not lines[-1]:
        lines.pop()
    if not lines or not _splits_alike(text, lines) or mark == text.delimiter:
        return None
    if mark == ",":
        lines = "\n".join(lines).translate(_SWAPPED_MARKS).split("\n")
    seen: dict[int, dict[str, int]] = {column: defaultdict(count().__next__) for column in textual}
    try:
        numbers = np.loadtxt(
            lines,
            delimiter=None if text.delimiter == " " else text.delimiter,
            comments=None,
            converters={column: codes.__getitem__ for column, codes in seen.items()},
            ndmin=2,
        )
    except ValueError:
        return None
    kept = np.arange(len(lines)) if len(numbers) == len(lines) else np.flatnonzero(list(map(bool, lines)))
    if numbers.shape != (len(kept), width) or not np.isfinite(numbers).all():
        return None
    cells = {}
    for column, codes in seen.items():
        written = [cell.translate(_SWAPPED_MARKS) for cell in codes] if mark == "," else list(codes)
        if (plain := _plain_cells(written, text.quote, is_first=column == 0)) is None:
            return None
        cells[column] = plain
    if len(cells) == width and all("" in each for each in cells.values()):  # a row may be blank
        return None
    return Block(numbers, cells, kept + after + 1)


def _splits_alike(text: DelimitedText, lines: list[str]) -> bool:
    """numpy splits at every kind of white space, and warns if it finds nothing else."""
    if text.delimiter != " ":
        return True
    joined = "".join(lines)
    return joined.isascii() and not joined.isspace() and not any(space in joined for space in _OTHER_SPACES)


def _plain_cells(cells: list[str], quote: str, is_first: bool) -> list[str] | None:
    """The cells without quotes and padding, or None if one may be a part of a quoted cell, or a remark."""
    joined = "\n".join(cells)
    if len(joined) > csv.field_size_limit() and max(map(len, cells)) > csv.field_size_limit():
        return None
    if quote in joined:
        whole = rf"(?: *{quote}[^{quote}\n]*+{quote}|(?! *{quote})[^\n]*+)"
        if not re.fullmatch(rf"(?:{whole}\n)*+", joined + "\n"):
            return None
        cells = [cell.lstrip(" ")[1:-1] if cell.lstrip(" ").startswith(quote) else cell for cell in cells]
    if is_first and "#" in joined and any(map(is_comment, cells)):
        return None
    return list(map(str.strip, cells))
