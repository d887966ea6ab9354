"""A Parquet file as a table."""

from pathlib import Path
from typing import Any

import numpy as np

from agentsim import limits
from agentsim.errors import InputError, import_extra
from agentsim.files.messages import reading
from agentsim.files.tables.table import ArrayTable
from agentsim.limits import require_few_numbers


def read_parquet(path: Path, notes: list[str]) -> ArrayTable:
    """Every column but an index that pandas saved without a name."""
    parquet = import_extra("pyarrow.parquet", "parquet", f"Reading {path}")
    with reading(path, "a Parquet file"), path.open("rb") as stream, parquet.ParquetFile(stream) as file:
        facts = file.metadata
        require_few_numbers(facts.num_rows * facts.num_columns, path)
        size = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
        limits.require_within(size, limits.ARRAY_BYTES, f"The unpacked size of {path}", "Use less data.")
        table = file.read(use_threads=False)
        kept = [at for at, name in enumerate(table.column_names) if not name.startswith("__index_level_")]
        names, vectors = [table.column_names[at] for at in kept], [_vector(table.column(at)) for at in kept]
    if not kept or not table.num_rows:
        raise InputError(f"{path} holds no rows.")
    if len(kept) < table.num_columns:
        notes.append(f"{path}: left out an index with no name.")
    return ArrayTable(str(path), names, vectors)


def _vector(column: Any) -> np.ndarray:
    from pyarrow import types

    kind = column.type
    if types.is_floating(kind) or ((types.is_integer(kind) or types.is_boolean(kind)) and not column.null_count):
        return column.to_numpy()
    if types.is_nested(kind) or types.is_duration(kind):
        return np.zeros(len(column), dtype="V1")  # refused if the column is used
    return np.array(["" if cell is None else cell for cell in column.cast("large_string").to_pylist()], dtype=object)
