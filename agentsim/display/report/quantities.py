"""The numbers of a summary: what each is called, and how it is written."""

from collections.abc import Callable
from typing import NamedTuple

from agentsim.display.formats import duration, size, small


class Quantity(NamedTuple):
    title: str
    write: Callable[[float], str]

    def text(self, value: float | None) -> str:
        return "-" if value is None else self.write(value)


def _count(value: float) -> str:
    """A median of counts may be a half."""
    return f"{value:,.1f}".removesuffix(".0")


QUANTITIES = {
    "objective": Quantity("objective", "{:.10g}".format),
    "error": Quantity("worst agent's error", small),
    "residual": Quantity("residual", small),
    "consensus_error": Quantity("consensus error", small),
    "iterations": Quantity("iterations", _count),
    "prox_rounds": Quantity("prox rounds", _count),
    "neighbour_rounds": Quantity("neighbour rounds", _count),
    "scalar_rounds": Quantity("scalar rounds", _count),
    "prox_evals": Quantity("prox evaluations", _count),
    "grad_evals": Quantity("gradient evaluations", _count),
    "func_evals": Quantity("function evaluations", _count),
    "messages": Quantity("messages", _count),
    "dropped": Quantity("dropped", _count),
    "retransmitted": Quantity("retransmitted", _count),
    "stale": Quantity("stale iterates used", _count),
    "rollbacks": Quantity("rollbacks", _count),
    "discarded": Quantity("agent-iterations discarded", _count),
    "bytes": Quantity("traffic", size),
    "sim_time": Quantity("simulated time", duration),
    "wall_time": Quantity("wall time", duration),
}
