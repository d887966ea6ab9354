"""NIDS (Li, Shi and Yan, 2019). It converges for stepsizes below 2/Lᵢ, whatever the graph.

If all agents have the same prox, it is enough that they agree on its input, and they mix v. If their
f or their steps differ, they must agree on its output, so they mix v + x − p, as NIDS was published.
"""

from collections.abc import AsyncIterator, Sequence
from typing import Literal

import numpy as np

from agentsim.algorithms.agent import Agent
from agentsim.algorithms.stepsizes import fixed_step, own_lipschitz
from agentsim.problems.share import Array

_FACTOR = 1.9


async def nids(
    agent: Agent, stepsize: float | Sequence[float] | Literal["local"] | None, same_f: bool
) -> AsyncIterator[Array]:
    if stepsize is None or isinstance(stepsize, float):
        step = longest = await fixed_step(agent, stepsize, _FACTOR)
        same_prox = same_f
    else:
        step = _FACTOR / (own_lipschitz(agent) or 1.0) if stepsize == "local" else stepsize[agent.index]
        agent.take_steps_of(step)
        longest, same_prox = await agent.maximum(step), False
    coupling = step / (2 * agent.kappa * longest) if agent.kappa else 0.0
    x = p = agent.start
    u = np.zeros_like(x)
    while True:
        v = x - step * agent.gradient(x) - u
        d = coupling * await agent.laplacian(v if same_prox else v + x - p)
        u, p = u + d, v - d
        x = agent.prox(p, step)
        yield x
