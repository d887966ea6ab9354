"""Gradient tracking (DIGing: Nedić, Olshevsky and Shi, 2017), for smooth problems only.

y follows the agents' mean gradient, and travels in the same message as x. The derived stepsize,
(1 + λ_min)²/4L, is half the stability limit for equal quadratics. It is a rule of thumb, not a theorem.
"""

from collections.abc import AsyncIterator

import numpy as np

from agentsim.algorithms.agent import Agent
from agentsim.algorithms.stepsizes import fixed_step
from agentsim.problems.share import Array


async def gradient_tracking(agent: Agent, stepsize: float | None) -> AsyncIterator[Array]:
    step = await fixed_step(agent, stepsize, (1 - agent.kappa) ** 2)
    x = agent.start
    y = gradient = agent.gradient(x)
    while True:
        mixed_x, mixed_y = (await agent.mix(np.concatenate([x, y]))).reshape(2, -1)
        x = mixed_x - step * y
        previous, gradient = gradient, agent.gradient(x)
        y = mixed_y + gradient - previous
        yield x
