"""From a scenario's [algorithm] to the function that each agent runs."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import partial
from typing import Any

from agentsim.algorithms.adaptive_nids import adaptive_nids
from agentsim.algorithms.agent import Method
from agentsim.algorithms.dgd import dgd
from agentsim.algorithms.gradient_tracking import gradient_tracking
from agentsim.algorithms.linesearch import linesearch
from agentsim.algorithms.nids import nids
from agentsim.algorithms.parts.steps import Settings
from agentsim.algorithms.pg_extra import pg_extra
from agentsim.algorithms.pipelined import pipelined
from agentsim.errors import InputError
from agentsim.files.code import load_function
from agentsim.problems.losses import Ridge
from agentsim.problems.share import Share, SumOfLosses
from agentsim.prox import ElasticNet
from agentsim.scenario.schema import FIXED_STEP_METHODS, AlgorithmSection, Scenario

_FIXED_STEP: dict[str, Callable[..., Any]] = {
    "pg-extra": pg_extra,
    "nids": nids,
    "dgd": dgd,
    "gradient-tracking": gradient_tracking,
}


def build_method(scenario: Scenario, agents: int, own: Callable[..., Any] | None) -> Method:
    section = scenario.algorithm
    if section.name == "python":
        return _own_method(own or load_function(section.function, "algorithm.function"), section.options)
    if section.name == "linesearch":
        values: dict[str, Any] = dict(section) | {"beta": section.fixed_beta, "capped": section.lambda_min != "none"}
        settings = Settings(**{field.name: values[field.name] for field in fields(Settings)})
        # A lone agent has nobody to wait for.
        return partial(pipelined if section.pipeline and agents > 1 else linesearch, settings=settings)
    if section.name == "adaptive-nids":
        return partial(adaptive_nids, memory=section.memory)
    if isinstance(section.stepsize, list) and len(section.stepsize) != agents:
        raise InputError(f"algorithm.stepsize lists {len(section.stepsize)} steps for {agents} agents.")
    extras: dict[str, Any] = {"dgd": {"decay": section.decay}, "nids": {"same_f": scenario.problem.kind != "python"}}
    extra = extras.get(section.name, {})
    return partial(
        _FIXED_STEP[section.name], stepsize=None if section.stepsize == "auto" else section.stepsize, **extra
    )


def describe_method(section: AlgorithmSection) -> str:
    if section.name == "python":
        return (section.function or "your own method").rpartition(":")[2]
    if section.name == "adaptive-nids":
        return f"adaptive-nids, memory {section.memory}"
    if section.name != "linesearch":
        return f"{section.name}, stepsize {'per agent' if isinstance(section.stepsize, list) else section.stepsize}"
    kind = "constant steps" if section.linesearch == "none" else f"{section.linesearch} linesearch"
    return f"{'pipelined ' if section.pipeline else ''}{kind}, beta {section.fixed_beta or 'auto'}"


def _own_method(function: Callable[..., Any], options: dict[str, Any]) -> Method:
    if not inspect.isasyncgenfunction(function):
        raise InputError("Your algorithm must be an `async def` function that yields each iterate.")
    try:
        inspect.signature(function).bind(None, **options)
    except TypeError as error:
        raise InputError(f"Your algorithm cannot be called with an agent and algorithm.options: {error}.") from None
    return partial(function, **options)


def _least(weights: float | list[float] | dict[str, float]) -> float:
    if isinstance(weights, dict):
        return min(weights.get("*", 0.0), min(weights.values(), default=0.0))
    return min(weights) if isinstance(weights, list) else weights


def without_prox(share: Share) -> Share:
    """The same share with f moved into h, for a method that has no prox step."""
    penalty = share.penalty
    if penalty is None:
        return share
    if isinstance(penalty, ElasticNet) and penalty.is_smooth:
        return Share(SumOfLosses([share.loss, Ridge(penalty.l2)]), None, share.start, share.geometry)
    raise InputError(
        "gradient-tracking cannot take a nonsmooth term, and this problem has one (l1, bounds or a prox). "
        "Use linesearch, pg-extra or nids."
    )


def check_assumptions(scenario: Scenario, shares: Mapping[int, Share], agents: int, kappa: float) -> None:
    """Refuse a method that relies on something that this problem lacks."""
    section, problem = scenario.algorithm, scenario.problem
    if section.name in FIXED_STEP_METHODS and section.stepsize in ("auto", "local"):
        if kappa >= 1 and section.name != "nids":
            raise InputError('algorithm.lambda_min = "bound" is -1 on this graph, which allows no step. Remove it.')
        for agent, share in shares.items():
            if share.loss.lipschitz() is None:
                raise InputError(
                    f"{section.name} needs algorithm.stepsize here: agent {agent}'s gradient has no known "
                    "Lipschitz constant to derive one from. The linesearch needs neither."
                )
    if section.lipschitz and len(shares) == agents and all(s.loss.lipschitz() is None for s in shares.values()):
        raise InputError("algorithm.lipschitz has no effect: this problem has no Lipschitz constant. Remove it.")
    modulus = 0.0 if problem.has_intercept else _least(problem.l2) / agents
    if problem.kind != "python" and section.strong_convexity > modulus * (1 + 1e-9):
        raise InputError(
            f"algorithm.strong_convexity = {section.strong_convexity:g} is more than each agent's f has, which "
            f"is {modulus:g}: problem.l2 over the number of agents, or 0 with an unpenalised intercept."
        )
