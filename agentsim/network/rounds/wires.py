"""All links and all agents' clocks, as arrays. Channels are ordered by receiver, and then by its neighbours' slots."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from agentsim.network.conditions import NetworkConditions
from agentsim.network.rounds.fates import Fates
from agentsim.network.rounds.tallies import Tallies
from agentsim.network.traffic import HEADER_BYTES, Counts

_NUMBERS_AT_ONCE = 2**20
# For longer ones, staying in the processor's cache matters more than the number of calls to numpy.
_SHORT_VECTOR = 500
# One transmission, one arrival and no lost acknowledgement.
_AT_FIRST_TRY = np.array([[1], [1], [0]])


class Wires:
    def __init__(self, agents: int, edges: Sequence[tuple[int, int]], conditions: NetworkConditions, seed: int) -> None:
        ends = np.array(edges, dtype=np.intp).reshape(-1, 2)
        numbers = np.lexsort((ends.ravel(), ends[:, ::-1].ravel()))
        self.senders, self.receivers = ends.ravel()[numbers], ends[:, ::-1].ravel()[numbers]
        self.reverse = np.argsort(numbers)[numbers ^ 1]
        self.bounds = np.searchsorted(self.receivers, np.arange(agents + 1))
        self.inboxes = [slice(*pair) for pair in pairwise(self.bounds.tolist())]
        """Each agent's incoming channels."""
        self.times = np.zeros(agents)
        self.iteration = 1
        self.tallies = Tallies(numbers)
        self._starts = self.bounds[:-1]
        self._fates = Fates([conditions.of(edges[k >> 1]) for k in numbers.tolist()], conditions.default, seed)

    def spread(self, rounds: int, sizes: Any) -> None:
        """In each round, every agent sends to all its neighbours and waits for theirs.

        `sizes` of the payloads are one number, one per channel, or a row per round with one per sender.
        """
        times, done = self.times, 0
        for delays, frames in self._fates.take(rounds):
            count = len(delays)
            for hop in range(count):
                times = np.maximum(times, np.maximum.reduceat(times[self.senders] + delays[hop], self._starts))
            if frames is None and isinstance(sizes, int):
                self.tallies.add_flawless(self.iteration, count, sizes)
                continue
            tally = self.tallies.of(self.iteration)
            sums = count * _AT_FIRST_TRY if frames is None else np.add.reduce(frames, axis=1)
            tally[0] += count
            tally[2:] += sums
            if getattr(sizes, "ndim", 0) < 2:
                tally[1] += sums[0] * (sizes + HEADER_BYTES)
            else:
                each = sizes[done : done + count].take(self.senders, axis=1)
                payloads = np.add.reduce(each) if frames is None else np.einsum("rc,rc->c", each, frames[0])
                tally[1] += payloads + sums[0] * HEADER_BYTES
            done += count
        self.times = times

    def carry(self, sizes: Counts) -> list[float]:
        """One message on each channel whose size is not negative. Returns the delays, for the caller to apply."""
        ((delays, frames),) = self._fates.take(1)
        used, tally = sizes >= 0, self.tallies.of(self.iteration)
        counted = _AT_FIRST_TRY * used if frames is None else frames[:, 0] * used
        tally[0] += used
        tally[1] += counted[0] * (sizes + HEADER_BYTES)
        tally[2:] += counted
        return delays[0].tolist()

    def peek(self) -> list[float]:
        """The delays of the next `carry`, for a protocol in which they decide who sends."""
        return self._fates.peek().tolist()

    def delivered(self, vectors: Sequence[NDArray[Any]]) -> Iterator[NDArray[Any]]:
        """For each agent, its neighbours' vectors, a row each."""
        if self._one_by_one(len(vectors[0])):
            return (np.array([vectors[j] for j in self.senders[inbox].tolist()]) for inbox in self.inboxes)
        return map(np.array(vectors).take(self.senders, axis=0).__getitem__, self.inboxes)

    def differences(self, vectors: Sequence[NDArray[Any]]) -> Iterator[NDArray[Any]]:
        """For each agent, its own vector minus each neighbour's."""
        if self._one_by_one(len(vectors[0])):
            return map(lambda own, heard: np.subtract(own, heard, out=heard), vectors, self.delivered(vectors))
        rows = np.array(vectors)
        return map((rows.take(self.receivers, axis=0) - rows.take(self.senders, axis=0)).__getitem__, self.inboxes)

    def _one_by_one(self, length: int) -> bool:
        return length > _SHORT_VECTOR or len(self.senders) * length > _NUMBERS_AT_ONCE

    def hops_from(self, agents: Any) -> NDArray[np.intp]:
        return csgraph.dijkstra(self._adjacency, indices=agents, unweighted=True).astype(np.intp)

    @cached_property
    def _adjacency(self) -> sparse.csr_array:
        indices, bounds = self.senders.astype(np.int32), self.bounds.astype(np.int32)
        return sparse.csr_array((np.ones(len(indices)), indices, bounds), shape=(len(self.times),) * 2)

    def shells(self, depth: int) -> Counts:
        """How many agents are exactly r hops from each agent, with a row for each r below `depth`."""
        agents = len(self.times)
        counts, block = np.zeros((depth, agents), dtype=np.int64), max(1, _NUMBERS_AT_ONCE // agents)
        for first in range(0, agents, block):
            for agent, hops in enumerate(self.hops_from(np.arange(first, min(first + block, agents))), start=first):
                counts[:, agent] = np.bincount(hops, minlength=depth)[:depth]
        return counts
