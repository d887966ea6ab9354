"""One plain iteration of adaptive NIDS. An agent's state is (p, u), with x the prox at p."""

import math
from typing import NamedTuple

import numpy as np

from agentsim.algorithms.agent import Agent
from agentsim.algorithms.parts.agreed_metric import Change
from agentsim.problems.optimality import squared_norm
from agentsim.problems.share import Array

PRECISION = 1e-3
"""Of the sums under gossip. With the highest load at 0.99, the true one stays below 1."""
# A squared residual below this part of ‖x‖² is rounding.
ROUNDING = 1e-30


class State(NamedTuple):
    vector: Array
    """p, then u. Extrapolation acts on both at once."""
    x: Array
    step: float

    @classmethod
    def at(cls, agent: Agent, vector: Array, step: float) -> "State":
        return cls(vector, agent.prox(vector[: len(vector) // 2], step), step)

    @classmethod
    def first(cls, agent: Agent, x: Array, step: float) -> "State":
        return cls.at(agent, np.concatenate([x, np.zeros_like(x)]), step)

    @property
    def p(self) -> Array:
        return self.vector[: len(self.x)]

    @property
    def u(self) -> Array:
        return self.vector[len(self.x) :]

    def message(self, agent: Agent) -> Array:
        return 2 * self.x - self.p - self.u - self.step * agent.gradient(self.x)

    def rescaled(self, factor: float) -> "State":
        """For another step. It keeps x, its subgradient (p − x)/step and the dual variable u/step."""
        return State(np.concatenate([self.x + factor * (self.p - self.x), factor * self.u]), self.x, self.step * factor)

    def in_new_metric(self, agent: Agent, change: Change) -> "State":
        subgradient, dual = change.slope((self.p - self.x) / self.step), change.slope(self.u / self.step)
        step = min(self.step * change.growth, 1.0)
        return State.at(agent, np.concatenate([change.point(self.x) + step * subgradient, step * dual]), step)


class Sums(NamedTuple):
    """One agent's terms, or their totals."""

    gap: float
    residual: float
    """Squared, in the norm in which NIDS contracts."""
    moved: float
    spread: float
    """Over all agents this is ⟨w, Δu⟩, in a form that does not cancel."""
    size: float

    def load(self, step: float) -> float:
        """The curvature met, over what the step allows. NIDS contracts while this is below 1."""
        if not self.residual < math.inf:
            return math.inf
        return 2 * step * self.gap / max(self.residual, ROUNDING * self.size, 1e-300)

    @property
    def is_rounding(self) -> bool:
        return self.residual <= ROUNDING * self.size


class Update:
    """From a state, once the neighbours' messages are `heard`. The dual step is `damping` over the step."""

    __slots__ = ("change", "dual", "state", "sums")

    def __init__(self, agent: Agent, state: State, w: Array, heard: Array, damping: float) -> None:
        x, gradient, edges = state.x, agent.gradient(state.x), w - heard
        weights = agent.weights / (2 * agent.kappa or 1.0)
        du = damping * weights.dot(edges)
        dp = w - du - x
        self.change, self.dual = np.concatenate([dp, du]), np.concatenate([dp, w])
        self.state = State.at(agent, state.vector + self.change, state.step)
        in_domain = agent.gap(x, gradient, self.state.x) < math.inf
        spread = damping * weights.dot(np.einsum("ij,ij->i", edges, edges)) / 2
        self.sums = Sums(
            gap=agent.gap(x, gradient, w - du) if in_domain else math.inf,
            residual=dp.dot(dp) + spread - du.dot(du),
            moved=squared_norm(self.state.x - x),
            spread=spread,
            size=x.dot(x),
        )


async def first_step(agent: Agent) -> float:
    """The harmonic mean of the agents' own."""
    (curvature,) = await agent.sums((own_curvature(agent, agent.start),), PRECISION)
    return agent.agents / curvature if curvature else 1.0


def own_curvature(agent: Agent, x: Array) -> float:
    """One over the agent's longest safe step from x, found by bisecting its logarithm. 0 if all are safe."""
    step, curved = 1.0, False
    gradient = agent.gradient(x)
    for halving in range(16):
        trial = agent.prox(x - step * gradient, step)
        passed = 2 * step * agent.gap(x, gradient, trial) <= squared_norm(trial - x) < math.inf
        curved |= not passed
        step *= 2.0 ** ((64 if passed else -64) / 2**halving)
    return curved / step
