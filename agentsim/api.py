"""The functions that `import agentsim` offers on top of the layers below."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import networkx as nx

from agentsim.display.watching import watching
from agentsim.results.run_folder import Result
from agentsim.scenario.build_problem import Objectives
from agentsim.scenario.loading import Source
from agentsim.scenario.setup import OwnParts
from agentsim.simulation.single_run import run_scenario


def run(
    scenario: Source | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    objectives: Objectives | None = None,
    graph: nx.Graph | None = None,
    weights: Any = None,
    algorithm: Callable[..., Any] | None = None,
    dashboard: bool = False,
) -> Result:
    """Run a scenario, given as for `load`, and save its folder if `out` names one.

    `objectives`, `graph`, `weights` and `algorithm` take the place of the scenario's own. Bad input
    raises InputError, and an exception in an agent's code AgentError. Any other end, Ctrl-C included,
    is the result's `status`.
    """
    own = OwnParts(objectives, graph, weights, algorithm)
    folder = None if out is None else Path(out)
    with watching(quiet=not dashboard, speed=None) as watch:
        return run_scenario({} if scenario is None else scenario, own, folder, overwrite, watch)
