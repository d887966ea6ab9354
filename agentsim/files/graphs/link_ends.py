"""Choosing the two columns of an edge list that hold the ends. Position decides only if nothing speaks against it."""

import json
from collections.abc import Sequence
from itertools import combinations

from agentsim.errors import InputError, suggestion
from agentsim.files.cells import is_number, name_key
from agentsim.files.delimited import Row
from agentsim.files.graphs.column_names import named_coordinates, named_ends, names_a_value, names_the_row
from agentsim.files.graphs.node_names import (
    QUANTITY,
    are_consecutive,
    has_loop,
    is_connected,
    is_fraction,
    is_whole,
    node_name,
)
from agentsim.files.messages import counted, listing, quoted
from agentsim.files.options import GraphOptions

Ends = tuple[int, int]
_COLUMNS_COMPARED = 8
_POSITIONS = 'If the rows are positions of nodes, set topology.kind = "geometric" and topology.radius.'


def given_ends(wanted: Sequence[str | int], names: list[str], source: str) -> Ends:
    """The columns of topology.ends."""
    first, second = (_column(each, names, source) for each in wanted)
    if first == second:
        raise InputError(f"{source}: topology.ends gives column {first + 1} twice. Give two columns.")
    return first, second


def _column(wanted: str | int, names: list[str], source: str) -> int:
    if isinstance(wanted, int):
        if not 0 < abs(wanted) <= len(names):
            count = counted(len(names), "column")
            raise InputError(f"{source} has {count}, counted from 1, so topology.ends cannot hold {wanted}.")
        return wanted - 1 if wanted > 0 else len(names) + wanted
    found = [column for column, name in enumerate(names) if name_key(name) == name_key(wanted)]
    if wanted in names or len(found) == 1:
        return names.index(wanted) if wanted in names else found[0]
    raise InputError(f"{source} has no column {quoted(wanted)} (topology.ends). {suggestion(wanted, names)}")


def detected_ends(header: list[str], rows: list[Row], source: str, options: GraphOptions, notes: list[str]) -> Ends:
    """The ends by their names in `header`, which is empty if the file has none, or else by position."""
    named = named_ends(header)
    if len(named) == 1:
        return named[0]
    if named:
        settings = " or ".join(_setting(ends, header) for ends in named)
        raise InputError(f"{source}: several pairs of columns are named like a link's ends. Set {settings}.")
    start = next((column for column, name in enumerate(header) if name), 0)  # after an index with no name
    width = min(_COLUMNS_COMPARED + start, *(len(row.cells) for row in rows))
    columns = [[node_name(row.cells[column]) for row in rows] for column in range(width)]
    if width < 2:
        return 0, 1  # the short row is refused by its line
    ends = (start, start + 1) if start + 1 < width else (0, 1)
    coordinates = [column for column in named_coordinates(header)[0] if column < width]
    if (coordinates and all(is_number(columns[column][0]) for column in coordinates)) or (
        any(map(is_fraction, {*columns[ends[0]], *columns[ends[1]]}))
    ):
        raise InputError(
            f"{source} seems to hold coordinates or other measurements, not links. {_POSITIONS} "
            f"If they are links, {_advice(columns, header, ends)}"
        )
    if start and (ends[0] != start or not all(map(is_whole, columns[0]))):
        reason: str | None = "the first column has no name, but may be more than an index"
    else:
        reason = _against_names(header[start:]) or _against_cells(columns[start:], header[start:], options)
    if reason:
        raise InputError(
            f"{source}: it is not clear which columns hold a link's ends, because {reason}. "
            f"To settle it, {_advice(columns, header, ends)}" + (f" {_POSITIONS}" if _may_be_places(columns) else "")
        )
    if header:
        notes.append(f"{source}: {listing(quoted(header[end]) for end in ends)} were read as names of the links' ends.")
    return ends


def _against_names(header: list[str]) -> str | None:
    if len(header) < 3:
        return None
    is_r_index = header[0] == "X" and header[1] != "Y"
    if is_r_index or names_the_row(header[0]):
        return f"{quoted(header[0])} may name the link itself"
    return next((f"{quoted(name)} seems to be no node" for name in header[:2] if names_a_value(name)), None)


def _against_cells(columns: list[list[str]], header: list[str], options: GraphOptions) -> str | None:
    if len(columns) < 3:
        return None
    first, second, third = columns[:3]
    firsts, seconds = set(first), set(second)
    if len(first) > 2 and firsts | seconds <= {"0", "1"}:
        return "the first two columns hold only 0 and 1, as those of a matrix do"
    are_numbers = [all(map(is_whole, each)) for each in (firsts, seconds)]
    are_values = [bool(header[at : at + 1]) and names_a_value(header[at]) for at in range(len(columns))]
    are_values[2] |= len(columns) == 3 and not header and options.latency_unit is not None
    for at in range(2, len(columns)):
        words = {cell for cell in set(columns[at]) if cell and not QUANTITY.fullmatch(cell)}
        if not are_values[at] and (shared := words & (firsts | seconds)):
            return f"{quoted(min(shared))} stands both in the first two columns and further on"
        if at == 2 and not are_values[at] and len(words) >= len(seconds) and firsts.isdisjoint(seconds):
            return "the third column has as many different names as the second"
    if are_values[2]:
        return None
    is_index = len(firsts) == len(first) > 1
    if all(map(is_whole, set(third))):
        if are_numbers[0] != are_numbers[1] and firsts.isdisjoint(seconds):
            return "one of the first two columns holds words, and the other holds numbers as the third does"
        is_varied = len(set(third)) > 1 or are_consecutive(second + third)
        fits_too = are_numbers[1] and is_varied and not has_loop(second, third) and is_connected(second, third)
        if fits_too and (is_index or firsts.isdisjoint(seconds)):
            return "the first column may be an index, and the next two make a network too"
    if is_index and (not is_connected(first, second) or (are_consecutive(first) and has_loop(first, second))):
        return "the first column may be an index, and the first two make no sound network"
    return None


def _may_be_places(columns: list[list[str]]) -> bool:
    return len(columns) in (3, 4) and all(is_number(column[0]) for column in columns[1:])


def _advice(columns: list[list[str]], header: list[str], by_position: Ends) -> str:
    """The likeliest pairs, each with its first link, so that the user can tell which is meant."""

    def fitness(ends: Ends) -> tuple[bool, ...]:
        first, second = columns[ends[0]], columns[ends[1]]
        names = [header[end] for end in ends if end < len(header)]
        return (
            not any(map(is_fraction, {*first, *second})) and all(first + second),
            not any(map(names_a_value, names)) and not any(map(names_the_row, names)),
            is_whole(first[0]) == is_whole(second[0]),
            not has_loop(first, second),
            not set(first).isdisjoint(second),
            is_connected(first, second),
            first != [str(row) for row in range(len(first))],
        )

    scores = {(a, b): fitness((a, b)) for a, b in combinations(range(len(columns)), 2)} or {by_position: ()}
    best = [ends for ends, score in scores.items() if score == max(scores.values())][:3]
    links = {ends: " and ".join(quoted(columns[end][0]) for end in ends) for ends in best}
    choices = (f"{_setting(ends, header)} if the first link joins {link}" for ends, link in links.items())
    return f"set {', or '.join(choices)}."


def _setting(ends: Ends, header: list[str]) -> str:
    names = [header[end] if end < len(header) and header[end] else end + 1 for end in ends]
    return f"topology.ends = {json.dumps(names, ensure_ascii=False)}"
