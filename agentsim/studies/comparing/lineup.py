"""From a scenario and a list of methods to every method in every setting."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from agentsim import __version__
from agentsim.errors import InputError
from agentsim.results.comparison_folder import FORMAT, cost_column
from agentsim.scenario.loading import Source, read_source
from agentsim.scenario.setup import OwnParts
from agentsim.studies.comparing.contenders import Contender, Team
from agentsim.studies.comparing.entries import Methods, read_entries
from agentsim.studies.grid import Grid, Settings
from agentsim.studies.points import complaint, grid_points, take_grid
from agentsim.studies.refusals import grid_faults, refuse_overlaps


@dataclass(frozen=True)
class Lineup:
    contenders: list[Contender]
    cost: str
    file: str | None
    inputs: dict[str, str]
    notes: list[str]

    def manifest(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": __version__,
            "cost": self.cost,
            "keys": list(self.contenders[0].values),
            "inputs": self.inputs,
            "notes": self.notes,
            "contenders": [contender.record() for contender in self.contenders],
        }


def make_lineup(
    source: Source, overrides: Mapping[str, Any], own: OwnParts, methods: Methods | None, cost: str
) -> Lineup:
    cost = cost_column(cost)
    file, folder, tables = read_source(source)
    try:
        grid, settings = take_grid(tables, overrides)
        entries, grid, notes = read_entries(methods, grid)
        refuse_overlaps(settings, grid, own.overrides())
        teams = [Team(entry, own, tables, folder, settings, grid, cost) for entry in entries]
    except InputError as error:
        raise complaint(file, {}, error) from None

    contenders = []
    for values, swept, form in grid_points(grid):
        here = [team.contender(values, (settings, swept, form.fixed | form.swept), file) for team in teams]
        if all(contender.run is None for contender in here):
            raise complaint(file, values, here[0].refusal)
        contenders += here
    for reason in _lost_settings(contenders, len(teams), settings, grid):
        raise complaint(file, {}, reason)
    inputs = {name: content for team in teams for name, content in team.inputs.arguments.items()}
    inputs |= {name: content for c in contenders if c.run for name, content in c.run.inputs.items()}
    return Lineup(contenders, cost, file, inputs, notes + [note for team in teams for note in team.notes()])


def _lost_settings(contenders: list[Contender], methods: int, settings: Settings, grid: Grid) -> list[str]:
    """A key is lost only if it is for every method."""
    teams = [[c.run.point.scenario for c in contenders[k::methods] if c.run] for k in range(methods)]
    faults = [list(grid_faults(team, settings, grid)) for team in teams if len(team) * methods == len(contenders)]
    return [fault for fault in (faults[0] if faults else ()) if all(fault in others for others in faults)]
