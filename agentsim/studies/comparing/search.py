"""The search for a parameter's best value, among the powers of 2^(1/4). It runs nothing itself.

It asks for trials in small batches, and what it asks depends only on the earlier batches. So the number of
workers, the order in which they finish and any interruption make no difference.
"""

import math
from collections.abc import Generator, Iterable
from typing import Any, NamedTuple

Outcome = dict[str, Any]
"""A trial's status, its error, and each cost."""
_PER_OCTAVE = 4
_FARTHEST = 100 * _PER_OCTAVE
# Distances from the best so far. A second octave and a third quarter step over small bumps in the cost.
_COARSE, _FINE = (4, 8), (2, 1, 3)
_SCOUT_STRIDE, _SCOUT_REACH, _SCOUT_ITERATIONS = 16, 6, 30
_PROMISING_ERROR = 0.5
# A safe default can be a hundred times too short, and to see it through would be most of the tuning's cost.
_START_ITERATIONS = 500


class Trial(NamedTuple):
    stage: str
    value: float | None
    """None leaves the method its default."""
    to_beat: tuple[float, float] | None = None
    """The best cost so far, with its iterations for a tie. A run that has spent as much is dropped."""
    length: int | None = None
    """The iterations after which it is dropped anyway."""
    guess: bool = False
    """Drop it if its error stops falling, as a step too long may go round in circles until the limit."""


Asking = Generator[list[Trial], list[Outcome], None]


def rank(outcome: Outcome, cost: str) -> tuple[float, ...]:
    """Lower is better: to arrive cheaply, or else to get near, or else to blow up late."""
    if outcome["status"] == "converged":
        return 0, outcome[cost], outcome["iterations"]
    if outcome["status"] in ("diverged", "failed", "refused") or outcome["error"] is None:
        return 2, -outcome["iterations"]
    return 1, outcome["error"]


class Search:
    def __init__(self, cost: str) -> None:
        self.best: float | None = None
        self._cost = cost
        self._rank: tuple[float, ...] = (math.inf,)
        self._tried: set[float] = set()

    def trials(self, start: float | None) -> Asking:
        """Yields batches, and is sent their outcomes. Afterwards, `best` is the answer."""
        if start is not None:
            yield from self._try("start", [start], guess=True, length=_START_ITERATIONS)
        if not self._arrived:
            yield from self._scout(start)
        yield from self._climb("coarse", _COARSE)
        yield from self._climb("fine", _FINE)

    @property
    def _arrived(self) -> bool:
        return self._rank[0] == 0

    def _try(self, stage: str, values: Iterable[float], guess: bool = False, length: int | None = None) -> Asking:
        to_beat = (self._rank[1], self._rank[2]) if self._arrived else None
        if fresh := [value for value in dict.fromkeys(values) if value not in self._tried]:
            outcomes = yield [Trial(stage, value, to_beat, length, guess) for value in fresh]
            for value, outcome in zip(fresh, outcomes, strict=True):
                if guess and outcome["status"] == "dropped":  # which proves nothing, so it may be tried again
                    continue
                self._tried.add(value)
                if (found := rank(outcome, self._cost)) < self._rank:
                    self.best, self._rank = value, found

    def _scout(self, start: float | None) -> Asking:
        """Short runs, a factor of 16 apart, find the order of magnitude. They spread until one makes headway."""
        ranks: dict[int, tuple[float, ...]] = {}
        best = centre = _place(start or 1.0)
        reach = 0
        while reach * _SCOUT_STRIDE < _FARTHEST:
            reach += _SCOUT_REACH
            places = [centre + k * _SCOUT_STRIDE for k in range(-reach, reach + 1)]
            fresh = [place for place in places if place not in ranks and abs(place - centre) <= _FARTHEST]
            outcomes = yield [Trial("scout", _value(place), length=_SCOUT_ITERATIONS) for place in fresh]
            ranks |= {place: rank(outcome, self._cost) for place, outcome in zip(fresh, outcomes, strict=True)}
            best = min(ranks, key=lambda place: (ranks[place], abs(place - centre)))
            if ranks[best] < (1, _PROMISING_ERROR) and min(ranks) < best < max(ranks):
                break
        # A step can look best in a short run, and yet never settle.
        for place in (best, best - _SCOUT_STRIDE // 2):
            if not self._arrived:
                yield from self._try("coarse", [_value(place)], guess=True)
        if not self._arrived:
            yield from self._try("coarse", [_value(best - _SCOUT_STRIDE), start or _value(best)])

    def _climb(self, stage: str, distances: tuple[int, ...]) -> Asking:
        """Until no value at these distances from the best is better."""
        assert self.best is not None
        origin, moved = _place(self.best), True
        while moved:
            centre, before = _place(self.best), self.best
            for distance in distances:
                # The start need not be one of the powers, so the nearest of them is tried too.
                places = (centre + distance, centre - distance, *[centre] * (distance == 1))
                yield from self._try(stage, [_value(p) for p in places if abs(p - origin) <= _FARTHEST])
                if moved := self.best != before:
                    break


def _place(value: float) -> int:
    return round(_PER_OCTAVE * math.log2(value))


def _value(place: int) -> float:
    return float(2.0 ** min(max(place / _PER_OCTAVE, -1000), 1000))
