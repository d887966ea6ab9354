"""The limits on a run: iterations, simulated time and traffic."""

from collections.abc import Callable
from typing import NamedTuple

from agentsim.scenario.schema import StopSection
from agentsim.settings.units import duration_text


class Budget(NamedTuple):
    key: str
    column: str
    """Of the trace, which counts what is spent."""
    amount: float
    text: Callable[[float], str]
    """An amount as the key takes it."""


def budgets(stop: StopSection) -> list[Budget]:
    """Those that are set, with the iterations first."""
    every = (
        ("stop.max_iterations", "iteration", stop.max_iterations, "{:,.0f}".format),
        ("stop.max_time", "sim_time", stop.max_time, lambda seconds: f'"{duration_text(seconds)}"'),
        ("stop.max_bytes", "bytes", stop.max_bytes, "{:,.0f}".format),
    )
    return [Budget(key, column, amount, text) for key, column, amount, text in every if amount is not None]
