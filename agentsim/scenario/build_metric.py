"""Which metric a run gets."""

import math

from agentsim import limits
from agentsim.errors import InputError
from agentsim.scenario.problem_keys import TABLES, ProblemSection
from agentsim.scenario.schema import Scenario

# Up to these sizes, "auto" gives a full metric. Every agent holds one, and has to send one.
_FULL_FEATURES, _FULL_NUMBERS = 200, 50_000_000


def choose_metric(scenario: Scenario, shape: tuple[int, ...], agents: int) -> str:
    """One of "none", "diagonal" and "full"."""
    method, problem = scenario.algorithm.method, scenario.problem
    fault = full_metric_fault(problem, shape, agents)
    if method.metric == "full" and fault:
        raise InputError(f'algorithm.metric = "full" {fault}. Use "diagonal".')
    if method.metric != "auto":
        return method.metric
    if problem.kind not in TABLES or not method.needs.metric:
        return "none"
    small = shape[0] - problem.has_intercept <= _FULL_FEATURES and agents * shape[0] ** 2 <= _FULL_NUMBERS
    return "full" if small and not fault else "diagonal"


def full_metric_fault(problem: ProblemSection, shape: tuple[int, ...], agents: int) -> str | None:
    if problem.kind == "information-matrix" and (problem.l1 or problem.lower or problem.upper not in (None, math.inf)):
        return "has no prox for l1 or bounds on an information matrix"
    if (numbers := agents * shape[0] ** 2) > limits.METRIC_NUMBERS:
        return f"would have the agents hold {numbers:,} numbers, beyond the limit of {limits.METRIC_NUMBERS:,}"
    return None
