"""Iterates that are sent once. Scalars still travel reliably, on the same wires."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, cast

from agentsim.network.channels import LossyChannel
from agentsim.network.clock import Clock
from agentsim.network.conditions import Window
from agentsim.network.link import Link
from agentsim.network.traffic import DUPLICATE, HEADER_BYTES, SEND, STALE, Ledger


class BestEffortLink(Link):
    """Waits one timeout for the neighbours' iterates, then uses the last value heard from each."""

    __slots__ = ("_heard", "_late", "_position")

    def __init__(self, index: int, clock: Clock, ledger: Ledger, pauses: Sequence[Window] = ()) -> None:
        super().__init__(index, clock, ledger, pauses)
        # A method may exchange several things in an iteration, and one must not stand in for another.
        self._position = (0, 0)
        self._heard: defaultdict[tuple[int, int], dict[int, Any]] = defaultdict(dict)
        self._late: set[int] = set()

    async def share(self, payload: Any, size: int) -> list[Any]:
        iteration, size = self.iteration, size + HEADER_BYTES
        turn = self._position[1] + 1 if self._position[0] == iteration else 0
        self._position = (iteration, turn)
        deadline = self.clock.now
        for channel in cast(list[LossyChannel], self.outgoing):
            channel.count(SEND, size, iteration)
            hear = cast(BestEffortLink, channel.receiver)._hear
            departure, _ = channel.launch(size, iteration, hear, (channel, self._position, payload))
            deadline = max(deadline, departure + channel.timeout)

        self._late = {j for j in self.neighbours if iteration not in self._heard[j, turn]}
        if self._late:
            self.alarm(deadline)
            await self._waiter
        for channel in cast(list[LossyChannel], self.incoming):
            if channel.ends[0] in self._late and channel.fault():
                channel.awaited = True  # nothing will ever come: stall, as a reliable link would
                await self._waiter
        return [self._latest(channel, payload) for channel in cast(list[LossyChannel], self.incoming)]

    def _hear(self, frame: tuple[LossyChannel, tuple[int, int], Any]) -> None:
        channel, (iteration, turn), payload = frame
        sender = channel.ends[0]
        heard = self._heard[sender, turn]
        if iteration in heard:
            channel.count(DUPLICATE, 0, iteration)
        heard[iteration] = payload
        if (iteration, turn) == self._position and sender in self._late:
            self._late.remove(sender)
            if not self._late:
                self.alarm(self.clock.now)

    def _latest(self, channel: LossyChannel, own: Any) -> Any:
        iteration, turn = self._position
        self._late.discard(channel.ends[0])
        heard = self._heard[channel.ends[0], turn]
        newest = max(heard, default=0)
        if iteration not in heard:
            channel.count(STALE, 0, iteration)
        value = heard.get(iteration, heard.get(newest, own))
        for old in [k for k in heard if k < min(iteration, newest)]:
            del heard[old]
        return value
