"""The runs that a report shows, read and checked before anything is drawn."""

import tomllib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from agentsim.errors import InputError
from agentsim.results.run_folder import SUMMARY, Result, read_result
from agentsim.results.shared_columns import MEASURES, SHARED_COUNTS, SPREADS, TIMES
from agentsim.results.sweep_folder import SUCCESSES

_NUMBERS = (*SHARED_COUNTS, *TIMES, "wall_time", "objective", "error", "residual", "consensus_error")
_TEXTS = ("status", "message", "problem", "topology", "method")
_DRAWN_COLUMNS = {
    "trace": ("iteration", *MEASURES, *TIMES, *SHARED_COUNTS, *SPREADS),
    "agents": ("label", "longitude", "latitude", "backtracks", "finished_last", "messages", "compute_time"),
    "links": ("source", "target", "bytes"),
}


@dataclass(frozen=True)
class Run:
    name: str
    result: Result
    topology_kind: str

    @property
    def label(self) -> str:
        """No figure shows a run that failed as if it had not."""
        return self.name if self.result.status in SUCCESSES else f"{self.name} ({self.result.status})"


def read_runs(folders: Sequence[Path]) -> list[Run]:
    """Each is named after its folder, or by its path where folders share a name."""
    distinct = {folder.resolve(): folder for folder in folders}
    uses = Counter(path.name for path in distinct)
    return [read_run(given, path.name if uses[path.name] == 1 else str(given)) for path, given in distinct.items()]


def read_run(folder: Path, name: str) -> Run:
    result = read_result(folder)

    def require(sound: object, file: str, fault: str) -> None:
        if not sound:
            raise InputError(f"{folder / file} is damaged: {fault}. Run the scenario again.")

    summary, agents = result.summary, result.summary["agents"]
    for keys, kinds in ((_NUMBERS, (int, float, type(None))), (_TEXTS, (str,)), (("notes",), (list,))):
        for key in keys:
            require(isinstance(summary.get(key, ()), kinds), SUMMARY, f"its {key} is missing or of the wrong type")
    for table, columns in _DRAWN_COLUMNS.items():
        for column in columns:
            require(column in getattr(result, table), f"{table}.csv", f"it has no column {column}")
    ends = [result.links["source"], result.links["target"]]
    require(len(ends[0]) == summary.get("links"), "links.csv", "it lacks some of the run's links")
    require(all(end.dtype.kind == "i" and (end < agents).all() for end in ends), "links.csv", "it names unknown agents")
    shape = getattr(result.arrays.get("iterates"), "shape", None)
    require(shape == (agents, *result.solution.shape), "arrays.npz", "its iterates do not match solution.npy")
    try:
        kind = str(tomllib.loads(result.scenario)["topology"]["kind"])
    except (tomllib.TOMLDecodeError, KeyError, TypeError):
        kind = ""
    require(kind, "scenario.toml", "it is not the resolved scenario")
    return Run(name, result, kind)
