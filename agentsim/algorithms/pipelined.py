"""The linesearch with agreement off the critical path: run ahead, and roll back if a test failed.

Each iteration's test travels on the following iterate messages, and its outcome reaches all agents in
the same exchange. If it passed, that iterate is confirmed and reported. If it failed, all go back to
that iteration and redo it with a shorter step, which is tested in the same way.

A rollback costs a whole delay, so the step does not probe upwards in every iteration. It stays under
a ceiling that a failure lowers, and that rises only when an epoch ends.
"""

from collections.abc import AsyncIterator

from agentsim.algorithms.agent import Agent, Witness
from agentsim.algorithms.steps import Settings


async def pipelined(agent: Agent, settings: Settings) -> AsyncIterator[Witness]:
    yield agent.witness(agent.start)
