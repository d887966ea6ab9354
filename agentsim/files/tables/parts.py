"""One table's share of a data set: the columns in use, with unusable rows refused or left out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from agentsim.errors import InputError
from agentsim.files.cells import MISSING
from agentsim.files.matrix_files import Matrix
from agentsim.files.messages import counted, listing, quoted
from agentsim.files.tables.columns import Roles
from agentsim.files.tables.table import Table, dense, place
from agentsim.files.tables.words import Words, note_flags


@dataclass
class Part:
    """`numbers` holds the table's `columns`: the features not declared categorical, then those of `role_keys`."""

    table: Table
    roles: Roles
    columns: list[int]
    role_keys: dict[int, str]
    """The key, such as "weights", that chose the column at each of the last positions in `numbers`."""
    numbers: Matrix
    words: dict[int, Words]
    """By position in `numbers`, until `keep_complete_rows`."""
    labels: dict[int, list[str]]
    """By column of the table."""
    lines: np.ndarray

    @classmethod
    def read(cls, table: Table, roles: Roles, has_labelled_target: bool, drop_incomplete: bool) -> "Part":
        numeric = {"target": None if has_labelled_target else roles.target, **roles.row_terms}
        used = {key: column for key, column in numeric.items() if column is not None}
        columns = [column for column in roles.features if column not in roles.categorical]
        role_keys = dict(enumerate(used, len(columns)))
        columns += used.values()
        wanted = [roles.target if has_labelled_target else None, roles.group, *sorted(roles.categorical)]
        labelled = [column for column in dict.fromkeys(wanted) if column is not None]
        numbers, words, labels, lines = table.read(columns, labelled, drop_incomplete)
        return cls(table, roles, columns, role_keys, numbers, words, dict(zip(labelled, labels, strict=True)), lines)

    def name(self, position: int) -> str:
        return self.table.names[self.columns[position]]

    def reference(self, position: int) -> str | int:
        """How a scenario names the column at this position."""
        name = self.name(position)
        return name if name and self.table.names.count(name) == 1 else self.columns[position] + 1

    def column(self, position: int) -> np.ndarray:
        return dense(self.numbers[:, [position]]).ravel()

    def role_values(self, key: str) -> np.ndarray:
        return self.column(self._position(key))

    def refuse_role_values(self, key: str, is_wrong: Callable[[np.ndarray], np.ndarray], reason: str) -> None:
        if (faults := is_wrong(self.role_values(key))).any():
            raise self._fault(int(faults.argmax()), self.columns[self._position(key)], reason)

    def take_as_labels(self, positions: Sequence[int], notes: list[str]) -> None:
        """Settle which columns are text. Their places in `numbers` are then of no meaning."""
        flagged = [position for position, words in self.words.items() if words.has_flags()]
        note_flags(self.table.source, (self.name(each) for each in flagged if each not in positions), notes)
        for position in positions:
            self.labels[self.columns[position]] = self.words[position].cells
            self.numbers[:, position] = 0
        self.words = {}

    def keep_complete_rows(self, absent: dict[int, frozenset[str]], drop_incomplete: bool, notes: list[str]) -> None:
        """`absent` has the cells that count as missing in each column of categories."""
        self._refuse_infinities()
        rows, columns = self._gaps(absent)
        if not rows.size:
            return
        complete = np.ones(len(self.lines), dtype=bool)
        complete[rows] = False
        lacking, first = len(self.lines) - int(complete.sum()), rows.argmin()
        if not complete.any():
            fix = "Fill it in, or leave the column out with problem.ignore."
            for column in np.flatnonzero(np.bincount(columns) >= len(self.lines)):
                if len(np.unique(rows[columns == column])) == len(self.lines):
                    raise self._fault(0, int(column), f"the whole column is empty. {fix}")
            raise self._fault(rows[first], columns[first], f"the value is missing, and no row is complete. {fix}")
        if not drop_incomplete:
            fix = "Fill it in, or set problem.drop_incomplete = true to leave out such rows"
            reason = f"the value is missing (empty, NA or NaN). {fix} ({lacking:,} of {len(self.lines):,})."
            raise self._fault(rows[first], columns[first], " ".join([reason, *self._doubts(absent)]))
        notes.append(
            f"{self.table.source}: left out {counted(lacking, 'incomplete row')} of {len(self.lines):,} "
            f"({self.table.row_word} {listing(self.lines[~complete])})."
        )
        notes += self._doubts(absent)
        self._keep(complete)

    def drop_incomplete_rows(self, absent: dict[int, frozenset[str]]) -> np.ndarray:
        """Without remark, even if none is left. Returns for each row whether it was kept."""
        self._refuse_infinities()
        complete = np.ones(len(self.lines), dtype=bool)
        complete[self._gaps(absent)[0]] = False
        self._keep(complete)
        return complete

    def _keep(self, kept: np.ndarray) -> None:
        self.numbers, self.lines = self.numbers[kept], self.lines[kept]
        self.labels = {column: list(compress(cells, kept)) for column, cells in self.labels.items()}

    def _refuse_infinities(self) -> None:
        rows, columns = self._cells_where(np.isinf)
        if rows.size:
            raise self._fault(rows[0], columns[0], "the number is infinite or too large. Correct it.")

    def _position(self, key: str) -> int:
        return next(position for position, role in self.role_keys.items() if role == key)

    def _fault(self, row: int | np.integer, column: int, reason: str) -> InputError:
        return InputError(f"{place(self.table, self.lines[row], column)}: {reason}")

    def _cells_where(self, test: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The rows, in order, and the table's columns of the numbers that pass a test which 0 fails."""
        if isinstance(self.numbers, np.ndarray):
            rows, positions = np.divmod(np.flatnonzero(test(self.numbers)), max(1, self.numbers.shape[1]))
        else:
            entries = np.flatnonzero(test(self.numbers.data))
            rows, positions = np.searchsorted(self.numbers.indptr, entries, "right") - 1, self.numbers.indices[entries]
        return rows, np.array(self.columns, dtype=np.int64)[positions]

    def _gaps(self, absent: dict[int, frozenset[str]]) -> tuple[np.ndarray, np.ndarray]:
        gaps = [self._cells_where(np.isnan)]
        for column, cells in self.labels.items():
            # In a column that only names the agent, "NA" can be a region.
            markers = absent.get(column, MISSING if column == self.roles.target else {""})
            missing = {cell for cell in set(cells) if cell.casefold() in markers}
            rows = np.flatnonzero([cell in missing for cell in cells] if missing else [])
            gaps.append((rows, np.full(len(rows), column)))
        return np.concatenate([rows for rows, _ in gaps]), np.concatenate([columns for _, columns in gaps])

    def _doubts(self, absent: dict[int, frozenset[str]]) -> list[str]:
        return [
            f"In {quoted(self.table.names[column])}, 'NA' counts as missing; if it is a level, spell it another way."
            for column, markers in absent.items()
            if markers is MISSING and "NA" in self.labels[column]
        ]
