"""Flooding: for a diameter of rounds, pass on every term that is new to you. Exact, and quadratic."""

from agentsim.network.traffic import NUMBER_BYTES
from agentsim.protocols.aggregator import Aggregator, Numbers, exact_sum

LABEL_BYTES = 4


class Flooding(Aggregator):
    async def sum(self, terms: Numbers, precision: float) -> Numbers:
        known = {self.link.index: terms}
        news = dict(known)
        entry_bytes = LABEL_BYTES + NUMBER_BYTES * len(terms)
        for _ in range(self.diameter):
            heard = await self.link.exchange(news, entry_bytes * len(news))
            news = {agent: entry for message in heard for agent, entry in message.items() if agent not in known}
            known.update(news)
        self.hops += self.diameter
        return tuple(exact_sum(column) for column in zip(*known.values(), strict=True))
