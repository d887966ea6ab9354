"""Reading LIBSVM text: on each line a label, then index:value for the features that are not zero."""

import re
from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agentsim import limits
from agentsim.errors import InputError
from agentsim.scenario.readers.messages import quoted
from agentsim.scenario.readers.table import ArrayTable, require_few_numbers

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_LABEL = re.compile(_NUMBER, re.ASCII)
_PAIR = re.compile(rf"(\d{{1,18}}):({_NUMBER})", re.ASCII)
_ONLY_PAIRS = re.compile(r"[^\s,;:]+(?:\s+(?:\d+|qid):[^\s,;:]+)*")


class _Entries(NamedTuple):
    lines: np.ndarray
    labels: np.ndarray
    rows: np.ndarray
    indices: np.ndarray
    values: np.ndarray


def looks_like_libsvm(text: str) -> bool:
    """Whether the text starts as LIBSVM does. A table with a column of times has a header or more cells."""
    lines = [line.partition("#")[0].strip() for line in text[:100_000].split("\n")[:50]]
    starts = [" ".join(line.split()[:3]) for line in lines if line]
    paired = [index for index, start in enumerate(starts) if ":" in start]
    return bool(paired) and all(_ONLY_PAIRS.fullmatch(start) for start in starts[: paired[0] + 1])


def read_libsvm(files: Sequence[tuple[str, str]], notes: list[str]) -> list[ArrayTable]:
    """A table for each (name, text), all with the same columns, since a file omits those that are zero."""
    parsed = [_parse(source, text) for source, text in files]
    first = min(int(entries.indices.min(initial=1)) for entries in parsed)
    last = max(int(entries.indices.max(initial=0)) for entries in parsed)
    require_few_numbers(sum(len(entries.lines) for entries in parsed) * (last - first + 1), files[0][0])
    if first == 0:
        notes.append(f"{files[0][0]}: the features are numbered from 0.")
    names = ["label", *(f"x{index}" for index in range(first, last + 1))]
    tables = []
    for (source, _), entries in zip(files, parsed, strict=True):
        columns = np.zeros((last - first + 1, len(entries.lines)))
        columns[entries.indices - first, entries.rows] = entries.values
        tables.append(ArrayTable(source, names, [entries.labels, *columns], "label", "line", entries.lines))
    return tables


def _parse(source: str, text: str) -> _Entries:
    lines, rows, indices = array("q"), array("q"), array("q")
    labels, values = array("d"), array("d")
    for line, content in enumerate(text.split("\n"), 1):
        if not (cells := content.partition("#")[0].split()):
            continue
        if not _LABEL.fullmatch(cells[0]):
            raise _not_libsvm(source, line, 1, cells[0], "a numeric label")
        pairs = {}
        for column, cell in enumerate(cells[1:], 2):
            pair = _PAIR.fullmatch(cell)
            if not pair or int(pair[1]) in pairs:
                raise _not_libsvm(source, line, column, cell, "a new index" if pair else "index:value")
            pairs[int(pair[1])] = float(pair[2])
        what = f"{source}, line {line}: the largest feature index"
        limits.require_within(max(pairs, default=0), limits.SPARSE_FEATURES, what, "Use fewer features.")
        rows.extend([len(lines)] * len(pairs))
        indices.extend(pairs)
        values.extend(pairs.values())
        lines.append(line)
        labels.append(float(cells[0]))
    if not lines:
        raise InputError(f"{source} holds no rows.")
    return _Entries(*map(np.array, (lines, labels, rows, indices, values)))


def _not_libsvm(source: str, line: int, column: int, cell: str, expected: str) -> InputError:
    return InputError(
        f"{source}, line {line}, column {column}: LIBSVM has {expected} here, not {quoted(cell)}. "
        'Correct it, or set problem.format = "csv" if the file is a table.'
    )
