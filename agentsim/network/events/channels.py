"""A wire with any flaws, and the acknowledgements and retransmissions that make it reliable, event by event.

Every data frame that arrives is acknowledged, copies too, and an acknowledgement can be lost like any
frame. An unacknowledged frame is sent again: PROMPT_ATTEMPTS times at the first timeout, because
random loss is no reason to wait longer, and from then on at doubling intervals, because an outage is.
"""

from collections.abc import Callable
from math import inf
from random import Random
from typing import Any

from agentsim.network.conditions import PROMPT_ATTEMPTS, LinkConditions
from agentsim.network.link import Channel, Datagram, Link, ViewNumber
from agentsim.network.traffic import ACK, DROP, DUPLICATE, HEADER_BYTES, RESEND, SEND

# Bounds the work at drop = 0.999999. Attempts during a scheduled outage do not count against it.
MAX_ATTEMPTS = 10_000


class Frame:
    __slots__ = ("acked_at", "attempts", "deadline", "iteration", "number", "payload", "size", "timed", "view", "wait")
    view: ViewNumber

    def __init__(self, number: int, payload: Any, size: int, iteration: int, wait: float) -> None:
        self.number, self.payload, self.size = number, payload, size
        self.iteration, self.wait = iteration, wait
        self.acked_at = self.deadline = inf
        self.attempts = 0
        self.timed = False


class LossyChannel(Channel):
    """A wire with loss, copies, a bandwidth or outages. `back` carries its acknowledgements."""

    __slots__ = (
        "_abandoned",
        "_ack_airtime",
        "_conditions",
        "_dead_from",
        "_draw",
        "_early",
        "_expected",
        "_free_at",
        "_in_burst",
        "_scheduled",
        "_sent",
        "_shape",
        "_timeout",
        "back",
    )
    back: "LossyChannel"

    def __init__(self, number: int, sender: int, receiver: Link, conditions: LinkConditions, stream: Random) -> None:
        super().__init__(number, sender, receiver)
        self._conditions = conditions
        self._ack_airtime = self._airtime(HEADER_BYTES)
        self._timeout = conditions.first_timeout + self._ack_airtime
        self._dead_from = 0.0 if conditions.drop == 1 else min(conditions.outages.lost_from, receiver.pauses.lost_from)
        self._draw, self._shape = stream.random, conditions.jitter_shape(stream)
        self._scheduled = bool(conditions.outages or receiver.pauses)
        self._in_burst = self._abandoned = False
        self._free_at = 0.0
        self._sent = self._expected = 0
        self._early: dict[int, Any] = {}

    def send(self, payload: Any, size: int, iteration: int) -> None:
        self._transmit(Frame(self._sent, payload, size, iteration, self._timeout), SEND)
        self._sent += 1

    def send_once(self, payload: Any, size: int, iteration: int) -> None:
        """With no acknowledgement. After a timeout the receiver gets None, unless the link is gone for good."""
        frame = Frame(self._sent, payload, size, iteration, self._timeout)
        self._sent += 1
        self.count(SEND, size, iteration)
        departure, arrival = self._launch(frame, self._accept)
        if arrival > departure + self._timeout and departure < self._dead_from:
            self.clock.at(departure + self._timeout, self._give_up, frame)

    def post(self, datagram: Datagram, size: int, iteration: int) -> None:
        self.count(SEND, size, iteration)
        self._launch(Frame(-1, datagram, size, iteration, 0.0), self._hand_in)

    def usual_delay(self, size: int) -> float:
        conditions = self._conditions
        jitter = conditions.jitter / 2 if conditions.jitter_distribution == "uniform" else conditions.jitter
        return conditions.latency + jitter + self._airtime(size)

    def _hand_in(self, frame: Frame) -> None:
        if frame.attempts:
            self.count(DUPLICATE, 0, frame.iteration)
        else:
            frame.attempts = 1
            self.deliver(frame.payload)

    def fault(self) -> str | None:
        sender, receiver = self.ends
        link = f"link {min(self.ends)}-{max(self.ends)}"
        if (crash := self.back.receiver.pauses.lost_from) <= self.clock.now:
            return f"agent {sender} has been down since {crash:g} s"
        if (outage := self._conditions.outages.lost_from) <= self.clock.now:
            return f"{link} has been down since {outage:g} s"
        if self._conditions.drop == 1:
            return f"{link} drops every message"
        if self._abandoned and self._dead_from > self.clock.now:
            return f"{link} lost {MAX_ATTEMPTS:,} attempts in a row to reach agent {receiver}"
        return None

    def _airtime(self, size: int) -> float:
        return 8 * size / self._conditions.bandwidth if self._conditions.bandwidth else 0.0

    def _launch(self, frame: Frame, arrive: Callable[[Frame], None]) -> tuple[float, float]:
        """Queue a frame for the wire. Returns when it has left, and when it arrives (never, if lost)."""
        conditions, departure = self._conditions, self.clock.now
        if conditions.bandwidth:
            departure = self._free_at = max(departure, self._free_at) + self._airtime(frame.size)
        arrival = self._cross(departure, frame.iteration)
        if arrival != inf:
            self.clock.at(arrival, arrive, frame)
            if conditions.duplicate and self._draw() < conditions.duplicate:
                copy_arrival = departure + conditions.latency + conditions.jitter * self._shape()
                if not self._cut_off(departure, copy_arrival):
                    self.clock.at(copy_arrival, arrive, frame)
        return departure, arrival

    def _cross(self, departure: float, iteration: int) -> float:
        conditions = self._conditions
        drop = conditions.drop
        if burst := conditions.burst:
            self._in_burst ^= self._draw() < (burst.leave if self._in_burst else burst.enter)
            if self._in_burst:
                drop = max(drop, burst.drop)
        if self._draw() >= drop:
            arrival = departure + conditions.latency + conditions.jitter * self._shape()
            if not (self._scheduled and self._cut_off(departure, arrival)):
                return arrival
        self.count(DROP, 0, iteration)
        return inf

    def _cut_off(self, departure: float, arrival: float) -> bool:
        return self._conditions.outages.touches(departure, arrival) or self.receiver.pauses.touches(arrival, arrival)

    def _transmit(self, frame: Frame, kind: int) -> None:
        self.count(kind, frame.size, frame.iteration)
        departure, arrival = self._launch(frame, self._arrive)
        frame.deadline = departure + frame.wait
        # Most timers would find the frame acknowledged, so one is set only when it may be needed.
        frame.timed = arrival >= frame.deadline
        if frame.timed:
            self.clock.at(frame.deadline, self._time_out, frame)

    def _arrive(self, frame: Frame) -> None:
        back, now = self.back, self.clock.now
        back.count(ACK, HEADER_BYTES, frame.iteration)
        # Acknowledgements jump the queue: behind a large frame they would cause needless resends.
        acked_at = back._cross(now + back._ack_airtime, frame.iteration)
        if acked_at < frame.acked_at:
            frame.acked_at = acked_at
        if frame.acked_at > frame.deadline and not frame.timed:
            frame.timed = True
            self.clock.at(frame.deadline, self._time_out, frame)
        self._accept(frame)

    def _accept(self, frame: Frame) -> None:
        """Pass frames on in the order sent, each once."""
        if frame.number == self._expected:
            self.deliver(frame.payload)
            self._expected += 1
            while self._expected in self._early:
                self.deliver(self._early.pop(self._expected))
                self._expected += 1
        elif self._has(frame):
            self.count(DUPLICATE, 0, frame.iteration)
        else:
            self._early[frame.number] = frame.payload

    def _has(self, frame: Frame) -> bool:
        return frame.number < self._expected or frame.number in self._early

    def _give_up(self, frame: Frame) -> None:
        if not self._has(frame):
            self._accept(Frame(frame.number, None, 0, frame.iteration, 0.0))

    def _time_out(self, frame: Frame) -> None:
        now, back = self.clock.now, self.back
        if frame.acked_at <= now:
            return
        if back._scheduled and (resumed := back.receiver.pauses.finish_time(now)) > now:
            if resumed != inf:
                self.clock.at(resumed, self._time_out, frame)
            return
        if frame.attempts < PROMPT_ATTEMPTS:
            frame.attempts += 1
        elif now >= self._dead_from or frame.attempts >= MAX_ATTEMPTS:
            self._abandoned |= not self._has(frame)
            return
        else:
            frame.attempts += not self._cut_off(now, now)
            frame.wait = self._conditions.backed_off(frame.wait)
        self._transmit(frame, RESEND)
