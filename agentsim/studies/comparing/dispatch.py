"""Many chains of tasks on one executor, where each chain chooses its next tasks from the results of its last."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future
from queue import Empty, SimpleQueue
from threading import Event
from typing import Any, TypeVar

T = TypeVar("T")
Chain = Generator[list[Callable[[], Any]], list[Future[Any]], T]
"""Yields a batch of tasks, and is sent their futures once all have ended."""


def drive(chains: Iterable[Chain[None]], executor: Executor, stop: Event) -> None:
    """Until all chains have ended, or `stop` is set."""
    batches: dict[Chain[None], list[Future[Any]]] = {}
    ready: SimpleQueue[Chain[None]] = SimpleQueue()

    def advance(chain: Chain[None], futures: Any) -> None:
        try:
            while not (tasks := chain.send(futures)):
                futures = []
        except StopIteration:
            return
        batches[chain] = [executor.submit(task) for task in tasks]
        for future in batches[chain]:
            future.add_done_callback(lambda _: ready.put(chain))

    try:
        for chain in chains:
            advance(chain, None)
        while batches and not stop.is_set():
            try:
                chain = ready.get(timeout=0.1)
            except Empty:
                continue
            # The signal that sets `stop` may be what ended these tasks.
            if chain in batches and all(future.done() for future in batches[chain]) and not stop.is_set():
                advance(chain, batches.pop(chain))
    finally:
        for futures in batches.values():
            for future in futures:
                future.cancel()
