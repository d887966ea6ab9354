"""The arrays of a NumPy, MATLAB or Matrix Market file as a table."""

from pathlib import Path

import numpy as np
from scipy import sparse

from agentsim.errors import InputError
from agentsim.files.matrix_files import named_arrays
from agentsim.files.messages import listing
from agentsim.files.tables.table import ArrayTable, SparseTable


def read_array_table(path: Path, notes: list[str]) -> ArrayTable | SparseTable:
    """A file's arrays side by side: a vector is a column, and a matrix X gives X1, X2, and so on."""
    arrays = named_arrays(path, notes)
    lengths = {array.shape[0] if array.ndim in (1, 2) and all(array.shape) else 0 for array in arrays.values()}
    if len(lengths) > 1 or 0 in lengths:
        shapes = listing(f"{name} {array.shape}".strip() for name, array in arrays.items())
        raise InputError(f"{path}: a table needs vectors or matrices with the same rows, but has {shapes}.")
    if len(arrays) > 2:
        notes.append(f"{path}: the arrays {listing(arrays)} were joined side by side.")
    names: list[str] = []
    if any(map(sparse.issparse, arrays.values())):
        for name, array in arrays.items():
            if array.dtype.kind not in "biuf":
                raise InputError(f"{path}: {name} holds {array.dtype} values. Save real numbers.")
            names += _column_names(name, array.shape[1])
        matrix = sparse.hstack([sparse.csr_array(array, dtype=np.float64) for array in arrays.values()], format="csr")
        return SparseTable(str(path), names, matrix, np.arange(1, matrix.shape[0] + 1))
    vectors: list[np.ndarray] = []
    for name, array in arrays.items():
        if array.dtype.names:
            if any(array[field].ndim != 1 for field in array.dtype.names):
                raise InputError(f"{path}: each field of a structured array must be one column.")
            names += array.dtype.names
            vectors += [array[field] for field in array.dtype.names]
            continue
        columns = list(array.reshape(len(array), -1).T)
        names += _column_names(name, len(columns))
        vectors += columns
    return ArrayTable(str(path), names, vectors)


def _column_names(array: str, count: int) -> list[str]:
    return [array] if array and count == 1 else [f"{array or 'column'}{number}" for number in range(1, count + 1)]
