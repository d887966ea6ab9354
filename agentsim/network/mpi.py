"""The same links over real messages, with the agents spread over MPI ranks.

MPI is reliable and keeps order, so there are no acknowledgements. Whatever a rank has for another
after a burst of work goes in one MPI message. The clock follows the wall clock here.
"""

import time
from collections.abc import Callable, Sequence
from typing import Any

from agentsim.network.clock import Clock
from agentsim.network.link import Channel, Link
from agentsim.network.traffic import KIND_BITS, SEND, Ledger

# Entries in a batch are (channel, payload), or have one of these in place of the channel.
_LETTER, _IDLE, _FAREWELL = -1, -2, -3
# An idle rank polls flat out, then naps so that ranks can share a core, and then tells rank 0.
_SPIN_SECONDS, _NAP_SECONDS, _IDLE_SECONDS = 2e-4, 5e-5, 0.5
# Agents on their own clocks can send faster than rank 0 reads. So a rank pauses while it has so many batches unread for
# each rank, and reads no more than that before its own agents get a turn.
_BACKLOG = 4


class _Direct(Channel):
    __slots__ = ()

    def send(self, payload: Any, size: int, iteration: int) -> None:
        self.count(SEND, size, iteration)
        self.deliver(payload)


class _Outbound(Channel):
    """The near end of a channel whose queue is on another rank."""

    __slots__ = ("_outbox",)

    def __init__(self, number: int, sender: Link, receiver: int, outbox: list[tuple[int, Any]]) -> None:
        super().__init__(number, sender.index, sender)
        self.ends, self._outbox = (sender.index, receiver), outbox

    def send(self, payload: Any, size: int, iteration: int) -> None:
        self.count(SEND, size, iteration)
        self._outbox.append((self.code >> KIND_BITS, payload))


class MpiNetwork:
    """Build it inside the event loop. `blocks` lists the agents of each rank."""

    def __init__(self, comm: Any, blocks: Sequence[range], edges: Sequence[tuple[int, int]], ledger: Ledger) -> None:
        self.clock, self._comm = Clock(), comm
        own = {agent: Link(agent, self.clock, ledger) for agent in blocks[comm.rank]}
        self.links = list(own.values())
        self._outboxes: list[list[tuple[int, Any]]] = [[] for _ in blocks]
        self._requests: list[Any] = []
        self._channels: dict[int, Channel] = {}
        self._sent, self._received = [0] * len(blocks), [0] * len(blocks)
        self._idle: dict[int, tuple[list[int], list[int]]] = {}
        self._gone = {comm.rank}

        ranks = [rank for rank, block in enumerate(blocks) for _ in block]
        for edge, (i, j) in enumerate(edges):
            directions = ((2 * edge, i, j), (2 * edge + 1, j, i))
            for number, sender, receiver in directions:
                if receiver in own:
                    self._channels[number] = _Direct(number, sender, own[receiver])
            for number, sender, receiver in directions:
                if sender in own:
                    outbox = self._outboxes[ranks[receiver]]
                    outgoing = self._channels.get(number) or _Outbound(number, own[sender], receiver, outbox)
                    own[sender].connect(receiver, outgoing, self._channels[number ^ 1])

    def post(self, letter: Any) -> None:
        """Send something to rank 0 that is no part of the agents' traffic."""
        self._outboxes[0].append((_LETTER, letter))

    async def run(self, read: Callable[[Any], None]) -> None:
        """Until rank 0's clock is halted, or every rank is waiting. Rank 0 reads the letters."""
        began = active = time.perf_counter()
        while not self.clock.halted:
            self.clock.now = self.clock.horizon = time.perf_counter() - began
            busy = self.clock.busy and len(self._requests) < _BACKLOG * self._comm.size
            if busy:
                await self.clock.advance()
            self._flush()
            now = time.perf_counter()
            if self._poll(read) or busy:
                active = now
            elif now - active > _IDLE_SECONDS and self.clock.idle:
                if self._all_waiting():
                    break
                active = now - _SPIN_SECONDS
            elif now - active > _SPIN_SECONDS:
                time.sleep(_NAP_SECONDS)
        self._take_leave()

    def _flush(self) -> None:
        for rank, outbox in enumerate(self._outboxes):
            if outbox:
                self._sent[rank] += sum(channel >= 0 for channel, _ in outbox)
                self._requests.append(self._comm.issend((self._comm.rank, outbox), rank))
                outbox.clear()
        self._requests = [request for request in self._requests if not request.Test()]

    def _poll(self, read: Callable[[Any], None] | None) -> bool:
        """Take in what has come. With `read` None, only farewells matter."""
        heard = 0
        while heard < _BACKLOG * self._comm.size and (message := self._comm.improbe()) is not None:
            heard += 1
            rank, batch = message.recv()
            for channel, payload in batch:
                if channel == _FAREWELL:
                    self._gone.add(rank)
                    self.clock.halt()
                elif read is None:
                    continue
                elif channel == _LETTER:
                    read(payload)
                elif channel == _IDLE:
                    self._idle[rank] = payload
                else:
                    self._received[rank] += 1
                    self._channels[channel].deliver(payload)
        return heard > 0

    def _all_waiting(self) -> bool:
        """Called when idle. True on rank 0 if each rank was idle having received all that was sent to it."""
        counts, ranks = (list(self._sent), list(self._received)), range(self._comm.size)
        if self._comm.rank and self._idle.get(self._comm.rank) != counts:
            self._outboxes[0].append((_IDLE, counts))
        self._idle[self._comm.rank] = counts
        idle = self._idle
        return len(idle) == len(ranks) and all(idle[a][0][b] == idle[b][1][a] for a in ranks for b in ranks)

    def _take_leave(self) -> None:
        """MPI cannot end with messages under way, so each rank reads on until all have said farewell."""
        for rank, outbox in enumerate(self._outboxes):
            outbox[:] = [(_FAREWELL, None)] if rank != self._comm.rank else []
        self._flush()
        while len(self._gone) < self._comm.size or self._requests:
            if not self._poll(None):
                time.sleep(_NAP_SECONDS)
            self._flush()
