"""A whole scenario, with the tables that choose the method and end the run."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, PrivateAttr, create_model

from agentsim.algorithms.messages import CompressionSection
from agentsim.algorithms.method import Method
from agentsim.algorithms.registry import METHODS
from agentsim.scenario.network_keys import ChurnSection, ComputeSection, FaultSection, NetworkSection, TopologySection
from agentsim.scenario.problem_keys import ProblemSection
from agentsim.settings.section import Count, Duration, Index, NonNegative, Positive, Section

_METHOD_KEYS: dict[str, Any] = {
    "name": (Literal[*METHODS], Field("linesearch", description="One of [the methods](#methods).")),
    **{key: (field.annotation, field) for method in METHODS.values() for key, field in method.model_fields.items()},
}


class AlgorithmSection(create_model("MethodKeys", __base__=Section, **_METHOD_KEYS)):  # type: ignore[misc]
    """The method that each agent runs."""

    @property
    def method(self) -> Method:
        """The chosen one, with its own keys."""
        kind = METHODS[self.name]
        return kind.model_construct(**{key: getattr(self, key) for key in kind.model_fields})


class AggregationSection(Section):
    """How agents agree on a sum or a minimum."""

    protocol: Literal["flooding", "gossip", "tree"] | None = None
    """When omitted, "flooding", or "tree" for a pipeline of more than 100 agents."""
    max_rounds: Count | None = None
    """Gossip's budget for one sum, after which a step is rejected; when omitted, 1000 + 10 × agents × diameter."""


def _above_zero(seconds: float) -> float:
    if not seconds:
        raise ValueError("give a time above zero, or remove the key for no limit")
    return seconds


class StopSection(Section):
    """When a run ends."""

    tolerance: NonNegative = 1e-6
    """Stop once the rule's measure is this small; 0 runs exactly `max_iterations`."""
    rule: Literal["residual", "paper"] = "residual"
    """The residual, which is free of stepsizes and units, or the paper's max(‖Δx‖, ‖(I−W)x‖), which is not."""
    error: Positive | None = None
    """In place of `tolerance`: stop once the worst agent's ‖xᵢ − x*‖/‖x*‖ is this small."""
    max_iterations: Count = 10_000
    """The most iterations to run."""
    max_time: Annotated[Duration, AfterValidator(_above_zero)] | None = None
    """A budget of simulated time, such as "30s". The run ends with the iteration that reaches it."""
    max_bytes: Count | None = None
    """A budget of traffic, as `bytes` counts it. The run ends with the iteration that reaches it."""


class OutputSection(Section):
    """What a run's folder holds besides the results."""

    messages: bool = False
    """Stream every frame to messages.jsonl."""
    objective: bool = False
    """Add the objective at the agents' mean to the trace, which takes a pass over the data in each iteration."""


class Scenario(Section):
    """A validated scenario. Make one with `agentsim.load`."""

    seed: Annotated[Index, Field(lt=2**63)] = 0
    """Decides the synthetic data, the random graph and what links do, each through its own stream."""
    label: Annotated[str, Field(min_length=1)] | None = None
    """The run's name in reports and plots; when omitted, runs are named by what differs between them."""
    problem: ProblemSection
    topology: TopologySection = TopologySection()
    network: NetworkSection = NetworkSection()
    compute: ComputeSection = ComputeSection()
    faults: list[FaultSection] = Field(default_factory=list)
    churn: ChurnSection = ChurnSection()
    algorithm: AlgorithmSection = AlgorithmSection()
    aggregation: AggregationSection = AggregationSection()
    compression: CompressionSection = CompressionSection()
    stop: StopSection = StopSection()
    output: OutputSection = OutputSection()
    sweep: dict[str, Any] = Field(default_factory=dict)
    """The grid and the variants that `agentsim sweep` runs."""

    _file: str | None = PrivateAttr(default=None)
    _folder: str = PrivateAttr(default=".")
    _notes: tuple[str, ...] = PrivateAttr(default=())
