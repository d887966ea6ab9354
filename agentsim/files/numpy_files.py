"""Reading .npy and .npz files, with sizes checked from their headers and nothing unpickled."""

import math
from pathlib import Path
from typing import IO
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from agentsim import limits
from agentsim.errors import InputError
from agentsim.files.messages import reading
from agentsim.files.sparse_files import is_sparse_archive
from agentsim.files.text import binary_kind
from agentsim.limits import require_few_numbers


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    """A file's arrays in stored order. The one array of a .npy file has the name ""."""
    arrays = stored_arrays(path)
    if is_sparse_archive(arrays):
        raise InputError(f"{path} holds a SciPy sparse matrix. Save matrix.toarray() with numpy.save.")
    return arrays


def stored_arrays(path: Path) -> dict[str, np.ndarray]:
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
