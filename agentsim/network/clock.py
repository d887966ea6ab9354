"""Virtual time: a heap of events that advances only while every agent is waiting."""

import asyncio
from collections.abc import Callable, Generator
from contextvars import Context
from heapq import heappop, heappush
from itertools import count
from typing import Any

# Events between two turns of the event loop, so that MPI is polled and foreign awaits can finish.
_BURST = 2000


class Clock:
    """Runs events in order of time, and in order of scheduling where times are equal."""

    def __init__(self) -> None:
        self.now = 0.0
        self.halted = False
        self.awake = 0
        self._events: list[tuple[float, int, Callable[[Any], None], Any]] = []
        self._sequence = count()

    def at(self, time: float, action: Callable[[Any], None], argument: Any = None) -> None:
        heappush(self._events, (time, next(self._sequence), action, argument))

    def halt(self) -> None:
        self.halted = True

    @property
    def idle(self) -> bool:
        """Nothing more will happen, unless a message comes in from outside."""
        return not self._events and not self.awake

    async def advance(self) -> None:
        """Run one burst of events."""
        # Events step agents' tasks, which asyncio allows from a callback but not from another task.
        loop = asyncio.get_running_loop()
        done = loop.create_future()
        loop.call_soon(self._burst, done)
        await done

    def _burst(self, done: "asyncio.Future[None]") -> None:
        events = self._events
        try:
            for _ in range(_BURST):
                if not events or self.awake or self.halted:
                    break
                self.now, _, action, argument = heappop(events)
                action(argument)
        except Exception as error:
            done.set_exception(error)
        else:
            done.set_result(None)


class Waiter:
    """A reusable stand-in for a future, on which one task waits for the clock.

    A real future resumes its task on the next turn of the event loop. With jitter, every wake-up has
    a time of its own and would pay for a whole turn; `wake` steps the task at once instead.
    """

    __slots__ = ("_asyncio_future_blocking", "_clock", "_context", "_loop", "_resume")
    _context: Context

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._loop = asyncio.get_running_loop()
        self._asyncio_future_blocking = False
        self._resume: Callable[[Waiter], None] | None = None

    def __await__(self) -> Generator["Waiter", None, None]:
        if self._resume is not None:
            raise RuntimeError("an agent can wait for only one exchange or aggregation at a time")
        self._asyncio_future_blocking = True
        yield self

    def wake(self, _: object = None) -> None:
        resume, self._resume = self._resume, None
        if resume is not None:
            self._clock.awake += 1
            self._context.run(resume, self)

    # The rest is what asyncio.Task asks of the future it waits on.

    def add_done_callback(self, resume: Callable[["Waiter"], None], *, context: Context) -> None:
        self._resume, self._context = resume, context
        self._clock.awake -= 1

    def get_loop(self) -> asyncio.AbstractEventLoop:
        return self._loop

    def result(self) -> None:
        return None

    def cancel(self, msg: object = None) -> bool:
        """Decline, so that the task raises CancelledError in itself when it is next woken."""
        self._loop.call_soon(self.wake)
        return False
