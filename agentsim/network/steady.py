"""Wires whose behaviour depends neither on the time nor on other frames.

On those, a message's whole story can be drawn when it is sent, with no event for each frame and
timer. The protocol is the one in channels.py, and tests compare the two.
"""

from random import Random
from typing import Any

from agentsim.network.conditions import PROMPT_ATTEMPTS, LinkConditions
from agentsim.network.link import Channel, Link
from agentsim.network.traffic import (
    ACK,
    DROP,
    DUPLICATE,
    HEADER_BYTES,
    KIND_BITS,
    RESEND,
    SEND,
    SEND_AND_ACK,
    SIZE_SHIFT,
)


class FlawlessChannel(Channel):
    """Loses nothing."""

    __slots__ = ("_draw", "_jitter", "_latency")

    def __init__(self, number: int, sender: int, receiver: Link, conditions: LinkConditions, stream: Random) -> None:
        super().__init__(number, sender, receiver)
        self.code |= SEND_AND_ACK
        self._latency, self._jitter = conditions.latency, conditions.jitter
        self._draw = stream.random

    def send(self, payload: Any, size: int, iteration: int) -> None:
        ledger = self.ledger
        ledger.journals[iteration].append(size << SIZE_SHIFT | self.code)
        arrival = self.clock.now + self._latency + self._jitter * self._draw()
        if ledger.log is not None:
            ledger.write(self.clock.now, iteration, SEND, self.ends, size)
            ledger.write(arrival, iteration, ACK, self.ends[::-1], HEADER_BYTES)
        self.deliver(arrival, payload)


class SteadyChannel(Channel):
    """Loses each frame with the same chance. An acknowledgement that is not lost always beats the timer."""

    __slots__ = ("_conditions", "_draw", "_timeout")

    def __init__(self, number: int, sender: int, receiver: Link, conditions: LinkConditions, stream: Random) -> None:
        super().__init__(number, sender, receiver)
        self._conditions, self._timeout, self._draw = conditions, conditions.first_timeout, stream.random

    def send(self, payload: Any, size: int, iteration: int) -> None:
        conditions, draw, note = self._conditions, self._draw, self._note
        departure, wait, attempts, delivered = self.clock.now, self._timeout, 0, False
        while True:
            note(departure, RESEND if attempts else SEND, size, iteration, False)
            if draw() < conditions.drop:
                note(departure, DROP, 0, iteration, False)
            else:
                arrival = departure + conditions.latency + conditions.jitter * draw()
                if delivered:
                    note(arrival, DUPLICATE, 0, iteration, False)
                else:
                    self.deliver(arrival, payload)
                    delivered = True
                note(arrival, ACK, HEADER_BYTES, iteration, True)
                if draw() >= conditions.drop:
                    return
                note(arrival, DROP, 0, iteration, True)
            departure, attempts = departure + wait, attempts + 1
            if attempts > PROMPT_ATTEMPTS:
                wait = conditions.backed_off(wait)

    def _note(self, time: float, kind: int, size: int, iteration: int, back: bool) -> None:
        ledger = self.ledger
        ledger.journals[iteration].append(size << SIZE_SHIFT | (self.code ^ back << KIND_BITS) | kind)
        if ledger.log is not None:
            ledger.write(time, iteration, kind, self.ends[::-1] if back else self.ends, size)
