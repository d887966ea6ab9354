import inspect
from collections.abc import Callable
from typing import Any

from pydantic import Field

from agentsim.algorithms.agent import Agent
from agentsim.algorithms.awaits import watched
from agentsim.algorithms.counters import COMPRESSIONS
from agentsim.algorithms.guarded import GuardedAgent
from agentsim.algorithms.method import Facts, Iterates, Method, Needs
from agentsim.errors import InputError
from agentsim.files.code import load_function
from agentsim.settings.section import CodeReference


class OwnMethod(Method):
    """[Your own](extending.md#your-own-method)."""

    name = "python"
    citation = ""
    counters = (COMPRESSIONS,)
    agent_type = GuardedAgent

    function: CodeReference | None = None
    """Your async generator function(agent, **options), which yields that agent's iterates."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments for `function`."""

    @property
    def needs(self) -> Needs:
        return Needs(values=True, aggregation=True, two_way=False, compression=True)

    def describe(self) -> str:
        return (self.function or "your own method").rpartition(":")[2]

    def prepared(self, facts: Facts) -> Callable[[Agent], Iterates]:
        function = facts.function or load_function(self.function, "algorithm.function")
        if not inspect.isasyncgenfunction(function):
            raise InputError("Your algorithm must be an `async def` function that yields each iterate.")
        try:
            inspect.signature(function).bind(None, **self.options)
        except TypeError as error:
            raise InputError(f"Your algorithm cannot be called with an agent and algorithm.options: {error}.") from None
        return lambda agent: watched(function(agent, **self.options))

    def shorter_step(self) -> str | None:
        return "Try a smaller step."

    def faster(self) -> tuple[str, str] | None:
        return None
