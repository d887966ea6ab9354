"""MPI ranks as an executor. Rank 0 hands out the runs, and does them itself only if it is alone."""

import os
import signal
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from agentsim.errors import InputError, import_extra

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID")


@contextmanager
def rank_executor() -> Iterator[Executor | None]:
    """An executor on rank 0. The others work until rank 0 leaves the block, and then get None.

    A task's error goes to rank 0, so only that rank ever has something to say.
    """
    try:
        world = import_extra("mpi4py.MPI", "mpi", "--mpi").COMM_WORLD
    except InputError:
        if next(filter(None, map(os.environ.get, _RANK_VARIABLES)), "0") == "0":
            raise
        yield None
        return
    from mpi4py.futures import MPICommExecutor

    if world.rank:
        # mpiexec passes Ctrl-C to every rank. Rank 0 ends the others in good order.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    with MPICommExecutor(world, root=0) as executor:
        yield executor  # type: ignore[misc]
