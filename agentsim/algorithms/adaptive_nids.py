"""NIDS with a step that adapts itself, and safeguarded Anderson extrapolation. The loop follows docs/method.md."""

import math
from itertools import count
from typing import Annotated

from pydantic import Field

from agentsim.algorithms.agent import Agent
from agentsim.algorithms.counters import BACKTRACKS, DISCARDED, RIDER_BYTES, ROLLBACKS
from agentsim.algorithms.method import Iterates, Needs, Pipelinable
from agentsim.algorithms.parts.anderson import Anderson
from agentsim.algorithms.parts.nids_state import PRECISION, State, Sums, Update, first_step
from agentsim.algorithms.parts.steps import HOPELESS
from agentsim.algorithms.pipelined_nids import pipelined_nids
from agentsim.errors import Diverged
from agentsim.settings.section import Index

_HIGHEST_LOAD, _AIMED_LOAD, _IDLE_LOAD = 0.99, 0.7, 0.05
# An extrapolation is undone if the squared residual grew by more than this.
_SLACK = 2.0
# After this many epochs the step only shrinks, and nothing is extrapolated.
_EPOCHS = 100


class AdaptiveNids(Pipelinable):
    """NIDS with a step that adapts itself, and Anderson extrapolation."""

    name = "adaptive-nids"
    citation = "this project"
    takes_a_tilt = True
    counters = (BACKTRACKS, ROLLBACKS, DISCARDED, RIDER_BYTES)

    memory: Annotated[Index, Field(le=50)] = 8
    """How many past iterations adaptive NIDS extrapolates from; 0 turns that off."""

    @property
    def needs(self) -> Needs:
        return Needs(values=True, aggregation=True, relay=self.pipeline, metric=True)

    def iterates(self, agent: Agent) -> Iterates:
        return pipelined_nids(agent, self.memory) if self.pipeline and agent.neighbours else self._iterates(agent)

    async def _iterates(self, agent: Agent) -> Iterates:
        """A rejected iteration counts as one, and reports the last accepted iterate again."""
        state = kept = State.first(agent, agent.start, await first_step(agent))
        witness, kept_residual, shortest = agent.witness(kept.x), math.inf, HOPELESS * state.step
        tuner, anderson, metric = _Tuner(), Anderson(self.memory), agent.metric
        for iteration in count(1):
            agent.take_steps_of(state.step)
            w = state.message(agent)
            update = Update(agent, state, w, await agent.exchange(w), tuner.damping)
            totals = await agent.sums((*update.sums, *anderson.terms(update.change, update.dual)), PRECISION)
            sums, products = Sums(*totals[: len(Sums._fields)]), totals[len(Sums._fields) :]
            load, factor = sums.load(state.step), None

            if anderson.jump is not None and not (load < math.inf and sums.residual <= _SLACK * kept_residual):
                agent.counts["discarded"] += 1
                state = kept
                anderson.forget(keep_last=True)
            elif not load <= _HIGHEST_LOAD:
                agent.counts["backtracks"] += 1
                agent.counts["discarded"] += 1
                factor = tuner.after_rejection(load)
            else:
                state = kept = update.state
                witness, kept_residual = agent.witness(kept.x), sums.residual
                anderson.accept(update.change, update.dual)
                if tuner.epochs == _EPOCHS or sums.is_rounding:
                    anderson.forget()
                elif (factor := tuner.after_acceptance(iteration, load, sums)) is None:
                    jump = anderson.extrapolate(products, sums.residual)
                    state = state if jump is None else State.at(agent, state.vector + jump, state.step)

            if factor is not None:
                state = state.rescaled(factor)
                anderson.forget()
                tuner.restart()
                if state.step < shortest:
                    raise Diverged("no step was accepted, however small. Check that h is convex and finite here")
            yield witness

            if metric and metric.is_due(iteration) and (change := await metric.renew(kept.x)):
                state = kept = kept.in_new_metric(agent, change)
                witness, kept_residual, shortest = agent.witness(kept.x), math.inf, HOPELESS * state.step
                anderson.forget()
                tuner.restart()

    def describe(self) -> str:
        return f"{'pipelined ' if self.pipeline else ''}adaptive-nids, memory {self.memory}"

    def faster(self) -> tuple[str, str] | None:
        return None


class _Tuner:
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

    def after_acceptance(self, iteration: int, load: float, sums: Sums) -> float | None:
        """At an epoch's end: grow into the room that the load leaves, unless the dual residual lags."""
        self._peak = max(load, 0.8 * self._peak)
        self._primal += sums.moved / sums.residual
        self._dual += sums.spread / sums.residual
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
