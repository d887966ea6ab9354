"""Which keys mean something in which scenarios, and which settings cannot go together."""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, NamedTuple

from agentsim.files.options import GraphOptions, TableOptions
from agentsim.scenario.problem_keys import REGRESSIONS, TABLES
from agentsim.scenario.schema import FIXED_STEP_METHODS, AlgorithmSection, Scenario

# Every retransmission during an outage is simulated.
_MOST_RETRIES = 100_000


class Rule(NamedTuple):
    keys: list[str]
    selector: str
    """The key that decides whether `keys` have an effect."""
    holds: Callable[[Any], bool]
    needs: str


def value_of(scenario: Scenario, key: str) -> Any:
    return reduce(getattr, key.split("."), scenario)


def _keys(table: str, names: str) -> list[str]:
    return [f"{table}.{name}" for name in names.split()]


def _when(keys: list[str], selector: str, *values: object) -> Rule:
    words = [str(value).lower() if isinstance(value, bool) else f'"{value}"' for value in values]
    return Rule(keys, selector, lambda value: value in values, f"{selector} = {' or '.join(words)}")


def _given(keys: list[str], selector: str) -> Rule:
    return Rule(keys, selector, lambda value: value is not None, selector)


def _omitted(keys: list[str], selector: str) -> Rule:
    return Rule(keys, selector, lambda value: value is None, f"{selector} to be left out")


def _uses_kappa(method: AlgorithmSection) -> bool:
    return method.name == "nids" or method.stepsize == "auto"


_TABLE_KEYS = _keys("problem", " ".join(TableOptions.model_fields))
_SIMULATION_KEYS = _keys("problem", "image size peak blur")
_SEARCH_KEYS = _keys("algorithm", "shrink growth delta_l")
_PAPER_KEYS = _keys("algorithm", "linesearch beta delta_k initial_step lipschitz strong_convexity pipeline")

RULES = (
    _when([*_keys("problem", "data features rows_per_agent split"), *_TABLE_KEYS], "problem.kind", *TABLES),
    _when(_keys("algorithm", "metric"), "problem.kind", *TABLES),
    _when(_keys("problem", "standardize intercept offset exposure"), "problem.kind", *REGRESSIONS),
    _when(_keys("problem", "target weights"), "problem.kind", *REGRESSIONS, "poisson-linear"),
    _when(_keys("problem", "positive"), "problem.kind", "logistic"),
    _when(_keys("problem", "background"), "problem.kind", "poisson-linear", "deconvolution"),
    _when(_keys("problem", "l1 l2 lower upper"), "problem.kind", *TABLES, "deconvolution"),
    _when([*_keys("problem", "frames psfs normalize_psfs"), *_SIMULATION_KEYS], "problem.kind", "deconvolution"),
    _when(_keys("problem", "function options"), "problem.kind", "python"),
    _given(_TABLE_KEYS, "problem.data"),
    _omitted(_keys("problem", "features rows_per_agent"), "problem.data"),
    _when(_keys("problem", "split_by"), "problem.split", "column"),
    _omitted(_SIMULATION_KEYS, "problem.frames"),
    _given(_keys("problem", "psfs normalize_psfs"), "problem.frames"),
    _when(_keys("problem", "size"), "problem.image", "shapes", "phantom"),
    _when(_keys("topology", "degree"), "topology.kind", "regular", "small-world", "scale-free"),
    _when(_keys("topology", "probability"), "topology.kind", "erdos-renyi", "small-world"),
    _when(_keys("topology", "radius"), "topology.kind", "geometric"),
    _when(_keys("topology", "path"), "topology.kind", "file"),
    _when(_keys("topology", "name"), "topology.kind", "topohub"),
    _when(_keys("topology", "function"), "topology.kind", "python"),
    _when(
        [*_keys("topology", " ".join(GraphOptions.model_fields)), "network.geographic"],
        "topology.kind",
        *("file", "topohub", "python"),
    ),
    _when(_keys("topology", "mixing_matrix"), "topology.weights", "file"),
    _when(_keys("network", "jitter_sigma"), "network.jitter_distribution", "log-normal"),
    _when([*_SEARCH_KEYS, *_PAPER_KEYS], "algorithm.name", "linesearch"),
    _when([*_SEARCH_KEYS, "algorithm.pipeline", "algorithm.strong_convexity"], "algorithm.linesearch", "sum", "min"),
    _when(_keys("algorithm", "lipschitz"), "algorithm.linesearch", "min"),
    _when(_keys("algorithm", "stepsize"), "algorithm.name", *FIXED_STEP_METHODS),
    Rule(["algorithm.lambda_min"], "algorithm", _uses_kappa, "a method that uses it, such as one with a derived step"),
    _when(_keys("algorithm", "memory"), "algorithm.name", "adaptive-nids"),
    _when(_keys("algorithm", "decay"), "algorithm.name", "dgd"),
    _when(_keys("algorithm", "function options"), "algorithm.name", "python"),
    _when(_keys("aggregation", "max_rounds"), "aggregation.protocol", "gossip"),
    _omitted(_keys("stop", "rule"), "stop.error"),
)


def idle_keys(scenario: Scenario) -> Iterator[tuple[str, Rule]]:
    """The keys that can have no effect in this scenario, set or not, each with a reason."""
    for rule in RULES:
        if not rule.holds(value_of(scenario, rule.selector)):
            yield from ((key, rule) for key in rule.keys)


def conflicts(scenario: Scenario) -> Iterator[str]:
    """Settings that each make sense, but not together."""
    method, problem = scenario.algorithm, scenario.problem
    for selector, value, needed in (
        ("topology.kind", "file", "topology.path"),
        ("topology.kind", "topohub", "topology.name"),
        ("problem.split", "column", "problem.split_by"),
    ):
        if value_of(scenario, selector) == value and value_of(scenario, needed) is None:
            yield f'{selector} = "{value}" needs {needed}'
    if problem.frames is not None and problem.psfs is None:
        yield "problem.frames needs problem.psfs, one for each frame"
    if problem.kind == "information-matrix" and problem.split == "sorted":
        yield 'problem.split = "sorted" sorts by the target, and information-matrix has none'
    if method.beta == "auto" and (method.linesearch == "none" or method.strong_convexity):
        yield 'algorithm.beta = "auto" needs a linesearch, and no strong_convexity; give beta a number'
    if method.strong_convexity and method.metric not in ("auto", "none"):
        yield "algorithm.strong_convexity is a modulus without a metric; remove it or algorithm.metric"
    if method.lambda_min == "none" and (method.name != "linesearch" or method.linesearch == "none"):
        yield 'algorithm.lambda_min = "none" needs the sum or min linesearch, which stands in for it'
    if method.lambda_min == "none" and method.lipschitz:
        yield 'algorithm.lipschitz skips the test that algorithm.lambda_min = "none" relies on; remove one'
    if method.name != "nids" and (method.stepsize == "local" or isinstance(method.stepsize, list)):
        yield "only NIDS takes a stepsize per agent; give algorithm.stepsize one number"
    for clashes, setting in (
        (method.lambda_min == "none", 'algorithm.lambda_min = "none"'),
        (method.lipschitz, "algorithm.lipschitz"),
        (method.strong_convexity, "algorithm.strong_convexity"),
        (scenario.aggregation.protocol == "gossip", "gossip, whose delay is not known in advance"),
        (not scenario.network.retransmit, "network.retransmit = false, which would lose the scores"),
    ):
        if method.pipeline and clashes:
            yield f"algorithm.pipeline cannot be combined with {setting}"
    if not scenario.network.retransmit and scenario.stop.rule == "paper":
        yield 'stop.rule = "paper" can pass at a wrong point when network.retransmit = false; remove it'
    network = scenario.network
    if network.burst and network.burst.drop < network.drop:
        yield "network.burst.drop is the loss in the bad state, so it cannot be below network.drop"
    for k, fault in enumerate(scenario.faults):
        if (fault.duration or 0) > _MOST_RETRIES * network.max_timeout:
            yield f"faults.{k}.duration is over {_MOST_RETRIES:,} times network.max_timeout; raise that, or shorten it"
    compute = scenario.compute
    if compute.slow and not (compute.prox or compute.gradient or compute.function):
        yield "compute.slow multiplies compute.prox, gradient and function, which are all zero; set one"
