"""Aggregation up and down a spanning tree, in 2(n − 1) messages.

The first aggregation builds the tree with an echo wave from agent 0: two messages on each link, and
n − 1 more to announce the height. The tree's shape depends on which messages arrive first, so partial
sums travel unrounded, and the total is the one that flooding would give.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from agentsim.network.link import Link
from agentsim.network.traffic import HEADER_BYTES, NUMBER_BYTES
from agentsim.problems.share import Array
from agentsim.protocols.aggregator import Aggregator, Numbers, exact_sum

T = TypeVar("T")
_INVITATION = -1


class Tree(Aggregator):
    def __init__(self, link: Link, agents: int, diameter: int) -> None:
        super().__init__(link, agents, diameter)
        self._parent: int | None = None
        self._children: list[int] = []
        self._height = 0
        self.sent_bytes = 0
        """Headers included, and not what is sent again."""

    async def sum(self, terms: Numbers, precision: float) -> Numbers:
        await self._build()
        below = await self.link.receive(self._children)
        parts = [_unrounded([term, *(x for child in below for x in child[k])]) for k, term in enumerate(terms)]
        return await self._pass_up(parts, sum(map(len, parts)), lambda: (tuple(part[0] for part in parts), len(terms)))

    async def minimum(self, value: float) -> float:
        await self._build()
        least = min([value, *await self.link.receive(self._children)])
        return await self._pass_up(least, 1, lambda: (least, 1))

    async def decide(self, terms: Array, decision: Callable[[Array], tuple[T, int]]) -> T:
        """What the root makes of the sum of a vector. `decision` also says how many numbers that takes to send."""
        if self.agents == 1:
            return decision(terms)[0]
        await self._build()
        parts = _unrounded_arrays(
            [terms, *(part for child in await self.link.receive(self._children) for part in child)]
        )
        return await self._pass_up(parts, len(parts) * terms.size, lambda: decision(_rounded(parts)))

    async def _pass_up(self, partial: Any, numbers_up: int, answer: Callable[[], tuple[T, int]]) -> T:
        """Send a subtree's result to the parent, then hand the root's answer, with its size, to the children."""
        if self._parent is None:
            result = answer()
        else:
            self._send(self._parent, partial, numbers_up)
            (result,) = await self.link.receive([self._parent])
        for child in self._children:
            self._send(child, result, result[1])
        self.hops += 2 * self._height
        return result[0]

    def _send(self, slot: int, payload: Any, numbers: int) -> None:
        self.link.send(slot, payload, NUMBER_BYTES * numbers)
        self.sent_bytes += NUMBER_BYTES * numbers + HEADER_BYTES

    async def _build(self) -> None:
        if self._height:
            return
        link = self.link
        if link.index:
            self._parent = await link.first_caller()
            await link.receive([self._parent])
        others = [slot for slot in range(len(link.neighbours)) if slot != self._parent]
        for slot in others:
            self._send(slot, _INVITATION, 1)
        # A child answers with the height of its subtree. Any other neighbour's invitation crosses ours.
        answers = await link.receive(others)
        self._children = [slot for slot, answer in zip(others, answers, strict=True) if answer != _INVITATION]
        height = 1 + max(answers, default=_INVITATION)
        self._height = await self._pass_up(height, 1, lambda: (height, 1))
        self.hops += 3 * self._height


def _unrounded(terms: list[float]) -> list[float]:
    """A few floats with the same true sum. The first is that sum, rounded."""
    parts = [exact_sum(terms)]
    while math.isfinite(parts[0]) and (rest := exact_sum([*terms, *(-part for part in parts)])):
        parts.append(rest)
    return parts


def _unrounded_arrays(terms: list[Array]) -> list[Array]:
    """A few arrays with the same true sum: a running total, then the total of its rounding errors, and so on."""
    parts = []
    while terms:
        total, errors = terms[0], []
        for term in terms[1:]:
            earlier, total = total, total + term
            taken = total - earlier
            errors.append((earlier - (total - taken)) + (term - taken))
        parts.append(total)
        terms = [error for error in errors if error.any()]
    return parts


def _rounded(parts: list[Array]) -> Array:
    return np.array([exact_sum(entry) for entry in zip(*(part.tolist() for part in parts), strict=True)])
