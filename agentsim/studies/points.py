"""From a scenario with a [sweep] table to one valid scenario per run."""

import json
import math
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

from agentsim.errors import InputError, located
from agentsim.results.sweep_folder import point_text
from agentsim.scenario.loading import Source, read_source, validate_tables
from agentsim.scenario.relevance import idle_keys
from agentsim.scenario.schema import Scenario
from agentsim.scenario.setup import OwnParts
from agentsim.settings.section import canonical_key
from agentsim.studies.grid import Grid, Settings, dotted, parse_grid
from agentsim.studies.staleness.digests import digest

# A summary has columns of these names too.
_RENAMED = {"problem": "sweep.problem", "topology": "sweep.topology"}


@dataclass(frozen=True)
class Point:
    values: dict[str, Any]
    """By column, as the user wrote them."""
    scenario: Scenario
    file: str | None

    def complaint(self, reason: object) -> InputError:
        return _complaint(self.file, self.values, reason)


def expand(source: Source, overrides: Mapping[str, Any], own: OwnParts) -> list[Point]:
    """The runs in grid order: the last key changes fastest, and the variant faster still."""
    file, folder, tables = read_source(source)
    try:
        grid, settings = _take_grid(tables, overrides)
        _refuse_overlaps(settings, grid, own.overrides())
    except InputError as error:
        raise _complaint(file, {}, error) from None

    points = []
    for *chosen, variant in product(*grid.axes.values(), grid.variants or [""]):
        swept = dict(zip(grid.axes, chosen, strict=True))
        values = {_RENAMED.get(key, key): _label(value) for key, value in swept.items()}
        if variant:
            values["variant"] = variant
        layers = (settings, swept, grid.variants.get(variant, {}), own.overrides())
        try:
            scenario = validate_tables(deepcopy(tables), layers, folder)
        except InputError as error:
            raise _complaint(file, values, error) from None
        scenario._folder = folder
        points.append(Point(values, scenario, file))
    for reason in (*_lost_settings(points, settings, grid), *_repeats(points, grid)):
        raise _complaint(file, {}, reason)
    return points


def has_sweep(source: Source, overrides: Mapping[str, Any]) -> bool:
    file, _, tables = read_source(source)
    try:
        grid, _ = _take_grid(tables, overrides)
    except InputError as error:
        raise _complaint(file, {}, error) from None
    return bool(grid.axes or grid.variants)


def _complaint(file: str | None, values: Mapping[str, Any], reason: object) -> InputError:
    where = f"{file or 'scenario'}, at {point_text(values)}" if values else file or "scenario"
    return located(where, reason)


def _take_grid(tables: dict[str, Any], overrides: Mapping[str, Any]) -> tuple[Grid, Settings]:
    """Remove [sweep] from the tables, and part the overrides that edit it from the others."""
    names = [name for name in tables if canonical_key(name) == "sweep"]
    if len(names) > 1:
        raise InputError("sweep is given twice, in different spellings")
    table, edits, settings = tables.pop(names[0]) if names else {}, {}, {}
    for key, value in overrides.items():
        head, _, rest = key.partition(".")
        if canonical_key(head) != "sweep":
            settings[dotted(key)] = value
        elif rest:
            edits[rest] = value
        else:
            table = {} if value is None else value
    return parse_grid(table, edits), settings


def _refuse_overlaps(settings: Settings, grid: Grid, replaced: Settings) -> None:
    shared = [(key, "[sweep]") for key in grid.axes] + [(key, "--set") for key in settings]
    shared += [(key, "an argument of sweep()") for key in replaced]
    for name, variant in (grid.variants or {"": {}}).items():
        places = shared + [(key, f"variant {name!r}") for key in variant]
        for (key, place), (other, rival) in combinations(places, 2):
            if place == rival == "--set" or not (f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}.")):
                continue
            fix = "Remove one"
            if (place, rival) == ("[sweep]", "--set") and key == other:
                fix = f"To change the swept values, write --set 'sweep.{key}=[...]'"
            raise InputError(f"{place} sets {key} and {rival} sets {other}, so one of them would be ignored. {fix}")


def _left_out(scenario: Scenario) -> set[str]:
    """The keys that loading dropped, each of which begins a note."""
    return {note.partition(" ")[0] for note in scenario._notes}


def _is_idle(key: str, scenario: Scenario) -> bool:
    name = ".".join(key.split(".")[:2])
    return name in _left_out(scenario) or any(name == idle for idle, _ in idle_keys(scenario))


def _lost_settings(points: list[Point], settings: Settings, grid: Grid) -> Iterator[str]:
    """A key may be idle in some runs, as a linesearch's is in a baseline's, but not in all."""
    for key in grid.axes:
        if all(_is_idle(key, point.scenario) for point in points):
            yield f"[sweep] varies {key}, which has no effect in any run. Remove it"
    for key in settings:
        if all(key in _left_out(point.scenario) for point in points):
            yield f"--set {key} has no effect in any run. Remove it"
    for name, variant in grid.variants.items():
        for key in variant:
            if all(key in _left_out(point.scenario) for point in points if point.values["variant"] == name):
                yield f"variant {name!r} sets {key}, which has no effect in any of its runs. Remove it"


def _repeats(points: list[Point], grid: Grid) -> Iterator[str]:
    """Values are compared once validated, so that "10ms" and "0.01s" do not pass for two measurements."""
    stride = len(points)
    for key, values in grid.axes.items():
        stride //= len(values)
        labels = [_label(value) for value in values]
        # The points that differ in this key alone, at the first place where it has an effect.
        lines = (
            points[start : start + stride * len(values) : stride]
            for start in range(len(points))
            if start // stride % len(values) == 0
        )
        line = next((line for line in lines if not any(_is_idle(key, point.scenario) for point in line)), [])
        meanings = [digest(point.scenario.model_dump()) for point in line]
        for identities in ([json.dumps(label) for label in labels], meanings):
            first: dict[str, int] = {}
            for k, identity in enumerate(identities):
                if first.setdefault(identity, k) != k:
                    pair = f"{labels[first[identity]]!r:.60} and {labels[k]!r:.60}"
                    yield f"[sweep] gives {key} the same value twice, as {pair}. Remove one"
                    return


def _label(value: Any) -> Any:
    """The value in a form that JSON can hold."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _label(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_label(item) for item in value]
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return getattr(value, "__name__", None) or str(value)
