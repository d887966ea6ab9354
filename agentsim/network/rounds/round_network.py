"""Agents post their part of a step and wait. When the last has posted, the step is played for all, and all go on."""

import asyncio
import time
from collections.abc import Callable, Generator, Iterable
from contextvars import Context
from typing import Any, TypeVar

import numpy as np

from agentsim.network.clock import in_callback
from agentsim.network.rounds.wires import Wires

T = TypeVar("T")
Step = Callable[[list[Any]], Iterable[Any]]
"""From every agent's part to every agent's outcome. It moves the wires' clocks and counts the traffic."""

# Seconds of the computer's time between two turns of the event loop.
_BURST = 0.005


class NotInLockStep(Exception):
    """The agents do not all take the same steps, so the run needs the event simulation."""


class RoundNetwork:
    """Build it inside the event loop."""

    def __init__(self, wires: Wires, after_burst: Callable[[], None]) -> None:
        """`after_burst` may find that the run had ended during the burst, and halt it."""
        self._after_burst = after_burst
        self.wires, agents = wires, len(wires.times)
        self.steps: list[Step | None] = [None] * agents
        self.parts: list[Any] = [None] * agents
        self.halted = self.worked = False
        self.exchange: Step = self.send_rows
        self.differences: Step = lambda parts: wires.differences(self._sent(parts, 0))
        self.links = [RoundLink(self, index) for index in range(agents)]
        self._shared: dict[Any, Any] = {}

    def halt(self) -> None:
        self.halted = True

    def shared(self, kind: Callable[..., T], *arguments: Any) -> T:
        """The one object of its kind, which plays a protocol's steps."""
        if kind not in self._shared:
            self._shared[kind] = kind(self.wires, *arguments)
        return self._shared[kind]

    def send_rows(self, parts: list[Any], riders: Any = 0) -> Iterable[Any]:
        """Each part is a vector and its size. `riders` has the bytes that each channel's message carries besides."""
        return self.wires.delivered(self._sent(parts, riders))

    def _sent(self, parts: list[Any], riders: Any) -> tuple[Any, ...]:
        vectors, sizes = zip(*parts, strict=True)
        if len(set(map(len, vectors))) > 1:
            raise NotInLockStep
        alike = sizes.count(sizes[0]) == len(sizes)
        self.wires.spread(1, riders + (sizes[0] if alike else np.array(sizes)[self.wires.senders]))
        return vectors

    async def run(self) -> None:
        """Until halted."""
        while not self.halted:
            await in_callback(self._burst)

    def _burst(self) -> None:
        until = time.perf_counter() + _BURST
        try:
            while not self.halted:
                self._play()
                if time.perf_counter() > until:
                    break
        except Exception:
            self._after_burst()
            if not self.halted:  # what goes wrong past the end of the run is no part of it
                raise
        self._after_burst()

    def _play(self) -> None:
        links, wires, step = self.links, self.wires, self.steps[0]
        iterations = [link.iteration for link in links]
        if step is None or not self.steps.count(step) == iterations.count(iterations[0]) == len(links):
            raise NotInLockStep
        if self.worked:
            wires.times, self.worked = np.array([link.now for link in links]), False
        parts, wires.iteration = self.parts, iterations[0]
        self.steps, self.parts = [None] * len(links), [None] * len(links)
        outcomes = step(parts)
        for link, now, outcome in zip(links, wires.times.tolist(), outcomes, strict=False):
            link.now, link.outcome = now, outcome
            link.context.run(link.resume, link)


class RoundLink:
    """One agent's end. It is also the stand-in for a future on which that agent's task waits, as `Waiter` is."""

    __slots__ = (
        *("index", "iteration", "neighbours", "network", "now", "outcome"),
        *("_asyncio_future_blocking", "_loop", "context", "resume"),
    )
    context: Context
    resume: Callable[["RoundLink"], None]

    def __init__(self, network: RoundNetwork, index: int) -> None:
        self.network, self.index, self.iteration, self.now = network, index, 1, 0.0
        self.neighbours: list[int] = network.wires.senders[network.wires.inboxes[index]].tolist()
        self.outcome: Any = None
        self._asyncio_future_blocking = False
        self._loop = asyncio.get_running_loop()

    @property
    def halted(self) -> bool:
        return self.network.halted

    @property
    def is_root(self) -> bool:
        return not self.index

    @property
    def in_neighbours(self) -> list[int]:
        return self.neighbours

    def together(self, step: Step, part: Any) -> "RoundLink":
        """Await this for the agent's outcome of a step that all take."""
        network = self.network
        network.steps[self.index], network.parts[self.index] = step, part
        return self

    def share(self, vector: Any, size: int) -> "RoundLink":
        return self.together(self.network.exchange, (vector, size))

    def differences(self, vector: Any, size: int) -> "RoundLink":
        return self.together(self.network.differences, (vector, size))

    async def work(self, seconds: float) -> None:
        self.now += seconds
        self.network.worked = True

    async def leave_lock_step(self) -> None:
        """For a call that only the event simulation can serve. It posts no step, so it never returns."""
        await self

    def retire(self) -> None:
        """The agent's task has ended."""

    def __await__(self) -> Generator["RoundLink", None, Any]:
        self._asyncio_future_blocking = True
        yield self
        return self.outcome

    def add_done_callback(self, resume: Callable[["RoundLink"], None], *, context: Context) -> None:
        self.resume, self.context = resume, context

    def get_loop(self) -> asyncio.AbstractEventLoop:
        return self._loop

    def result(self) -> None:
        return None

    def cancel(self, msg: object = None) -> bool:
        """Decline, so that the task raises CancelledError in itself when it is next woken."""
        self._loop.call_soon(self.resume, self, context=self.context)
        return False
