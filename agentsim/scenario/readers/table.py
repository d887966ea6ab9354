"""What every format of data is turned into: named columns, read as numbers or as labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from agentsim import limits
from agentsim.errors import InputError
from agentsim.scenario.readers.messages import quoted


class Values(NamedTuple):
    """Chosen columns. A missing number is NaN, and a missing label is empty."""

    numbers: np.ndarray
    labels: list[list[str]]
    lines: np.ndarray


class Table(Protocol):
    """A file whose columns are known, but not yet read."""

    source: str
    names: list[str]
    marked_target: str | None
    row_word: str

    def read(self, numeric: Sequence[int], labelled: Sequence[int], drop_incomplete: bool) -> Values:
        """The columns at these positions. Can be called once."""


def place(table: Table, line: int, column: int) -> str:
    """Where a cell is, for a message."""
    name = f" ({quoted(table.names[column])})" if table.names[column] else ""
    return f"{table.source}, {table.row_word} {line}, column {column + 1}{name}"


def require_few_numbers(count: int, source: object) -> None:
    """Refuse more numbers than fit the limit on data."""
    limits.require_within(count, limits.DATA_NUMBERS, f"The count of numbers in {source}", "Use less data.")


@dataclass
class ArrayTable:
    """A table that is in memory already, as a vector for each column."""

    source: str
    names: list[str]
    vectors: list[np.ndarray]
    marked_target: str | None = None
    row_word: str = "row"
    lines: np.ndarray | None = None

    def read(self, numeric: Sequence[int], labelled: Sequence[int], drop_incomplete: bool) -> Values:
        count = len(self.vectors[0])
        numbers = np.empty((count, len(numeric)))
        for position, column in enumerate(numeric):
            if self.vectors[column].dtype.kind not in "biuf":
                raise InputError(
                    f"{self.source}: column {quoted(self.names[column])} holds {self.vectors[column].dtype} "
                    "values, not real numbers. Leave it out with problem.ignore."
                )
            numbers[:, position] = self.vectors[column]
        labels = [[_label(value) for value in self.vectors[column].tolist()] for column in labelled]
        return Values(numbers, labels, np.arange(1, count + 1) if self.lines is None else self.lines)


def _label(value: object) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else repr(value).removesuffix(".0")
    return (value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)).strip()
