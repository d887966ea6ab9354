"""The ranks that mpiexec started."""

import os
from typing import Any

from agentsim.errors import InputError, import_extra

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID")


def world() -> Any:
    """MPI's world. Without the extra, the first rank says how to install it and the others just exit."""
    try:
        return import_extra("mpi4py.MPI", "mpi", "--mpi").COMM_WORLD
    except InputError:
        if next(filter(None, map(os.environ.get, _RANK_VARIABLES)), "0") == "0":
            raise
        raise SystemExit(0) from None  # a failure here could get rank 0 killed before it has spoken
