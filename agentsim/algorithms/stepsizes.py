"""Stepsizes for fixed-step methods: given, or derived from the agents' Lipschitz constants."""

from agentsim.algorithms.agent import Agent


def own_lipschitz(agent: Agent) -> float:
    constant = agent.lipschitz
    assert constant is not None, "checked when the run was built"
    return constant


async def fixed_step(agent: Agent, given: float | None, factor: float) -> float:
    """The given step, or `factor` over the largest Lipschitz constant, which costs an aggregation."""
    if given is None:
        given = factor / (await agent.maximum(own_lipschitz(agent)) or 1.0)
    agent.take_steps_of(given)
    return given
