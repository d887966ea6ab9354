"""NIDS with a step that adapts itself, and safeguarded Anderson extrapolation. See docs/method.md.

An agent's state is (p, u), with x = prox(p). An iteration takes one exchange, one gradient and one
aggregation. Its load is the curvature met, over what the step allows: NIDS contracts while that is
below 1. A rejected iteration counts as one, and reports the last accepted iterate again.
"""

import math
from collections.abc import AsyncIterator

import numpy as np

from agentsim.algorithms.agent import Agent, Witnessed
from agentsim.algorithms.parts.anderson import Anderson
from agentsim.algorithms.parts.steps import HOPELESS
from agentsim.errors import Diverged
from agentsim.problems.optimality import squared_norm
from agentsim.problems.share import Array

_HIGHEST_LOAD, _AIMED_LOAD, _IDLE_LOAD = 0.99, 0.7, 0.05
# An extrapolation is undone if the squared residual grew by more than this.
_SLACK = 2.0
# After this many epochs the step only shrinks, and nothing is extrapolated.
_EPOCHS = 100
# A squared residual below this part of ‖x‖² is rounding.
_ROUNDING = 1e-30
# Of the sums under gossip. With the highest load at 0.99, the true one stays below 1.
_PRECISION = 1e-3


class Tuner:
    """Chooses the factor by which the step changes. The dual step is `damping` over the step."""

    def __init__(self) -> None:
        self.damping = 1.0
        self.epochs = 0
        self._epoch_end, self._exits = 20, 0
        self.restart()

    def restart(self) -> None:
        self._peak = self._primal = self._dual = 0.0

    def after_rejection(self, load: float) -> float:
        if math.isfinite(load):
            return max(_AIMED_LOAD / load, 0.1)
        # However short the step, mixing alone can leave h's domain. If that recurs, mix less.
        self._exits += 1
        if self._exits > 2:
            self.damping /= 16
        return 0.25

    def after_acceptance(self, iteration: int, load: float, primal: float, dual: float) -> float | None:
        """At an epoch's end: grow into the room that the load leaves, unless the dual residual lags."""
        self._peak = max(load, 0.8 * self._peak)
        self._primal, self._dual = self._primal + primal, self._dual + dual
        if iteration < self._epoch_end:
            return None
        self.epochs, self._epoch_end = self.epochs + 1, iteration + max(20, iteration // 10)
        room = max(1.0, min(_AIMED_LOAD / max(self._peak, 1e-300), 2.0))
        balance = max(math.sqrt(2 * self._primal / max(self._dual, 1e-300)), 0.25)
        factor = min(room, balance / self.damping)
        if factor > 1 and self._peak > 0:
            factor = max(factor, min(_IDLE_LOAD / self._peak, 1e3))
        self.damping = min(1.0, self.damping * factor / min(balance, 1.0))
        return factor


async def adaptive_nids(agent: Agent, memory: int) -> AsyncIterator[Witnessed]:
    first = step = await _first_step(agent)
    weights = agent.weights / (2 * agent.kappa or 1.0)
    tuner, anderson = Tuner(), Anderson(memory)
    state = kept_state = np.concatenate([agent.start, np.zeros_like(agent.start)])
    x, kept_residual = agent.prox(agent.start, step), math.inf
    kept = Witnessed(agent.witness(x))
    iteration = 0
    while True:
        iteration += 1
        agent.take_steps_of(step)
        (p, u), gradient = state.reshape(2, -1), agent.gradient(x)
        w = 2 * x - p - u - step * gradient
        edges = w - await agent.exchange(w)
        du = tuner.damping * weights.dot(edges)
        dp = w - du - x
        r, s = np.concatenate([dp, du]), np.concatenate([dp, w])
        x_next = agent.prox(p + dp, step)

        gap = agent.gap(x, gradient, w - du) if agent.gap(x, gradient, x_next) < math.inf else math.inf
        # Summed over the agents this is ⟨w, du⟩, in the form that does not cancel.
        spread = tuner.damping * weights.dot(np.einsum("ij,ij->i", edges, edges)) / 2
        own = (gap, dp.dot(dp) + spread - du.dot(du), squared_norm(x_next - x), spread, x.dot(x))
        totals = await agent.sums((*own, *anderson.terms(r, s)), _PRECISION)
        gap, residual, moved, spread, size = totals[:5]
        load = 2 * step * gap / max(residual, _ROUNDING * size, 1e-300) if residual < math.inf else math.inf

        factor = None
        if anderson.jump is not None and not (load < math.inf and residual <= _SLACK * kept_residual):
            agent.discarded += 1
            state, x = kept_state, kept[0]
            anderson.forget(keep_last=True)
        elif not load <= _HIGHEST_LOAD:
            agent.backtracks += 1
            agent.discarded += 1
            factor = tuner.after_rejection(load)
        else:
            state = kept_state = state + r
            x, kept, kept_residual = x_next, Witnessed(agent.witness(x_next)), residual
            anderson.accept(r, s)
            if tuner.epochs == _EPOCHS or residual <= _ROUNDING * size:
                anderson.forget()
            else:
                factor = tuner.after_acceptance(iteration, load, moved / residual, spread / residual)
                if factor is None and (jump := anderson.extrapolate(totals[5:], residual)) is not None:
                    state = state + jump
                    x = agent.prox(state[: x.size], step)
        if factor is not None:
            step, state = step * factor, _rescaled(state, x, factor)
            anderson.forget()
            tuner.restart()
            if step < HOPELESS * first:
                raise Diverged("no step was accepted, however small. Check that h is convex and finite here")
        yield kept

        if agent.metric and agent.metric.is_due(iteration) and (change := await agent.metric.renew(kept[0])):
            (p, u), x = kept_state.reshape(2, -1), change.point(kept[0])
            subgradient, dual = change.slope((p - kept[0]) / kept[3]), change.slope(u / kept[3])
            first = step = min(kept[3] * change.growth, 1.0)
            state = kept_state = np.concatenate([x + step * subgradient, step * dual])
            x, kept_residual = agent.prox(state[: x.size], step), math.inf
            kept = Witnessed(agent.witness(x))
            anderson.forget()
            tuner.restart()


def _rescaled(state: Array, x: Array, factor: float) -> Array:
    """The state for another step that keeps x, its subgradient (p − x)/step and the dual variable u/step."""
    p, u = state.reshape(2, -1)
    return np.concatenate([x + factor * (p - x), factor * u])


async def _first_step(agent: Agent) -> float:
    """Each agent bisects the logarithm of its own longest safe step. All take the harmonic mean."""
    x, step, curved = agent.start, 1.0, False
    gradient = agent.gradient(x)
    for halving in range(16):
        trial = agent.prox(x - step * gradient, step)
        passed = 2 * step * agent.gap(x, gradient, trial) <= squared_norm(trial - x) < math.inf
        curved |= not passed
        step *= 2.0 ** ((64 if passed else -64) / 2**halving)
    (curvature,) = await agent.sums((curved / step,), _PRECISION)
    return agent.agents / curvature if curvature else 1.0
