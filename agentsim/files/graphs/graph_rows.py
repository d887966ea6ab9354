"""Parsing the networks that are rows of cells: edge lists and adjacency matrices."""

import ast
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from agentsim.errors import InputError
from agentsim.files.cells import NumberReader, is_number, is_word, name_key
from agentsim.files.delimited import Row, delimited_text
from agentsim.files.graphs.adjacency import looks_like_matrix, parse_adjacency
from agentsim.files.graphs.raw_graph import Link, RawGraph, require_small_graph
from agentsim.files.messages import listing, quoted
from agentsim.files.options import GraphOptions

_END_NAMES = [
    pair.split("/")
    for pair in [
        "source/target",
        "source/destination",
        "src/dst",
        "src/dest",
        "from/to",
        "start/end",
        "origin/destination",
        "node1/node2",
        "nodea/nodeb",
        "u/v",
        "i/j",
    ]
]
_REMARK = re.compile(r"^[ \t]*[#%].*|[ \t]#[ \t].*")
_WHOLE = re.compile(r"0*(\d+)(?:\.0+)?")
_DICTIONARY = re.compile(r"[ \t,;](\{.*\})[ \t]*$")
_WITH_UNIT = re.compile(r"([-+]?[\d.,]+(?:[eE][-+]?\d+)?)\s*([^\W\d][\w/]*|%)?")


def parse_rows(text: str, source: str, options: GraphOptions, notes: list[str]) -> RawGraph:
    """An edge list or an adjacency matrix, whichever the options or the shape say."""
    if text.startswith(("%%MatrixMarket", "*")):
        raise InputError(f"{source} is a Matrix Market or Pajek file. Export it as GraphML or an edge list.")
    lines = text.split("\n")
    require_small_graph(0, len(lines) - lines.count("") - 1, source)
    lines = _without_remarks(lines, source, notes)
    dictionaries = _take_dictionaries(lines, source)
    table = delimited_text("\n".join(lines), source, options)
    split, delimiter = table.rows(notes), table.delimiter
    rows = [Row(line, [cell.strip() for cell in cells]) for line, cells in split]
    for row in rows:
        while not row.cells[-1]:
            row.cells.pop()
    if not rows:
        raise InputError(f"{source} holds no links.")
    rows = _below_title(rows, source, options, notes)
    numbers = NumberReader("topology", options.decimal, delimiter)
    if options.format == "adjacency" or (options.format is None and looks_like_matrix(rows, source)):
        graph = parse_adjacency(rows, source, options, numbers, notes)
    else:
        graph = _parse_edges(rows, dictionaries, source, options, numbers, notes)
    numbers.finish(notes)
    return graph


def _without_remarks(lines: list[str], source: str, notes: list[str]) -> list[str]:
    """Remarks are blanked, except a first line that names the columns: "# source target latency_ms"."""
    names = lines[0].lstrip("#% \t")
    words = [name_key(word) for word in re.split(r"[\s,;]+", names)]
    if words[:2] in _END_NAMES and len(words) <= 5 and lines[0].startswith(("#", "%")):
        lines = [names, *lines[1:]]
    kept = [_REMARK.sub("", line) if "#" in line or "%" in line else line for line in lines]
    if changed := [number for number, line in enumerate(lines, 1) if line != kept[number - 1]]:
        notes.append(f"{source}: skipped remarks that begin with # or % (line {listing(changed)}).")
    return kept


def _take_dictionaries(lines: list[str], source: str) -> dict[int, dict[Any, Any]]:
    """Cut off the attributes that networkx.write_edgelist puts at the end of each line."""
    found = {}
    for line, content in enumerate(lines, 1):
        if "{" in content and (match := _DICTIONARY.search(content)):
            try:
                found[line] = dict(ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", match[1])))
            except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError) as error:
                place = f"{source}, line {line}, column 3"
                raise InputError(f"{place}: {quoted(match[1])} is not a plain dictionary.") from error
            lines[line - 1] = content[: match.start()]
    return found


def _end_columns(cells: list[str]) -> tuple[int, int] | None:
    keys = [name_key(cell).replace(" ", "") for cell in cells]
    return next(((keys.index(a), keys.index(b)) for a, b in _END_NAMES if a in keys and b in keys), None)


def _is_mentioned(names: Iterable[str], rows: list[Row]) -> bool:
    return not set(names).isdisjoint(cell for row in rows for cell in row.cells[:2])


def _below_title(rows: list[Row], source: str, options: GraphOptions, notes: list[str]) -> list[Row]:
    """Any two words can be a link, so a title is skipped only above a header that is beyond doubt."""
    if options.skip_rows is not None or options.header is False or _end_columns(rows[0].cells):
        return rows
    for index, (_, cells) in enumerate(rows[:10]):
        ends = _end_columns(cells)
        if ends and not _is_mentioned((cells[end] for end in ends), rows[:index] + rows[index + 1 :]):
            lines = listing(row.line for row in rows[:index])
            notes.append(f"{source}: skipped the text above the table (line {lines}).")
            return rows[index:]
    return rows


def _has_header(rows: list[Row], source: str) -> bool:
    first, below = rows[0].cells, rows[1:]
    if len(first) < 2 or not below:
        return bool(_end_columns(first)) and len(first[0]) > 1
    if all(map(is_word, filter(None, first))) and not any(map(_WITH_UNIT.fullmatch, first[2:])):
        if _is_mentioned(filter(None, first[:2]), below):
            return False
        if len(first) > 2 or _end_columns(first) or all(is_number(row.cells[0]) for row in below):
            return True
        is_doubtful = name_key(first[0])[:-1] == name_key(first[1])[:-1] != ""  # city_a, city_b
    else:  # some formats begin with the numbers of nodes and of edges
        is_doubtful = first[1:] == [str(len(below))] and first[0] == str(
            len({cell for row in below for cell in row.cells[:2]})
        )
    if is_doubtful:
        raise InputError(
            f"{source}, line {rows[0].line}: {listing(map(quoted, first))} could be a heading or a link. "
            f"Set topology.header = false to keep it, or topology.skip_rows = {rows[0].line} to skip it."
        )
    return False


def _parse_edges(
    rows: list[Row],
    dictionaries: dict[int, dict[Any, Any]],
    source: str,
    options: GraphOptions,
    numbers: NumberReader,
    notes: list[str],
) -> RawGraph:
    names, ends = ["", "", "latency"], (0, 1)
    has_header = _has_header(rows, source) if options.header is None else options.header
    if has_header:
        names, rows = rows[0].cells, rows[1:]
        ends = _end_columns(names) or ends
        if ends == (0, 1) and not _end_columns(names):
            notes.append(f"{source}: {listing(map(quoted, names[:2]))} were read as names of the links' ends.")
        if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
            raise InputError(f"{source}: two columns have the name {quoted(repeated[0])}. Rename one.")
    graph = RawGraph(source)
    for line, cells in rows:
        if len(cells) == len(names) + 1 and is_number(cells[-2]) and cells[-1].isalpha():
            cells = [*cells[:-2], " ".join(cells[-2:])]  # "10 ms", split at its space
        if not max(ends) < len(cells) <= len(names) or not all(cells[end] for end in ends):
            expected = listing(map(quoted, names)) if has_header else "two nodes and perhaps a latency"
            raise InputError(
                f"{source}, line {line}: expected {expected}, but found {listing(map(quoted, cells))}. "
                f"Correct it, or set topology.delimiter, topology.format or topology.skip_lines = [{line}]."
            )
        attributes = dictionaries.get(line, {})
        for column, cell in enumerate(cells):
            if column not in ends and not options.ignore_attributes:
                attributes[names[column]] = _with_point(cell, numbers, f"{source}, line {line}, column {column + 1}")
        link = Link(_node(cells[ends[0]]), _node(cells[ends[1]]), attributes, line)
        graph.nodes.setdefault(link.source, {})
        graph.nodes.setdefault(link.target, {})
        graph.links.append(link)
    _note_numbering(list(map(str, graph.nodes)), source, notes)
    return graph


def _with_point(cell: str, numbers: NumberReader, place: str) -> str:
    """A quantity with its number respelled as Python writes it. Dates and addresses stay as they are."""
    match = _WITH_UNIT.fullmatch(cell)
    number = numbers.number(match[1], place) if match else None
    return f"{number!r} {match[2] or ''}".strip() if match and number is not None else cell


def _note_numbering(nodes: list[str], source: str, notes: list[str]) -> None:
    if all(node.isdecimal() for node in nodes):
        if moved := next(((agent, node) for agent, node in enumerate(nodes) if node != str(agent)), None):
            notes.append(f"{source}: agents are numbered by first mention, so node {moved[1]} is agent {moved[0]}.")
    elif len(alike := Counter(map(name_key, nodes))) < len(nodes):
        twins = (quoted(node) for node in nodes if alike[name_key(node)] > 1)
        notes.append(f"{source}: {listing(twins)} look alike but are separate nodes.")


def _node(cell: str) -> str:
    """7, 07 and 7.0 are one node: spreadsheets and pandas respell whole numbers a column at a time."""
    whole = _WHOLE.fullmatch(cell)
    return whole[1] if whole else cell
