"""PG-EXTRA (Shi, Ling, Wu and Yin, 2015). It converges for a stepsize below (1 + λ_min)/L."""

from collections.abc import AsyncIterator

import numpy as np

from agentsim.algorithms.agent import Agent
from agentsim.algorithms.stepsizes import fixed_step
from agentsim.problems.share import Array


async def pg_extra(agent: Agent, stepsize: float | None) -> AsyncIterator[Array]:
    step = await fixed_step(agent, stepsize, 0.99 * 2 * (1 - agent.kappa))
    x, u = agent.start, np.zeros_like(agent.start)
    half_weights = agent.weights / 2
    while True:
        d = half_weights.dot(x - await agent.exchange(x))
        u += d
        x = agent.prox(x - u - d - step * agent.gradient(x), step)
        yield x
