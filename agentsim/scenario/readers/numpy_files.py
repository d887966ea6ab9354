"""Reading .npy and .npz files, with sizes checked from their headers and nothing unpickled."""

import math
from pathlib import Path
from typing import IO
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from agentsim import limits
from agentsim.errors import InputError
from agentsim.scenario.readers.messages import listing, reading
from agentsim.scenario.readers.sparse_files import is_sparse_archive, sparse_matrix
from agentsim.scenario.readers.table import ArrayTable, SparseTable, require_few_numbers
from agentsim.scenario.readers.text import binary_kind


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    """A file's arrays in stored order. The one array of a .npy file has the name ""."""
    arrays = _stored_arrays(path)
    if is_sparse_archive(arrays):
        raise InputError(f"{path} holds a SciPy sparse matrix. Save matrix.toarray() with numpy.save.")
    return arrays


def _stored_arrays(path: Path) -> dict[str, np.ndarray]:
    is_archive = binary_kind(path, limits.ARRAY_BYTES) == "zip"
    with reading(path, "a .npy or .npz file"):
        if not is_archive:
            with path.open("rb") as file:
                return {"": _load(file, path.stat().st_size, path, 0)}
        with ZipFile(path) as archive:
            members = archive.infolist()
            if not members or not all(member.filename.endswith(".npy") for member in members):
                raise InputError(f"{path} is a zip archive, but not of NumPy arrays. Unpack it first.")
            size = sum(member.file_size for member in members)
            limits.require_within(size, limits.ARRAY_BYTES, f"The unpacked size of {path}", "Use less data.")
            arrays: dict[str, np.ndarray] = {}
            for member in members:
                so_far = sum(array.size for array in arrays.values())
                with archive.open(member) as stream:
                    arrays[member.filename.removesuffix(".npy")] = _load(stream, member.file_size, path, so_far)
    return arrays


def read_array_table(path: Path, notes: list[str]) -> ArrayTable | SparseTable:
    """A file's arrays side by side: a vector is a column, and a matrix X gives X1, X2, and so on."""
    arrays = _stored_arrays(path)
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


def _load(file: IO[bytes], stored_bytes: int, path: Path, numbers_so_far: int) -> np.ndarray:
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(
            f"{path} holds pickled Python objects, which are never loaded because they can run code. "
            "Save it again after array.astype(float) or astype(str), or a sparse matrix with scipy.sparse.save_npz."
        )
    require_few_numbers(numbers_so_far + math.prod(shape), path)
    spare_bytes = stored_bytes - file.tell() - math.prod(shape) * dtype.itemsize
    if spare_bytes < 0:
        raise InputError(f"{path} is cut short: it is too small for an array of shape {shape}. Save it again.")
    if spare_bytes > 0:
        raise InputError(f"{path} goes on after its first array. Save several arrays with numpy.savez.")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
