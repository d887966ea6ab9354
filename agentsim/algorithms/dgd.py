"""Proximal decentralised gradient descent (Nedić and Ozdaglar, 2009, with a prox step).

With a constant step it stops short of the optimum, at a distance proportional to the step. With
stepsize/k^decay for 0 < decay ≤ 1 it gets there, slowly.
"""

from collections.abc import AsyncIterator
from itertools import count

from agentsim.algorithms.agent import Agent
from agentsim.algorithms.stepsizes import fixed_step
from agentsim.problems.share import Array


async def dgd(agent: Agent, stepsize: float | None, decay: float) -> AsyncIterator[Array]:
    first = await fixed_step(agent, stepsize, 1 - agent.kappa)
    x = agent.start
    for k in count(1):
        step = first / k**decay
        agent.take_steps_of(step)
        x = agent.prox(await agent.mix(x) - step * agent.gradient(x), step)
        yield x
