"""Flooding and gossip, in which every link carries a message in every hop."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from agentsim.network.rounds.round_network import RoundLink
from agentsim.network.rounds.wires import Wires
from agentsim.network.traffic import NUMBER_BYTES, Counts
from agentsim.protocols.aggregator import Aggregator, Numbers, exact_sum
from agentsim.protocols.flooding import LABEL_BYTES
from agentsim.protocols.gossip import Bracket, Gossip


class Floods:
    def __init__(self, wires: Wires, diameter: int) -> None:
        self._wires, self._diameter = wires, diameter

    @cached_property
    def news(self) -> Counts:
        """In hop r, an agent passes on the terms of those who are r hops away."""
        return self._wires.shells(self._diameter)

    def sum(self, terms: list[Numbers]) -> Iterable[Numbers]:
        self._wires.spread(self._diameter, self.news * (LABEL_BYTES + NUMBER_BYTES * len(terms[0])))
        return repeat(tuple(map(exact_sum, zip(*terms, strict=True))))

    def minimum(self, values: list[float]) -> Iterable[float]:
        self._wires.spread(self._diameter, NUMBER_BYTES)
        return repeat(min(values))

    def gossip(self, parts: list[tuple[Sequence[float], Sequence[float]]]) -> Iterable[Any]:
        """A phase, from each agent's estimates and weights. `bincount` adds in the order in which an agent would."""
        wires, values = self._wires, np.array([estimates for estimates, _ in parts])
        weights, width = np.concatenate([own for _, own in parts])[:, None], values.shape[1]
        places = (wires.receivers[:, None] * width + np.arange(width)).ravel()
        brackets = list(zip(values.min(axis=0).tolist(), values.max(axis=0).tolist(), strict=True))
        for _ in range(self._diameter):
            pulls = np.bincount(places, (weights * (values[wires.senders] - values[wires.receivers])).ravel())
            values = np.where(np.isfinite(pulls), values.ravel() + pulls, values.ravel()).reshape(values.shape)
        wires.spread(self._diameter, 3 * NUMBER_BYTES * width)
        return zip(values.tolist(), repeat(brackets))


class RoundFlooding(Aggregator):
    link: RoundLink

    def __init__(self, link: RoundLink, agents: int, diameter: int, *rest: Any) -> None:
        super().__init__(link, agents, diameter, *rest)
        self.floods = link.network.shared(Floods, diameter)

    async def sum(self, terms: Numbers, precision: float) -> Numbers:
        self.hops += self.diameter
        return await self.link.together(self.floods.sum, terms)

    async def minimum(self, value: float) -> float:
        self.hops += self.diameter
        return await self.link.together(self.floods.minimum, value)


class RoundGossip(RoundFlooding, Gossip):
    sum = Gossip.sum

    async def _phase(self, estimates: list[float]) -> tuple[list[float], list[Bracket]]:
        return await self.link.together(self.floods.gossip, (estimates, self._weights))
