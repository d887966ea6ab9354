"""The linesearch with agreement off the critical path: run ahead, and roll back if a test failed.

Each iteration's test travels on the following iterate messages, and its outcome reaches all agents in
the same exchange. If it passed, that iterate is confirmed and reported. If it failed, all go back to
that iteration and redo it with a shorter step, which is tested in the same way. An epoch's sums travel
with its last test, and the new β applies from wherever the agents are when they arrive.
"""

import math
from collections import deque
from collections.abc import AsyncIterator
from typing import NamedTuple

import numpy as np

from agentsim.algorithms.agent import Agent, Witnessed
from agentsim.algorithms.parts.balance import DelayedBalance
from agentsim.algorithms.parts.steps import Settings, Steps, Trials
from agentsim.problems.share import Array
from agentsim.protocols.relay import Cargo

# After a rollback the step rests for this many delays, so probing upwards wastes at most a quarter.
_REST = 3
# A redone step aims at this part of what the failed test's curvature would allow.
_AIM = 0.8
_DEEPEST_GUESS = 1 / 16


class Attempt(NamedTuple):
    steps: Steps
    t: float
    own_t: float
    vectors: Array
    """The dual step, and the new iterate's witness, as rows of one array: a delay's worth is kept."""


async def pipelined(agent: Agent, settings: Settings) -> AsyncIterator[Witnessed]:
    relay = await agent.open_relay()
    x, u, steps = agent.start, np.zeros_like(agent.start), Steps.first(settings, agent.kappa)
    balance = DelayedBalance(steps.beta, agent.weights, automatic=settings.beta is None)
    by_sum = settings.linesearch == "sum"
    unconfirmed: deque[Attempt] = deque()
    confirmed_x, confirmed_u, cargo, rest, confirmed = x, u, None, 0, 0
    while True:
        heard, total = await agent.exchange_with(x, cargo)
        shorter = None
        if total is not None:
            oldest = unconfirmed.popleft()
            shorter = _shorter_step(oldest, total, by_sum)
            if shorter is None:
                du, confirmed_x, gradient, prox_input = oldest.vectors
                confirmed_u = confirmed_u + du
                agent.tau, agent.own_tau, agent.beta = oldest.t, oldest.own_t, oldest.steps.beta
                yield Witnessed((confirmed_x, gradient, prox_input, agent.beta * agent.tau))
                balance.receive(total.terms[2:] if by_sum else total.terms)
                confirmed += 1
                metric = agent.metric
                if metric and metric.is_due(confirmed) and (change := await metric.renew(confirmed_x)):
                    agent.discarded += len(unconfirmed)
                    unconfirmed.clear()
                    relay.clear()
                    x, u, steps = (
                        change.point(confirmed_x),
                        change.slope(confirmed_u),
                        steps.in_new_metric(change.growth),
                    )
                    balance.restart(steps.beta)
                    confirmed_x, confirmed_u, cargo, rest = x, u, None, 0
                    continue

        if shorter is not None:
            agent.rollbacks += 1
            agent.discarded += len(unconfirmed) + 1
            rest = _REST * (len(unconfirmed) + 1)
            unconfirmed.clear()
            relay.clear()
            t, steps = shorter, oldest.steps
            trials = Trials(agent, steps, confirmed_x, confirmed_u, oldest.vectors[0])
            balance.roll_back(steps.beta, t / steps.cap)
        else:
            if steps.beta != balance.beta:
                steps = steps.rebalanced(balance.beta)
            differences = x - heard
            trials = Trials(agent, steps, x, u, steps.tau / 2 * agent.weights.dot(differences))
            t = min(steps.tau if rest > 0 else steps.longest, steps.cap)
            rest -= 1
            balance.record(x, steps.tau, differences, t / steps.cap)

        curvature, allowance = trials.sides(t)
        x, own_t, vectors = trials.point, t, np.array([trials.du, *agent.witness(trials.point)[:3]])
        # For the sum, an agent's own step is only a hint, worth its cost where the base point is confirmed.
        if curvature > allowance and (not by_sum or shorter is not None or cargo is None):
            own_t = trials.own_step(steps.shrunk(t))
        agent.backtracks += curvature > allowance
        if curvature == math.inf or (own_t < t and not by_sum):
            x = trials.x  # a rollback is certain: spare the neighbours a wild point
        cargo = Cargo(own_t, ((curvature, allowance) if by_sum else ()) + balance.terms(x))
        unconfirmed.append(Attempt(steps, t, t if by_sum else own_t, vectors))
        u, steps = trials.u, steps.taken(t)


def _shorter_step(attempt: Attempt, total: Cargo, by_sum: bool) -> float | None:
    """None if the attempt passed its test, and otherwise the step with which to redo it."""
    t = attempt.t
    if not by_sum:
        return total.least if total.least < t else None
    curvature, allowance = total.terms[:2]
    if curvature <= allowance < math.inf:
        return None
    # Exact for a quadratic, but far too short where h grows exponentially or is infinite.
    guess = t * _AIM * allowance / curvature if allowance < curvature else 0.0
    return min(attempt.steps.shrunk(t), max(guess, total.least if total.least < t else t * _DEEPEST_GUESS))
