"""What is shown while a run goes on."""

from collections.abc import Iterator
from contextlib import contextmanager

from agentsim.experiment.run import Watch


@contextmanager
def watching(quiet: bool, speed: float | None) -> Iterator[Watch | None]:
    yield None
