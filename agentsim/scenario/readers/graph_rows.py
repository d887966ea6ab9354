"""Parsing the networks that are rows of cells: edge lists and adjacency matrices."""

import ast
import re
from collections import Counter
from typing import Any

from agentsim.errors import InputError
from agentsim.scenario.readers.adjacency import looks_like_matrix, parse_adjacency
from agentsim.scenario.readers.cells import NumberReader, is_number, is_word, name_key
from agentsim.scenario.readers.delimited import Row, split_rows
from agentsim.scenario.readers.messages import listing, quoted
from agentsim.scenario.readers.options import GraphOptions
from agentsim.scenario.readers.raw_graph import Link, RawGraph, require_small_graph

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
_REMARK = re.compile(r"^[ \t]*[#%].*|[ \t]#[ \t].*", re.MULTILINE)
_DICTIONARY = re.compile(r"[ \t,;](\{.*\})[ \t]*$")
_WITH_UNIT = re.compile(r"([-+]?[\d.,]+(?:[eE][-+]?\d+)?)\s*([^\W\d][\w/]*|%)?")


def parse_rows(text: str, source: str, options: GraphOptions, notes: list[str]) -> RawGraph:
    """An edge list or an adjacency matrix, whichever the options or the shape say."""
    if text.startswith(("%%MatrixMarket", "*")):
        raise InputError(f"{source} is a Matrix Market or Pajek file. Export it as GraphML or an edge list.")
    lines = _without_remarks(text).split("\n")
    dictionaries = _take_dictionaries(lines, source)
    split, delimiter = split_rows("\n".join(lines), source, options, notes)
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


def _without_remarks(text: str) -> str:
    """Remarks are blanked, except one that names the columns, as in "# source target latency_ms"."""

    def kept(remark: re.Match[str]) -> str:
        content = remark[0].lstrip("#% \t")
        words = [name_key(word) for word in re.split(r"[\s,;]+", content)]
        is_header = remark.start() == 0 and words[:2] in _END_NAMES and len(words) <= 5
        return content if is_header else ""

    return _REMARK.sub(kept, text)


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


def _below_title(rows: list[Row], source: str, options: GraphOptions, notes: list[str]) -> list[Row]:
    """Any two words can be a link, so a title is skipped only above a header that is beyond doubt."""
    if options.skip_rows is None and options.header is not False:
        for index, (_, cells) in enumerate(rows[:10]):
            if (ends := _end_columns(cells)) and len(cells[ends[0]]) > 1:
                if index:
                    lines = listing(row.line for row in rows[:index])
                    notes.append(f"{source}: skipped the text above the table (line {lines}).")
                return rows[index:]
    return rows


def _has_header(rows: list[Row], source: str) -> bool:
    first, below = rows[0].cells, rows[1:]
    if not below or not all(map(is_word, filter(None, first))):
        return bool(_end_columns(first)) and len(first[0]) > 1
    named_again = not {*first[:2]}.isdisjoint(cell for row in below for cell in row.cells[:2])
    if any(cell and not _WITH_UNIT.fullmatch(cell) for cell in first[2:3]):
        return True
    if named_again:
        return False
    if _end_columns(first) or all(is_number(cell) for row in below for cell in row.cells[:2]):
        return True
    if (
        len(first) == 2
        and re.sub(r".$", "", name_key(first[0])) == re.sub(r".$", "", name_key(first[1])) != ""
    ):
        raise InputError(
            f"{source}, line {rows[0].line}: {listing(map(quoted, first))} could be a header or a link. "
            "Set topology.header to true or false."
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
    require_small_graph(0, len(rows) - 1, source)
    names, ends = ["", "", "latency"], (0, 1)
    has_header = _has_header(rows, source) if options.header is None else options.header
    if has_header:
        names, rows = rows[0].cells, rows[1:]
        ends = _end_columns(names) or ends
        if ends == (0, 1) and not _end_columns(names):
            notes.append(
                f"{source}: {listing(map(quoted, names[:2]))} were read as names of the links' ends."
            )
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
                attributes[names[column]] = _with_point(
                    cell, numbers, f"{source}, line {line}, column {column + 1}"
                )
        link = Link(cells[ends[0]], cells[ends[1]], attributes, line)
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
            notes.append(
                f"{source}: agents are numbered by first mention, so node {moved[1]} is agent {moved[0]}."
            )
        return
    alike = Counter(node.casefold() for node in nodes)
    if twins := [quoted(node) for node in nodes if alike[node.casefold()] > 1]:
        notes.append(f"{source}: {listing(twins)} differ only in letter case, and are separate nodes.")
