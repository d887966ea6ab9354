"""What a scenario can ask to have measured at the agents' mean: the objective, and the fit to held-out rows."""

import math
from collections.abc import Iterable

from agentsim.problems.share import Array
from agentsim.scenario.setup import Setup


def score_names(setup: Setup) -> tuple[str, ...]:
    """The columns that this run's trace has besides the usual ones."""
    return (*["objective"] * setup.scenario.output.objective, *(setup.held_out.names if setup.held_out else ()))


def scores(setup: Setup, x: Array, members: Iterable[int]) -> dict[str, float]:
    """The objective is that of the `members`, who are all the agents unless some were lost."""
    found = setup.held_out.scores(x) if setup.held_out else {}
    if setup.scenario.output.objective:
        try:
            found["objective"] = math.fsum(setup.shares[agent].objective(x) for agent in members)
        except Exception:  # users' code need not work at a point that no agent visited
            found["objective"] = math.nan
    return found
