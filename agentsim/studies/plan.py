"""A sweep's runs, each named by a digest of all that decides its result, so that no other can pass for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agentsim import __version__
from agentsim.network.generators import SYMMETRIC_KINDS
from agentsim.results.sweep_folder import FORMAT
from agentsim.scenario.loading import Source
from agentsim.scenario.setup import OwnParts
from agentsim.studies.points import Point, expand
from agentsim.studies.staleness.digests import digest, pack
from agentsim.studies.staleness.inputs import Inputs

# Loading checks these in full: building a run can find nothing more wrong with them.
_SETTLED = {
    "network": {"latency", "jitter", "drop", "duplicate", "burst", "bandwidth", "timeout", "max_timeout"},
    "compute": {"prox", "gradient", "function"},
    "algorithm": {"beta", "shrink", "growth", "delta_l", "delta_k", "initial_step"},
    "stop": {"tolerance", "error", "max_iterations", "max_time", "max_bytes"},
}
_UNSEEDED_GRAPHS = (*SYMMETRIC_KINDS, "path", "star", "grid", "tree", "file", "topohub")


@dataclass(frozen=True)
class Run:
    point: Point
    folder: str
    """Within the sweep's."""
    inputs: dict[str, str]


@dataclass(frozen=True)
class Plan:
    runs: list[Run]
    parts: bytes
    """The user's `OwnParts`, packed, so that each run starts from a copy that no other has touched."""
    inputs: dict[str, str]
    """Of all runs, with the Python parts."""

    def manifest(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": __version__,
            "keys": list(self.runs[0].point.values),
            "inputs": self.inputs,
            "runs": [{"values": run.point.values, "folder": run.folder} for run in self.runs],
        }

    def files(self) -> list[Path]:
        names = (*self.inputs, self.runs[0].point.file)
        return [Path(name) for name in names if name and Path(name).is_file()]


def make_plan(source: Source, overrides: Mapping[str, Any], own: OwnParts) -> Plan:
    inputs = Inputs(**vars(own))
    runs, every = [], dict(inputs.arguments)
    for point in expand(source, overrides, own):
        # Without the blanks, a run keeps its name when a variant with a grid of its own is added.
        identity = inputs.identity(point.scenario, {k: v for k, v in point.values.items() if v is not None})
        runs.append(Run(point, f"runs/{identity[:16]}", inputs.of(point.scenario)))
        every |= runs[-1].inputs
    return Plan(runs, pack(own), every)


def worth_building(runs: list[Run]) -> list[Run]:
    """One run for each different problem, graph and method. If these can be built, so can the others."""
    distinct: dict[str, Run] = {}
    for run in runs:
        scenario = run.point.scenario
        tables = scenario.model_dump(exclude=_SETTLED)
        if scenario.topology.kind in _UNSEEDED_GRAPHS and scenario.problem.kind != "python":
            del tables["seed"]
        distinct.setdefault(digest(tables), run)
    return list(distinct.values())
