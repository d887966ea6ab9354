"""Iterates that are sent once. Scalars still travel reliably, on the same wires.

A receiver gives up on an iterate one timeout after it left the sender, as agents with synchronised
slots would. So an iterate is stale only if it was lost or slow, never because its sender ran late.
"""

from typing import Any, cast

import numpy as np

from agentsim.network.clock import Clock
from agentsim.network.downtime import ALWAYS_UP, Downtime
from agentsim.network.events.channels import LossyChannel
from agentsim.network.link import Link
from agentsim.network.traffic import HEADER_BYTES, STALE, Ledger


class BestEffortLink(Link):
    """Uses the last value heard in place of a lost one, and the agent's own if none has been heard yet."""

    __slots__ = ("_heard", "_position")

    def __init__(self, index: int, clock: Clock, ledger: Ledger, pauses: Downtime = ALWAYS_UP) -> None:
        super().__init__(index, clock, ledger, pauses)
        # A method may exchange several things in an iteration, and one must not stand in for another.
        self._position = (0, 0)
        self._heard: dict[tuple[int, int], Any] = {}

    async def share(self, vector: Any, size: int) -> Any:
        turn = self._position[1] + 1 if self._position[0] == self.iteration else 0
        self._position = (self.iteration, turn)
        for channel in cast(list[LossyChannel], self.outgoing):
            channel.send_once(vector, size + HEADER_BYTES, self.iteration)
        slots = range(len(self.neighbours))
        for slot, value in enumerate(await self.receive(slots)):
            if value is None:
                self.incoming[slot].count(STALE, 0, self.iteration)
            else:
                self._heard[slot, turn] = value
        return np.array([self._heard.get((slot, turn), vector) for slot in slots])
