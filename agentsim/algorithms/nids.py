"""NIDS (Li, Shi and Yan, 2019). It converges for stepsizes below 2/Lᵢ, whatever the graph."""

from collections.abc import AsyncIterator, Sequence
from typing import Literal

import numpy as np

from agentsim.algorithms.agent import Agent
from agentsim.algorithms.stepsizes import fixed_step, own_lipschitz
from agentsim.problems.share import Array

_FACTOR = 1.9


async def nids(agent: Agent, stepsize: float | Sequence[float] | Literal["local"] | None) -> AsyncIterator[Array]:
    if stepsize is None or isinstance(stepsize, float):
        step = longest = await fixed_step(agent, stepsize, _FACTOR)
    else:
        step = _FACTOR / (own_lipschitz(agent) or 1.0) if stepsize == "local" else stepsize[agent.index]
        agent.take_steps_of(step)
        longest = await agent.maximum(step)
    coupling = step / (2 * agent.kappa * longest) if agent.kappa else 0.0
    x, u = agent.start, np.zeros_like(agent.start)
    while True:
        v = x - step * agent.gradient(x) - u
        d = coupling * await agent.laplacian(v)
        u = u + d
        x = agent.prox(v - d, step)
        yield x
