"""How an agent's task waits for the clock."""

import asyncio
from collections.abc import Callable, Generator
from contextvars import Context

from agentsim.network.clock import Clock


class Waiter:
    """A reusable stand-in for a future, on which one task waits for the clock.

    A real future resumes its task on the next turn of the event loop. With jitter, every wake-up has
    a time of its own and would pay for a whole turn; `wake` steps the task at once instead.
    """

    __slots__ = ("_asyncio_future_blocking", "_clock", "_context", "_error", "_loop", "_resume")
    _context: Context

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._loop = asyncio.get_running_loop()
        self._asyncio_future_blocking = False
        self._error: BaseException | None = None
        self._resume: Callable[[Waiter], None] | None = None

    def __await__(self) -> Generator["Waiter", None, None]:
        if self._resume is not None:
            raise RuntimeError("an agent can wait for only one exchange or aggregation at a time")
        self._asyncio_future_blocking = True
        # `await` takes any iterator, and this one is cheaper than a generator.
        return iter((self,))  # type: ignore[return-value]

    def fail_with(self, error: BaseException) -> None:
        """Have it raised in the task when that is next woken."""
        self._error = error

    def wake(self, _: object = None) -> None:
        resume, self._resume = self._resume, None
        if resume is not None:
            self._clock.woken()
            self._context.run(resume, self)

    # The rest is what asyncio.Task asks of the future it waits on.

    def add_done_callback(self, resume: Callable[["Waiter"], None], *, context: Context) -> None:
        self._resume, self._context = resume, context
        self._clock.asleep()

    def get_loop(self) -> asyncio.AbstractEventLoop:
        return self._loop

    def result(self) -> None:
        error, self._error = self._error, None
        if error is not None:
            raise error

    def cancel(self, msg: object = None) -> bool:
        """Decline, so that the task raises CancelledError in itself when it is next woken."""
        self._loop.call_soon(self.wake)
        return False
