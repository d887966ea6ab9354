"""Reading a data set from one table, or from one table for each agent."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from agentsim.errors import InputError
from agentsim.scenario.readers.cells import MISSING, name_key
from agentsim.scenario.readers.columns import Roles, assign_roles, in_order_of
from agentsim.scenario.readers.labels import binary_target, group_numbers
from agentsim.scenario.readers.messages import counted, listing, quoted, refuse_options
from agentsim.scenario.readers.options import TableOptions
from agentsim.scenario.readers.table import Table, place, require_few_numbers
from agentsim.scenario.readers.table_formats import open_tables

TargetKind = Literal["real", "binary", "count", "none"]
_INDEX_NAMES = {"id", "index", "idx", "row", "no", "no.", "nr", "#", "rownames", "column1"}


@dataclass(frozen=True)
class Dataset:
    """Finite float64 features, a row each. `notes` says what was inferred or left out."""

    features: np.ndarray | csr_array
    target: np.ndarray | None
    names: list[str]
    groups: np.ndarray | None
    notes: list[str]
    weights: np.ndarray | None = None
    """A factor on each row's loss: none is negative, and not all are zero."""
    offset: np.ndarray | None = None
    """What each row adds to z: the offset column plus the logarithm of the exposure."""
    sources: list[str] | None = None
    """For each feature, the name of the table's column that it came from."""


class _Part(NamedTuple):
    """One table's complete rows. A numeric target is the last column of `numbers`."""

    numbers: np.ndarray
    labels: dict[int, list[str]]
    lines: np.ndarray
    table: Table
    roles: Roles


def read_dataset(sources: Sequence[str], options: TableOptions, target_kind: TargetKind) -> Dataset:
    """Read files, whose columns are matched by name, or a data set that scikit-learn ships."""
    if not sources:
        raise InputError("problem.data is empty. Name at least one file.")
    if len(sources) > 1:
        refuse_options(options, "problem", ["split_by"], sources[0], "data with one file for each agent")
    if target_kind != "binary":
        refuse_options(options, "problem", ["positive"], sources[0], "a problem without two labels")
    if target_kind == "none":
        refuse_options(options, "problem", ["target"], sources[0], "a problem that predicts nothing")
    notes: list[str] = []
    names: list[str] = []
    parts: list[_Part] = []
    count = 0
    for table in open_tables(sources, options, notes):
        roles = assign_roles(table, options, target_kind != "none", notes)
        if parts and _target_name(table, roles) != _target_name(parts[0].table, parts[0].roles):
            raise InputError(f"{table.source} and {sources[0]} have different targets. Name problem.target.")
        names = names or [table.names[column] for column in roles.features]
        roles = roles._replace(features=in_order_of(names, sources[0], table, roles.features))
        parts.append(_read_part(table, roles, target_kind, options.drop_incomplete, notes))
        count += parts[-1].numbers.size
        require_few_numbers(count, "problem.data")
    features = np.concatenate([part.numbers[:, : len(names)] for part in parts])
    _note_suspects(features, names, notes)
    target = None
    if target_kind == "binary":
        target = _binary_target(parts, options, notes)
    elif target_kind != "none":
        target = np.concatenate([part.numbers[:, -1] for part in parts])
    return Dataset(np.ascontiguousarray(features), target, names, _groups(parts, notes), notes)


def _target_name(table: Table, roles: Roles) -> str | None:
    return None if roles.target is None else name_key(table.names[roles.target])


def _read_part(table: Table, roles: Roles, kind: TargetKind, drop_incomplete: bool, notes: list[str]) -> _Part:
    numeric, labelled = list(roles.features), list[int]()
    if roles.target is not None:
        (labelled if kind == "binary" else numeric).append(roles.target)
    if roles.group is not None and roles.group not in labelled:
        labelled.append(roles.group)
    numbers, labels, lines = table.read(numeric, labelled, drop_incomplete)

    def refuse_first(faults: np.ndarray, columns: list[int], reason: str) -> None:
        if faults.any():
            row, position = divmod(int(faults.argmax()), len(columns))
            raise InputError(f"{place(table, lines[row], columns[position])}: {reason}")

    refuse_first(np.isinf(numbers), numeric, "the number is infinite or too large. Correct it.")
    gaps = [np.isnan(numbers)]
    for column, cells in zip(labelled, labels, strict=True):
        absent = MISSING if column == roles.target else {""}  # "NA" can name a region
        gaps.append(np.array([cell.casefold() in absent for cell in cells])[:, None])
    missing = np.hstack(gaps)
    complete = np.asarray(~missing.any(axis=1))
    lacking = len(lines) - int(complete.sum())
    if lacking:
        if not complete.any():
            fix = "Fill it in, or leave the column out with problem.ignore."
            refuse_first(missing & missing.all(axis=0), numeric + labelled, f"the whole column is empty. {fix}")
            refuse_first(missing, numeric + labelled, f"the value is missing, and no row is complete. {fix}")
        if not drop_incomplete:
            fix = "Fill it in, or set problem.drop_incomplete = true to leave out such rows"
            reason = f"the value is missing (empty, NA or NaN). {fix} ({lacking:,} of {len(lines):,})."
            refuse_first(missing, numeric + labelled, reason)
        notes.append(
            f"{table.source}: left out {counted(lacking, 'incomplete row')} of {len(lines):,} "
            f"({table.row_word} {listing(lines[~complete])})."
        )
        numbers, lines = numbers[complete], lines[complete]
        labels = [[cell for cell, keep in zip(cells, complete, strict=True) if keep] for cells in labels]
    if kind == "count":
        reason = "a count cannot be negative. Correct it, or choose another problem.target."
        refuse_first(numbers[:, -1] < 0, numeric[-1:], reason)
    return _Part(numbers, dict(zip(labelled, labels, strict=True)), lines, table, roles)


def _binary_target(parts: list[_Part], options: TableOptions, notes: list[str]) -> np.ndarray:
    located = [(part, part.roles.target) for part in parts if part.roles.target is not None]

    def where(row: int) -> str:
        for part, column in located:
            if row < len(part.lines):
                return place(part.table, part.lines[row], column)
            row -= len(part.lines)
        raise IndexError(row)

    labels = [label for part, column in located for label in part.labels[column]]
    return binary_target(labels, options.positive, parts[0].table.names[located[0][1]], where, notes)


def _groups(parts: list[_Part], notes: list[str]) -> np.ndarray | None:
    if len(parts) > 1:
        return np.repeat(np.arange(len(parts)), [len(part.lines) for part in parts])
    column = parts[0].roles.group
    return None if column is None else group_numbers(parts[0].labels[column], parts[0].table.names[column], notes)


def _note_suspects(features: np.ndarray, names: list[str], notes: list[str]) -> None:
    """Row numbers and totals are valid numbers, so they can only be pointed out."""
    if len(features) < 5:
        return
    with np.errstate(all="ignore"):
        for name, values in zip(names, features.T, strict=True):
            if name_key(name) in _INDEX_NAMES and np.all(np.diff(values) == 1):
                notes.append(f"{quoted(name)} counts the rows but is used as a feature; see problem.ignore.")
        totals = features[:-1].sum(axis=0)
        if np.all(np.abs(totals) > 1) and np.allclose(totals, features[-1], rtol=1e-6, atol=0):
            notes.append("The last row is the sum of the others but is used as data; see problem.skip_lines.")
