"""Arrays from a NumPy file as a table."""

from pathlib import Path

import numpy as np

from agentsim.errors import InputError
from agentsim.files.messages import listing
from agentsim.files.numpy_files import stored_arrays
from agentsim.files.sparse_files import is_sparse_archive, sparse_matrix
from agentsim.files.tables.table import ArrayTable, SparseTable


def read_array_table(path: Path, notes: list[str]) -> ArrayTable | SparseTable:
    """A file's arrays side by side: a vector is a column, and a matrix X gives X1, X2, and so on."""
    arrays = stored_arrays(path)
    if is_sparse_archive(arrays):
        matrix = sparse_matrix(arrays, path)
        row_count, column_count = matrix.shape
        return SparseTable(str(path), _numbered("column", column_count), matrix, np.arange(1, row_count + 1))
    lengths = {len(array) if array.ndim in (1, 2) and array.size else 0 for array in arrays.values()}
    if len(lengths) > 1 or 0 in lengths:
        shapes = listing(f"{name} {array.shape}".strip() for name, array in arrays.items())
        raise InputError(f"{path}: a table needs vectors or matrices with the same rows, but has {shapes}.")
    names: list[str] = []
    vectors: list[np.ndarray] = []
    for name, array in arrays.items():
        if array.dtype.names:
            if any(array[field].ndim != 1 for field in array.dtype.names):
                raise InputError(f"{path}: each field of a structured array must be one column.")
            names += array.dtype.names
            vectors += [array[field] for field in array.dtype.names]
            continue
        columns = list(array.reshape(len(array), -1).T)
        names += [name] if name and len(columns) == 1 else _numbered(name or "column", len(columns))
        vectors += columns
    if len(arrays) > 2:
        notes.append(f"{path}: the arrays {listing(arrays)} were joined side by side.")
    return ArrayTable(str(path), names, vectors)


def _numbered(stem: str, count: int) -> list[str]:
    return [f"{stem}{number}" for number in range(1, count + 1)]
