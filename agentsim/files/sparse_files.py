"""Rebuilding the matrix that scipy.sparse.save_npz stored, without trusting its index arrays."""

from pathlib import Path

import numpy as np
from scipy import sparse

from agentsim import limits
from agentsim.errors import InputError
from agentsim.files.messages import listing, quoted, reading

_MEMBERS = {"format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets", "_is_array"}


def is_sparse_archive(arrays: dict[str, np.ndarray]) -> bool:
    """Whether these are the arrays that save_npz writes."""
    return {"format", "shape", "data"} <= arrays.keys()


def sparse_matrix(arrays: dict[str, np.ndarray], path: Path) -> sparse.csr_array:
    """The matrix in float64, with repeated entries summed as SciPy sums them."""
    if others := [quoted(name) for name in arrays if name not in _MEMBERS]:
        raise InputError(
            f"{path} holds {listing(others)} beside a sparse matrix. "
            "Join all columns with scipy.sparse.hstack, and save that with scipy.sparse.save_npz."
        )
    data = arrays["data"]
    if data.dtype.kind not in "biuf":
        raise InputError(f"{path} holds {data.dtype} values. Save real numbers.")
    with reading(path, "a SciPy sparse matrix"), np.errstate(over="ignore"):
        shape = tuple(_indices(arrays, "shape", 0, 2**63).tolist())
        require_small_shape(shape, path)
        matrix = sparse.csr_array(_rebuilt(arrays, data if data.dtype == bool else data.astype(np.float64), shape))
        matrix.sum_duplicates()
        return matrix.astype(np.float64, copy=False)


def require_small_shape(shape: tuple[int, ...], path: Path) -> None:
    """Rows and columns cost memory even when they are zero throughout."""
    if len(shape) != 2 or 0 in shape:
        raise InputError(f"{path}: a table needs rows and columns, but the sparse array has shape {shape}.")
    limits.require_within(shape[0], limits.SPARSE_ROWS, f"The count of rows in {path}", "Use less data.")
    limits.require_within(shape[1] - 1, limits.SPARSE_FEATURES, f"The count of features in {path}", "Use fewer.")


def _rebuilt(arrays: dict[str, np.ndarray], data: np.ndarray, shape: tuple[int, int]) -> sparse.sparray:
    layout = arrays["format"].astype(str).item()
    rows, columns = shape
    if layout == "coo":
        if "coords" in arrays:
            arrays = dict(zip(("row", "col"), arrays["coords"], strict=True))
        return sparse.coo_array((data, (_indices(arrays, "row", 0, rows), _indices(arrays, "col", 0, columns))), shape)
    if layout == "dia":
        return sparse.dia_array((data, _indices(arrays, "offsets", -(2**30), 2**30)), shape)
    if layout not in ("csr", "csc", "bsr"):
        raise ValueError(f"the format {quoted(layout)} is unknown")
    if layout == "bsr":
        if data.ndim != 3 or rows % data.shape[1] or columns % data.shape[2]:
            raise ValueError("the blocks do not fit the shape")
        columns //= data.shape[2]
    indices = _indices(arrays, "indices", 0, rows if layout == "csc" else columns)
    starts = _indices(arrays, "indptr", 0, len(indices) + 1)
    if np.any(starts[1:] < starts[:-1]):
        raise ValueError("'indptr' decreases")
    return getattr(sparse, f"{layout}_array")((data, indices, starts), shape)


def _indices(arrays: dict[str, np.ndarray], name: str, lowest: int, end: int) -> np.ndarray:
    """SciPy's compiled code follows indices unchecked, so a damaged file could crash it."""
    if name not in arrays:
        raise ValueError(f"{name!r} is absent")
    indices = arrays[name]
    if indices.ndim != 1 or indices.dtype.kind not in "iu":
        raise ValueError(f"{name!r} is not a vector of integers")
    if indices.size and not lowest <= int(indices.min()) <= int(indices.max()) < end:
        raise ValueError(f"{name!r} is out of range")
    return indices
