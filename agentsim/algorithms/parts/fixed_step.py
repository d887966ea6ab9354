"""What the methods with one fixed step share. It is given, or derived from the agents' Lipschitz constants."""

from collections.abc import Callable, Iterator
from typing import ClassVar, Literal

from agentsim.algorithms.agent import Agent
from agentsim.algorithms.method import Facts, Iterates, Method, Needs
from agentsim.errors import InputError
from agentsim.settings.section import Positive


class FixedStep(Method):
    tunable = "stepsize"
    steps_per_agent: ClassVar[bool] = False

    stepsize: Positive | list[Positive] | Literal["auto", "local"] = "auto"
    """A baseline's step; "auto" derives it from the largest Lipschitz constant. NIDS also takes one per agent, or "local" for each agent's own constant."""

    @property
    def needs(self) -> Needs:
        return Needs(kappa=self.stepsize == "auto", aggregation=not isinstance(self.stepsize, float))

    def longest_step(self, kappa: float) -> float:
        """The derived step, for a Lipschitz constant of 1."""
        raise NotImplementedError

    async def step(self, agent: Agent) -> float:
        """Deriving it costs an aggregation."""
        if isinstance(self.stepsize, float):
            step = self.stepsize
        else:
            step = self.longest_step(agent.kappa) / (await agent.maximum(agent.lipschitz or 0.0) or 1.0)
        agent.take_steps_of(step)
        return step

    def describe(self) -> str:
        return f"{self.name}, stepsize {'per agent' if isinstance(self.stepsize, list) else self.stepsize}"

    def conflicts(self) -> Iterator[str]:
        yield from super().conflicts()
        if not self.steps_per_agent and (self.stepsize == "local" or isinstance(self.stepsize, list)):
            yield "only NIDS takes a stepsize per agent; give algorithm.stepsize one number"

    def prepared(self, facts: Facts) -> Callable[[Agent], Iterates]:
        if isinstance(self.stepsize, list) and len(self.stepsize) != facts.agents:
            raise InputError(f"algorithm.stepsize lists {len(self.stepsize)} steps for {facts.agents} agents.")
        if isinstance(self.stepsize, str):
            if self.longest_step(facts.kappa) <= 0:
                raise InputError('algorithm.lambda_min = "bound" is -1 on this graph, which allows no step. Remove it.')
            for agent, share in facts.shares.items():
                if share.loss.lipschitz() is None:
                    raise InputError(
                        f"{self.name} needs algorithm.stepsize here: agent {agent}'s gradient has no known "
                        "Lipschitz constant to derive one from. The linesearch needs neither."
                    )
        return self.iterates

    def shorter_step(self) -> str | None:
        given = self.stepsize != "auto"
        return "Try a smaller algorithm.stepsize, or the linesearch, which needs none." if given else None
