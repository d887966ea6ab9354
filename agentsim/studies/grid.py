"""The [sweep] table: which keys take which values, and the named variants."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from agentsim import limits
from agentsim.errors import InputError
from agentsim.settings.section import canonical_key

Settings = dict[str, Any]


@dataclass(frozen=True)
class Grid:
    axes: dict[str, list[Any]]
    variants: dict[str, Settings]


def parse_grid(table: Any, edits: Settings) -> Grid:
    """`edits` replace or remove entries of the table, as --set sweep.seed=[0,1] does."""
    if not isinstance(table, Mapping):
        raise InputError("sweep should be a table, such as [sweep] with seed = [0, 1, 2]")
    variants: Any = next((value for key, value in table.items() if canonical_key(key) == "variants"), {})
    if not isinstance(variants, Mapping):
        raise InputError('sweep.variants should be a table, such as min = { "algorithm.linesearch" = "min" }')
    axes = flatten({key: value for key, value in table.items() if value is not variants}, "[sweep]")
    named = {str(name): _variant(str(name), settings) for name, settings in variants.items()}
    for key, value in edits.items():
        _edit(axes, named, key, value)
    for key, values in axes.items():
        _require_list(key, values)
    runs = math.prod(map(len, axes.values())) * max(1, len(named))
    limits.require_within(runs, limits.SWEEP_RUNS, "Runs in the sweep", "Sweep fewer keys or values")
    return Grid({key: [_plain(value) for value in values] for key, values in axes.items()}, named)


def dotted(key: object) -> str:
    """One spelling for a dotted key. The names of options are the user's own, and stay as they are."""
    parts = str(key).split(".")
    spelt = [canonical_key(part) for part in parts]
    own = spelt.index("options") + 1 if "options" in spelt else len(parts)
    return ".".join(spelt[:own] + parts[own:])


def flatten(table: Mapping[Any, Any], where: str) -> Settings:
    """Dotted keys, whether they were quoted or written as nested tables."""
    flat: Settings = {}
    for key, value in _leaves(table, ""):
        if key in flat:
            raise InputError(f"{key} is given twice in {where}")
        if key.partition(".")[0] == "sweep":
            raise InputError(f"{where} cannot set {key}: sweeps do not nest")
        flat[key] = value
    return flat


def _leaves(table: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield dotted(f"{prefix}{key}"), value


def _variant(name: str, settings: Any) -> Settings:
    if not isinstance(settings, Mapping):
        raise InputError(f'variant {name!r} should be a table of settings, such as {{ "algorithm.name" = "nids" }}')
    if not name.strip():
        raise InputError("a variant has an empty name")
    return flatten(settings, f"variant {name!r}")


def _edit(axes: Settings, variants: dict[str, Settings], key: str, value: Any) -> None:
    head, _, rest = key.partition(".")
    name, _, setting = rest.partition(".")
    place: Settings
    if canonical_key(head) != "variants":
        place, entry = axes, dotted(key)
    elif setting:
        place, entry = variants.setdefault(name, {}), dotted(setting)
    elif name:
        place, entry, value = variants, name, None if value is None else _variant(name, value)
    elif value is None:
        return variants.clear()
    else:
        raise InputError("set the variants one at a time, as in --set sweep.variants.min.algorithm.linesearch=min")
    if value is not None:
        place[entry] = value
    elif entry in place:
        del place[entry]
    else:
        raise InputError(f"--set sweep.{key}= removes nothing: the sweep has no such entry")


def _require_list(key: str, values: Any) -> None:
    if not isinstance(values, list | tuple | range | np.ndarray) or getattr(values, "ndim", 1) == 0:
        raise InputError(f"[sweep] gives {key} = {values!r:.60}, but takes a list of values, in square brackets")
    if not len(values):
        raise InputError(f"[sweep] gives {key} an empty list, so nothing would run. Add a value, or remove the key")


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic) else value
