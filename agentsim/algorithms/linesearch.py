"""The proximal splitting method with linesearch of Atenas, Dao and Tam (arXiv:2410.15583)."""

import math
from collections.abc import AsyncIterator
from itertools import count

import numpy as np

from agentsim.algorithms.agent import Agent
from agentsim.algorithms.parts.balance import PRECISION, Epoch, balanced, epoch_lengths
from agentsim.algorithms.parts.steps import NO_CAP, Settings, Steps, Trials
from agentsim.problems.share import Array


async def linesearch(agent: Agent, settings: Settings) -> AsyncIterator[Array]:
    x, u, steps = agent.start, np.zeros_like(agent.start), Steps.first(settings, agent.kappa)
    curvature, skips_test = await _known_curvature(agent, settings)
    metric = None if settings.linesearch == "none" else agent.metric
    lengths = epoch_lengths()
    length, epoch = next(lengths) if settings.beta is None and agent.neighbours else None, None
    for iteration in count(1):
        differences = x - await agent.exchange(x)
        if settings.strong_convexity:
            steps = steps._replace(beta=steps.beta / (1 + settings.strong_convexity * steps.beta * steps.tau))
        trials = Trials(agent, steps, x, u, steps.tau / 2 * agent.weights.dot(differences))

        t = min(steps.longest, steps.cap if settings.capped and agent.neighbours else NO_CAP)
        if curvature:
            t = min(t, settings.delta_l / (steps.beta * curvature))
        if settings.linesearch == "none":
            t = agent.own_tau = steps.tau
            trials.move(t)
        elif not settings.capped:
            t = await _search_without_cap(trials, t)
        elif settings.linesearch == "sum":
            t = await _search_by_sum(trials, t)
        else:
            t = await _search_by_minimum(trials, t, skips_test)

        # Until something first holds τ back, a small τ says nothing about curvature.
        if length and epoch is None and (t < steps.longest or t >= steps.cap):
            epoch = Epoch(x, agent.weights)
        if epoch:
            epoch.record(steps.tau, differences, t / steps.cap)
        x, u, steps = trials.point, trials.u, steps.taken(t)
        agent.tau, agent.beta = t, steps.beta
        yield x

        if metric and metric.is_due(iteration) and (change := await metric.renew(x)):
            x, u, steps, epoch = change.point(x), change.slope(u), steps.in_new_metric(change.growth), None
            curvature, skips_test = await _known_curvature(agent, settings)
        if epoch and epoch.length == length:
            steps = steps.rebalanced(balanced(steps.beta, await agent.sums(epoch.terms(x), PRECISION), epoch.fill))
            length = next(lengths, None)
            epoch = Epoch(x, agent.weights) if length else None


async def _known_curvature(agent: Agent, settings: Settings) -> tuple[float, bool]:
    """The largest Lipschitz constant if those are used, and whether this agent has one."""
    if not settings.lipschitz:
        return 0.0, False
    own = agent.lipschitz
    return await agent.maximum(own or 0.0), own is not None


async def _search_by_sum(trials: Trials, t: float) -> float:
    agent = trials.agent
    while await agent.sum_is_positive(score := trials.score(t)):
        agent.backtracks += score > 0
        t = trials.steps.shrunk(t)
    agent.own_tau = t
    return t


async def _search_by_minimum(trials: Trials, t: float, skips_test: bool) -> float:
    agent = trials.agent
    if skips_test:
        trials.move(t)
    own = agent.own_tau = t if skips_test else trials.own_step(t)
    t = await agent.minimum(own)
    if t < own:
        agent.redone += 1
        if skips_test:
            trials.move(t)
        elif (score := trials.score(t)) > 0:
            # A smaller step can fail where a larger one passed. The paper takes it anyway.
            agent.retest_failures += 1
            if score == math.inf:  # outside h's domain: keep the point that passed; τ stays common
                trials.move(own)
    return t


async def _search_without_cap(trials: Trials, t: float) -> float:
    """The test takes over the cap's job, and needs the neighbours' trial points: all move in lockstep."""
    agent, settings = trials.agent, trials.steps.settings
    while True:
        curvature, allowance = trials.sides(t)
        change = trials.point - trials.x
        coupling = t * t / 4 * float(change.dot(await agent.laplacian(change)))
        score = curvature + coupling - allowance * (settings.delta_k + settings.delta_l) / settings.delta_l
        failed = not -math.inf < score <= 0
        if settings.linesearch == "sum":
            agreed = not await agent.sum_is_positive(score if math.isfinite(score) else math.inf)
        else:
            agreed = await agent.minimum(trials.steps.shrunk(t) if failed else t) == t
        if agreed:
            agent.own_tau = t
            return t
        agent.backtracks += failed
        t = trials.steps.shrunk(t)
