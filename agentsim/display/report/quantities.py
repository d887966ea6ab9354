"""The numbers of a summary: what each is called, and how it is written."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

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
    "test_loss": Quantity("held-out loss", "{:.6g}".format),
    "test_accuracy": Quantity("held-out accuracy", "{:.1%}".format),
    "survivors": Quantity("surviving agents", tally),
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
_ONLY_IF_ANY = ("stale", "rollbacks", "discarded")


def summary_rows(summaries: Sequence[Mapping[str, Any]], keys: Iterable[str] = QUANTITIES) -> list[list[str]]:
    """A title and each run's value, for the quantities that say something about some run."""

    def says_something(key: str, summary: Mapping[str, Any]) -> bool:
        usual = 0 if key in _ONLY_IF_ANY else summary["agents"] if key == "survivors" else None
        return summary.get(key) not in (None, usual)

    return [
        [QUANTITIES[key].title, *(QUANTITIES[key].text(summary.get(key)) for summary in summaries)]
        for key in keys
        if any(says_something(key, summary) for summary in summaries)
    ]
