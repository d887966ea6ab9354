"""A whole scenario, with the tables that choose the method and end the run."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from agentsim.scenario.network_keys import ComputeSection, FaultSection, NetworkSection, TopologySection
from agentsim.scenario.problem_keys import CodeReference, ProblemSection
from agentsim.settings.section import Count, Fraction, Index, NonNegative, Positive, Section

FIXED_STEP_METHODS = ("pg-extra", "nids", "dgd", "gradient-tracking")
# Far enough from overflow that products of these stay finite and above zero.
Scale = Annotated[Positive, Field(ge=1e-60, le=1e60)]


class AlgorithmSection(Section):
    """The method that each agent runs."""

    name: Literal["linesearch", "adaptive-nids", "pg-extra", "nids", "dgd", "gradient-tracking", "python"] = (
        "linesearch"
    )
    """The paper's method, our extrapolated NIDS, a fixed-step baseline, or your own."""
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
    lambda_min: Literal["exact", "bound", "none"] = "exact"
    """What agents know of W's least eigenvalue: its value, a bound from the degrees, or nothing."""
    lipschitz: bool = False
    """Agents that know a Lipschitz constant cap the step with it and skip their test."""
    strong_convexity: NonNegative = 0.0
    """ν, a modulus of strong convexity of every fᵢ, by which β shrinks in each iteration."""
    pipeline: bool = False
    """Run ahead while the scores travel on the iterate messages, and roll back if a test failed."""
    metric: Literal["auto", "none", "diagonal", "full"] = "auto"
    """The inner product that the agents agree on first, from their data's curvature. "auto" gives a table one under automatic β and adaptive NIDS: full up to 200 features, and else diagonal."""
    memory: Annotated[Index, Field(le=50)] = 8
    """How many past iterations adaptive NIDS extrapolates from; 0 turns that off."""
    stepsize: Positive | list[Positive] | Literal["auto", "local"] = "auto"
    """A baseline's step; "auto" derives it from the largest Lipschitz constant. NIDS also takes one per agent, or "local" for each agent's own constant."""
    decay: Annotated[NonNegative, Field(le=1)] = 0.0
    """DGD's step in iteration k is stepsize/k^decay."""
    function: CodeReference | None = None
    """Your async generator function(agent, **options), which yields that agent's iterates."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments for `function`."""

    @property
    def fixed_beta(self) -> float | None:
        """None if β is chosen automatically."""
        if self.beta is None and (self.linesearch == "none" or self.strong_convexity):
            return 1.0
        return None if self.beta == "auto" else self.beta

    @property
    def tunes_itself(self) -> bool:
        return self.name == "adaptive-nids" or (self.name == "linesearch" and self.fixed_beta is None)


class AggregationSection(Section):
    """How agents agree on a sum or a minimum."""

    protocol: Literal["flooding", "gossip", "tree"] | None = None
    """When omitted, "flooding", or "tree" for a pipeline of more than 100 agents."""
    max_rounds: Count | None = None
    """Gossip's budget for one sum, after which a step is rejected; when omitted, 1000 + 10 × agents × diameter."""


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


class OutputSection(Section):
    """What a run's folder holds besides the results."""

    messages: bool = False
    """Stream every frame to messages.jsonl."""


class Scenario(Section):
    """A validated scenario. Make one with `agentsim.load`."""

    seed: Annotated[Index, Field(lt=2**63)] = 0
    """Decides the synthetic data, the random graph and what links do, each through its own stream."""
    problem: ProblemSection
    topology: TopologySection = TopologySection()
    network: NetworkSection = NetworkSection()
    compute: ComputeSection = ComputeSection()
    faults: list[FaultSection] = Field(default_factory=list)
    algorithm: AlgorithmSection = AlgorithmSection()
    aggregation: AggregationSection = AggregationSection()
    stop: StopSection = StopSection()
    output: OutputSection = OutputSection()
    sweep: dict[str, Any] = Field(default_factory=dict)
    """The grid and the variants that `agentsim sweep` runs."""

    _file: str | None = PrivateAttr(default=None)
    _folder: str = PrivateAttr(default=".")
    _notes: tuple[str, ...] = PrivateAttr(default=())

    @model_validator(mode="after")
    def _leaves_room_for_descent(self) -> Self:
        method = self.algorithm
        if (total := method.delta_k + method.delta_l) >= 1 and method.linesearch != "none":
            raise ValueError(f"algorithm.delta_k + algorithm.delta_l is {total:g}, and must be below 1")
        return self
