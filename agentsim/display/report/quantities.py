"""The numbers of a summary: what each is called, and how it is written."""

from collections.abc import Callable
from typing import NamedTuple

from agentsim.display.formats import duration, size, small, tally


class Quantity(NamedTuple):
    title: str
    write: Callable[[float], str]

    def text(self, value: float | None) -> str:
        return "-" if value is None else self.write(value)


QUANTITIES = {
    "objective": Quantity("objective", "{:.10g}".format),
    "error": Quantity("worst agent's error", small),
    "residual": Quantity("residual", small),
    "consensus_error": Quantity("consensus error", small),
    "iterations": Quantity("iterations", tally),
    "prox_rounds": Quantity("prox rounds", tally),
    "neighbour_rounds": Quantity("neighbour rounds", tally),
    "scalar_rounds": Quantity("scalar rounds", tally),
    "prox_evals": Quantity("prox evaluations", tally),
    "grad_evals": Quantity("gradient evaluations", tally),
    "func_evals": Quantity("function evaluations", tally),
    "messages": Quantity("messages", tally),
    "dropped": Quantity("dropped", tally),
    "retransmitted": Quantity("retransmitted", tally),
    "stale": Quantity("stale iterates used", tally),
    "rollbacks": Quantity("rollbacks", tally),
    "discarded": Quantity("agent-iterations discarded", tally),
    "bytes": Quantity("traffic", size),
    "sim_time": Quantity("simulated time", duration),
    "wall_time": Quantity("wall time", duration),
}
