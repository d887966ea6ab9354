"""What the methods share whose agents wake on their own clocks."""

from typing import Annotated

from pydantic import Field

from agentsim.algorithms.agent import Agent
from agentsim.algorithms.messages import Message
from agentsim.algorithms.parts.fixed_step import FixedStep
from agentsim.network.link import Link
from agentsim.settings.section import Duration


class Paced(FixedStep):
    period: Annotated[Duration, Field(gt=0)] | None = None
    """How long an agent on its own clock rests between sending and its next update; when omitted, the mean time that its messages take."""

    def rest(self, agent: Agent, numbers: int) -> float:
        assert isinstance(agent.link, Link)
        return self.period or agent.link.usual_delay(8 * numbers)


class Newest:
    """Discards a message that is older than the last one heard from its sender."""

    def __init__(self) -> None:
        self._numbers: dict[int, int] = {}

    def of(self, mail: list[Message]) -> list[Message]:
        fresh = []
        for message in mail:
            if message.number > self._numbers.get(message.sender, -1):
                self._numbers[message.sender] = message.number
                fresh.append(message)
        return fresh
