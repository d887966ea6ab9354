"""Matching the columns that a scenario names to those of a table."""

from collections import Counter
from typing import NamedTuple

from agentsim.errors import InputError, suggestion
from agentsim.scenario.readers.cells import name_key
from agentsim.scenario.readers.messages import counted, listing, quoted
from agentsim.scenario.readers.options import TableOptions
from agentsim.scenario.readers.table import Table


class Roles(NamedTuple):
    """The positions of a table's columns, by their use."""

    features: list[int]
    target: int | None
    group: int | None


def assign_roles(table: Table, options: TableOptions, needs_target: bool, notes: list[str]) -> Roles:
    """Decide which columns are the features, the target and the agent."""
    wanted = table.marked_target if options.target is None else options.target
    if needs_target and wanted is None:
        names = listing((quoted(name) for name in table.names if name), 40)
        raise InputError(f"{table.source}: set problem.target to the column to predict. The columns are {names}.")
    target = None if wanted is None else _find_one(table, wanted, "target", notes)
    group = None if options.split_by is None else _find_one(table, options.split_by, "split_by", notes)
    ignored = {column for name in options.ignore or () for column in _find(table, name, "ignore", notes)}
    if options.columns is None:
        taken = {target, group, *ignored}
        features = [column for column, name in enumerate(table.names) if name and column not in taken]
    else:
        features = [_find_one(table, name, "columns", notes) for name in options.columns]
    for column in (target, *features):
        if column is not None and (column in ignored or (column == target and column in features)):
            keys = "ignore and in use" if column in ignored else "columns and is the target"
            raise InputError(f"{table.source}: {quoted(table.names[column])} is in problem.{keys}. Remove one.")
    if not features:
        raise InputError(
            f"{table.source} has no column left for features; its columns are "
            f"{listing(map(quoted, table.names))}. Check problem.ignore and problem.delimiter."
        )
    for name, count in Counter(table.names[column] for column in features).items():
        if count > 1:
            raise InputError(
                f"{table.source}: {count} features have the name {quoted(name)}. "
                "Rename them, or use problem.columns or problem.ignore to keep one."
            )
    if not needs_target and target is not None:
        notes.append(f"{table.source}: left out {quoted(table.names[target])}, as this problem has no target.")
    return Roles(features, target if needs_target else None, group)


def in_order_of(names: list[str], first_source: str, table: Table, features: list[int]) -> list[int]:
    """A further file's features, in the order of the first file's `names`."""
    own = [table.names[column] for column in features]
    if own == names:
        return features
    # Loose spelling is safe only while it keeps the names apart.
    key = name_key if all(len(set(map(name_key, each))) == len(each) for each in (names, own)) else str
    positions = {key(name): column for name, column in zip(own, features, strict=True)}
    wanted = set(map(key, names))
    absent = [f"lacks {quoted(name)}" for name in names if key(name) not in positions]
    extra = [f"adds {quoted(name)}" for name in own if key(name) not in wanted]
    if absent or extra:
        raise InputError(
            f"{table.source} does not have the columns of {first_source}: it {listing(absent + extra)}. "
            "List the features that all files share in problem.columns."
        )
    return [positions[key(name)] for name in names]


def _find_one(table: Table, wanted: str | int, key: str, notes: list[str]) -> int:
    found = _find(table, wanted, key, notes)
    if len(found) > 1:
        raise InputError(
            f"{table.source}: columns {listing(column + 1 for column in found)} all match "
            f"{quoted(wanted)} (problem.{key}). Rename them, or give the position instead."
        )
    return found[0]


def _find(table: Table, wanted: str | int, key: str, notes: list[str]) -> list[int]:
    text, names = str(wanted).strip(), table.names
    found = [column for column, name in enumerate(names) if name and name == text]
    if isinstance(wanted, str):
        found = found or [column for column, name in enumerate(names) if name and name_key(name) == name_key(text)]
    if found:
        return found
    width = max((column + 1 for column, name in enumerate(names) if name), default=0)
    if isinstance(wanted, str):
        hint = suggestion(text, filter(None, names))
        raise InputError(f"{table.source} has no column {quoted(wanted)} (problem.{key}). {hint}")
    if wanted == 0 or not -width <= wanted <= len(names):
        raise InputError(
            f"{table.source} has {counted(width, 'column')}, counted from 1, so problem.{key} cannot be {wanted}."
        )
    column = wanted - 1 if wanted > 0 else width + wanted
    notes.append(f"{table.source}: {wanted} in problem.{key} is column {column + 1}, {quoted(names[column])}.")
    return [column]
