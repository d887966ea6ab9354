"""The paper's method, and its settings. `_iterates` follows docs/method.md line by line."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from agentsim.algorithms.agent import Agent
from agentsim.algorithms.counters import BACKTRACKS, DISCARDED, REDONE, RIDER_BYTES, ROLLBACKS, Counter
from agentsim.algorithms.method import Facts, Iterates, Needs, Pipelinable
from agentsim.algorithms.parts.balance import Balance
from agentsim.algorithms.parts.searches import Search
from agentsim.algorithms.parts.steps import Steps, Trials
from agentsim.algorithms.pipelined import pipelined
from agentsim.errors import InputError
from agentsim.settings.rules import keys, when
from agentsim.settings.section import Fraction, NonNegative, Positive

# Far enough from overflow that products of these stay finite and above zero.
Scale = Annotated[Positive, Field(ge=1e-60, le=1e60)]
_RETEST_FAILURES = Counter(
    "retest_failures",
    "Redone trials of the min linesearch that failed their test",
    phrase="redone trial{s} failed the test",
)


class Linesearch(Pipelinable):
    """Proximal splitting, with a step that a distributed linesearch finds."""

    name = "linesearch"
    citation = "Atenas, Dao and Tam, 2024"
    takes_a_tilt = True
    counters = (BACKTRACKS, REDONE, ROLLBACKS, DISCARDED, RIDER_BYTES, _RETEST_FAILURES)
    rules = (
        when(
            keys("algorithm", "shrink growth delta_l pipeline strong_convexity"), "algorithm.linesearch", "sum", "min"
        ),
        when(keys("algorithm", "lipschitz"), "algorithm.linesearch", "min"),
    )

    linesearch: Literal["sum", "min", "none"] = "sum"
    """Test the sum of the agents' scores, take the least of their own steps, or keep the first step."""
    beta: Scale | Literal["auto"] | None = None
    """The ratio of the primal step to the dual one; when omitted, "auto", or 1 with constant steps or `strong_convexity`."""
    shrink: Annotated[Fraction, Field(le=0.999)] = 0.5
    """ρ, the factor on a rejected step."""
    growth: Annotated[NonNegative, Field(lt=1)] = 0.1
    """γ: a step may grow by √(1 + γθ) in an iteration, so 0 gives non-increasing steps."""
    delta_l: Fraction = 0.5
    """δ_L, the part of the descent inequality that curvature may use."""
    delta_k: Fraction = 0.4999
    """δ_K, the part that the network may use. δ_K + δ_L must be below 1."""
    initial_step: Scale = 1.0
    """τ₀, as a fraction of the cap."""
    lipschitz: bool = False
    """Agents that know a Lipschitz constant cap the step with it and skip their test."""
    strong_convexity: NonNegative = 0.0
    """ν, a modulus of strong convexity of every fᵢ, by which β shrinks in each iteration."""

    @property
    def fixed_beta(self) -> float | None:
        """None if β is chosen automatically."""
        if self.beta is None and (self.linesearch == "none" or self.strong_convexity):
            return 1.0
        return None if self.beta == "auto" else self.beta

    @property
    def needs(self) -> Needs:
        searches = self.linesearch != "none"
        return Needs(values=searches, aggregation=searches, relay=self.pipeline, metric=self.fixed_beta is None)

    def iterates(self, agent: Agent) -> Iterates:
        # A lone agent has nobody to wait for.
        return pipelined(agent, self) if self.pipeline and agent.neighbours else self._iterates(agent)

    async def _iterates(self, agent: Agent) -> Iterates:
        x, u, steps = agent.start, np.zeros_like(agent.start), Steps.first(self, agent.kappa)
        search = await Search.of(agent, self)
        balance = Balance(agent, automatic=self.fixed_beta is None)
        metric = None if self.linesearch == "none" else agent.metric
        for iteration in count(1):
            differences = await agent.differences(x)
            if self.strong_convexity:
                steps = steps._replace(beta=steps.beta / (1 + self.strong_convexity * steps.beta * steps.tau))
            trials = Trials(agent, steps, x, u, du=steps.tau / 2 * agent.weights.dot(differences))
            t = await search.accepted_step(trials)
            balance.record(x, steps, differences, t)
            x, u, steps = trials.point, trials.u, steps.taken(t)
            agent.tau, agent.beta = t, steps.beta
            yield x

            if metric and metric.is_due(iteration) and (change := await metric.renew(x)):
                x, u, steps = change.point(x), change.slope(u), steps.in_new_metric(change.growth)
                search = await Search.of(agent, self)
                balance.forget()
            if balance.epoch_is_over:
                steps = steps.rebalanced(await balance.revised(steps.beta, x))

    def describe(self) -> str:
        kind = "constant steps" if self.linesearch == "none" else f"{self.linesearch} linesearch"
        return f"{'pipelined ' if self.pipeline else ''}{kind}, beta {self.fixed_beta or 'auto'}"

    def conflicts(self) -> Iterator[str]:
        if self.linesearch == "none":
            yield from super().conflicts()
        elif (total := self.delta_k + self.delta_l) >= 1:
            yield f"algorithm.delta_k + algorithm.delta_l is {total:g}, and must be below 1"
        if self.beta == "auto" and (self.linesearch == "none" or self.strong_convexity):
            yield 'algorithm.beta = "auto" needs a linesearch, and no strong_convexity; give beta a number'
        if self.strong_convexity and self.metric not in ("auto", "none"):
            yield "algorithm.strong_convexity is a modulus without a metric; remove it or algorithm.metric"
        if self.lambda_min == "none" and self.lipschitz:
            yield 'algorithm.lipschitz skips the test that algorithm.lambda_min = "none" relies on; remove one'
        for clashes, setting in (
            (self.lambda_min == "none", 'algorithm.lambda_min = "none"'),
            (self.lipschitz, "algorithm.lipschitz"),
            (self.strong_convexity, "algorithm.strong_convexity"),
        ):
            if self.pipeline and clashes:
                yield f"algorithm.pipeline cannot be combined with {setting}"

    def prepared(self, facts: Facts) -> Callable[[Agent], Iterates]:
        shares = facts.shares.values()
        if self.lipschitz and len(shares) == facts.agents and all(s.loss.lipschitz() is None for s in shares):
            raise InputError("algorithm.lipschitz has no effect: this problem has no Lipschitz constant. Remove it.")
        if facts.modulus is not None and self.strong_convexity > facts.modulus * (1 + 1e-9):
            raise InputError(
                f"algorithm.strong_convexity = {self.strong_convexity:g} is more than each agent's f has, which "
                f"is {facts.modulus:g}: problem.l2 over the number of agents, or 0 with an unpenalised intercept."
            )
        return self.iterates

    def resolved(self) -> dict[str, Any]:
        return {"beta": self.fixed_beta or "auto"}

    def overruled(self) -> dict[str, str]:
        return {"beta": "linesearch"} if self.linesearch == "none" and self.beta == "auto" else {}

    def numbers_per_delay(self, dimension: int) -> int:
        # Each unconfirmed iteration keeps four vectors, and objects worth about 90 numbers.
        return 4 * dimension + 90

    def shorter_step(self) -> str | None:
        constant = self.linesearch == "none"
        return 'Try a smaller algorithm.initial_step, or algorithm.linesearch = "sum".' if constant else None

    def faster(self) -> tuple[str, str] | None:
        if self.fixed_beta and self.linesearch != "none" and not self.strong_convexity:
            return "algorithm.beta", "auto"
        return super().faster()
