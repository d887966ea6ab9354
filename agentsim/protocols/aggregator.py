"""What every protocol offers. Each answer is the same at every agent, to the bit."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from agentsim.network.traffic import NUMBER_BYTES
from agentsim.problems.share import Array

Numbers = tuple[float, ...]


class Aggregator:
    """All agents must make the same calls in the same order. NaN counts as infinity."""

    def __init__(self, link: Any, agents: int, diameter: int) -> None:
        self.link = link
        self.agents = agents
        self.diameter = diameter
        self.hops = 0
        self.undecided = 0

    async def sum(self, terms: Numbers, precision: float) -> Numbers:
        """Several sums at once. Only a protocol that cannot be exact makes use of `precision`."""
        raise NotImplementedError

    async def sum_array(self, terms: Array) -> Array:
        return np.array(await self.sum(tuple(terms.tolist()), 1e-9))

    async def sum_is_positive(self, term: float) -> bool:
        """False only if the true sum is at most zero."""
        (total,) = await self.sum((term,), 0.0)
        return total > 0

    async def minimum(self, value: float) -> float:
        for _ in range(self.diameter):
            value = min(value, *await self.link.exchange(value, NUMBER_BYTES))
        self.hops += self.diameter
        return value


def exact_sum(terms: Sequence[float]) -> float:
    """The true sum, rounded once, so that the order of the terms does not matter."""
    try:
        return math.fsum(terms)
    except ValueError:  # infinities of both signs
        return math.inf
    except OverflowError:
        return exact_sum([term * 2.0**-64 for term in terms]) * 2.0**64
