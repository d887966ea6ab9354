"""The workers that --jobs and --mpi ask for."""

from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from agentsim.errors import InputError
from agentsim.studies.ranks import rank_executor
from agentsim.studies.running import workers


@contextmanager
def study_workers(arguments: Namespace) -> Iterator[Executor | None]:
    """None on the MPI ranks that have served as workers, and have nothing more to do."""
    with rank_executor() if arguments.mpi else workers(arguments.jobs) as executor:
        if executor is not None and arguments.mpi and arguments.jobs is not None:
            raise InputError("--jobs has no effect with --mpi, where mpiexec -n sets the number of ranks. Remove it.")
        yield executor
