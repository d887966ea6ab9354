"""The relays. Who carries which cargo in an exchange follows from how long ago it was loaded."""

from collections import deque
from collections.abc import Iterable
from itertools import repeat
from typing import Any

import numpy as np

from agentsim.network.rounds.round_network import RoundLink, RoundNetwork
from agentsim.network.rounds.wires import Wires
from agentsim.network.traffic import Counts
from agentsim.protocols.aggregator import Aggregator
from agentsim.protocols.flooding import LABEL_BYTES
from agentsim.protocols.in_rounds.everywhere import Floods
from agentsim.protocols.relay import Cargo, Relay, combined


class _Riders:
    def __init__(self, wires: Wires, network: RoundNetwork, diameter: int) -> None:
        self._wires, self._network, self._diameter = wires, network, diameter
        self.delay = 1

    def clear(self) -> None:
        self._totals: deque[Cargo | None] = deque([None] * (self.delay - 1))
        self._sizes = np.zeros(self.delay, dtype=np.int64)
        """Of one agent's cargo, by its age in exchanges."""

    def exchange(self, parts: list[Any]) -> Iterable[Any]:
        """Each agent gets its neighbours' vectors, the total that falls due, and the extra bytes that it sent."""
        messages, cargoes = zip(*parts, strict=True)
        self._sizes = np.append(0 if cargoes[0] is None else cargoes[0].size, self._sizes[:-1])
        self._totals.append(None if cargoes[0] is None else self._total(list(cargoes)))
        riders = self._carried()
        extra = np.bincount(self._wires.senders, riders).astype(np.int64).tolist()
        return zip(self._network.send_rows(list(messages), riders), repeat(self._totals.popleft()), extra, strict=False)

    def open(self, parts: list[None]) -> Iterable[int]:
        """Gives the hops that it took."""
        raise NotImplementedError

    def _total(self, cargoes: list[Cargo]) -> Cargo:
        raise NotImplementedError

    def _carried(self) -> Counts:
        raise NotImplementedError


class _FloodRiders(_Riders):
    def open(self, parts: list[None]) -> Iterable[int]:
        self.delay, self._news = self._diameter, self._network.shared(Floods, self._diameter).news
        self.clear()
        return repeat(0)

    def _total(self, cargoes: list[Cargo]) -> Cargo:
        return combined(cargoes)

    def _carried(self) -> Counts:
        ages = np.flatnonzero(self._sizes)
        return ((self._sizes[ages] + 2 * LABEL_BYTES) @ self._news[ages])[self._wires.senders]


class _TreeRiders(_Riders):
    def open(self, parts: list[None]) -> Iterable[int]:
        wires, depths = self._wires, self._wires.hops_from(0)
        wires.spread(self._diameter + 1, 2 * LABEL_BYTES)
        self._network.shared(Floods, self._diameter).minimum([0.0])
        # An agent's parent is the first of its neighbours that is nearer to agent 0.
        inward = np.flatnonzero(depths[wires.senders] < depths[wires.receivers])
        self._down = inward[np.unique(wires.receivers[inward], return_index=True)[1]]
        height, self._children = int(depths.max()), [list[int]() for _ in depths]
        for child, parent in enumerate(wires.senders[self._down].tolist(), start=1):
            self._children[parent].append(child)
        self._inner = [agent for agent in np.argsort(-depths).tolist() if self._children[agent]]
        self._age_up, self._age_down = height - depths[1:], height + depths[1:] - 1
        self.delay = 2 * height
        self.clear()
        return repeat(2 * self._diameter + 1)

    def _total(self, cargoes: list[Cargo]) -> Cargo:
        for agent in self._inner:
            cargoes[agent] = combined([cargoes[agent], *(cargoes[child] for child in self._children[agent])])
        return cargoes[0]

    def _carried(self) -> Counts:
        riders = np.zeros(len(self._wires.senders), dtype=np.int64)
        riders[self._wires.reverse[self._down]] = self._sizes[self._age_up]
        riders[self._down] = self._sizes[self._age_down]
        return riders


class RoundRelay(Relay):
    link: RoundLink

    def __init__(self, link: RoundLink, diameter: int, by_tree: bool) -> None:
        super().__init__(link)
        self._riders = link.network.shared(_TreeRiders if by_tree else _FloodRiders, link.network, diameter)

    async def open(self, aggregator: Aggregator) -> None:
        aggregator.hops += await self.link.together(self._riders.open, None)
        self.delay = self._riders.delay

    async def exchange(self, payload: Any, size: int, cargo: Cargo | None) -> tuple[Any, Cargo | None]:
        heard, total, extra = await self.link.together(self._riders.exchange, ((payload, size), cargo))
        self.extra_bytes += extra
        return heard, total

    def clear(self) -> None:
        if not self.link.index:
            self._riders.clear()
