"""Reading a network that has a row for each link."""

from collections import Counter
from contextlib import suppress
from typing import Any

from agentsim.errors import InputError
from agentsim.files.cells import MISSING, NumberReader, is_number, name_key
from agentsim.files.delimited import Row
from agentsim.files.graphs.first_rows import split_header
from agentsim.files.graphs.graph_text import GraphText
from agentsim.files.graphs.link_ends import Ends, detected_ends, given_ends
from agentsim.files.graphs.node_names import QUANTITY, is_whole, node_name
from agentsim.files.graphs.raw_graph import Link, RawGraph
from agentsim.files.messages import listing, quoted
from agentsim.files.options import GraphOptions
from agentsim.settings import units


def parse_edges(
    rows: list[Row], text: GraphText, options: GraphOptions, numbers: NumberReader, notes: list[str]
) -> RawGraph:
    """Each row is an arc from its first end to its second, unless the file says that it is undirected."""
    source = text.table.source
    header, rows = split_header(rows, text.table, options, notes)
    if rows[0].cells[0].startswith("(") and ")" not in rows[0].cells[0]:  # networkx writes a grid's nodes as (0, 1)
        raise InputError(
            f"{source}, line {rows[0].line}: the name that begins {quoted(rows[0].cells[0])} was cut at a comma or "
            "space. Write the file with a tab between the nodes."
        )
    rows = [_with_unit_joined(row, len(header)) for row in rows]
    names = header or _numbered_names(rows, text, options)
    if options.ends:
        ends = given_ends(options.ends, names, source)
    else:
        ends = (0, 1) if text.is_konect else detected_ends(header, rows, source, options, notes)
    is_latency = options.latency_unit or not (text.is_konect or options.drop_attribute or options.bandwidth_attribute)
    if not header and len(names) == 3 and 2 not in ends and is_latency and not options.latency_attribute:
        names[2] = "latency" if set(ends) == {0, 1} else names[2]
    kind = next((at for at, name in enumerate(names) if name_key(name) == "type" and at not in ends), len(names))
    others = [at for at, name in enumerate(names) if at not in ends and name]
    graph = RawGraph(source, columns=[names[at] for at in others])
    says_directed = bool(text.declares_directed)
    for row in rows:
        line, cells = row
        _check_row(row, header, len(names), ends, text)
        attributes: dict[Any, Any] = text.dictionaries.get(line, {})
        for column in () if options.ignore_attributes else others:
            if column < len(cells):
                place = f"{source}, line {line}, column {column + 1}"
                attributes[names[column]] = _with_point(cells[column].partition(" # ")[0], numbers, place)
        first, second = node_name(cells[ends[0]]), node_name(cells[ends[1]])
        if text.is_bipartite:
            first, second = f"left {first}", f"right {second}"
        direction = cells[kind].casefold() if kind < len(cells) else ""  # Gephi's
        says_directed |= direction == "directed"
        graph.add_link(
            Link(first, second, attributes, line, direction != "undirected" and text.declares_directed is not False)
        )
    _check_names(graph, text, notes)
    if says_directed and not options.directed:
        notes.append(f"{source} is directed; every link was made two-way.")
    if header and not header[0] and 0 not in ends:
        notes.append(f"{source}: left out column 1, an index with no name.")
    note_numbering(graph, notes)
    return graph


def _with_unit_joined(row: Row, width: int) -> Row:
    """Rejoin "10 ms", which was split at its space. `width` is that of the header, or 0."""
    *others, last = row.cells
    if len(others) != (width or 3) or not is_number(others[-1]) or not last.isalpha():
        return row
    with suppress(InputError):
        if width or units.seconds(f"1 {last}"):
            return Row(row.line, [*others[:-1], f"{others[-1]} {last}"])
    return row


def _numbered_names(rows: list[Row], text: GraphText, options: GraphOptions) -> list[str]:
    """Only a latency may be absent from some rows. Other rows of odd length may hold names with spaces."""
    widths = Counter(len(row.cells) for row in rows)
    if max(widths) > 3 and len(widths) > 1 and not text.is_konect:
        usual = widths.most_common(1)[0][0]
        odd = next(row for row in rows if len(row.cells) != usual)
        raise _wrong_cells(odd, f"{usual} cells, as in other rows", text)
    for row in rows if len(widths) > 1 and text.table.delimiter == " " and not options.ends else ():
        if len(row.cells) == 3 and not QUANTITY.fullmatch(row.cells[2]) and row.cells[2].casefold() not in MISSING:
            raise _wrong_cells(row, "two nodes and perhaps a latency", text)
    return [f"column{number}" for number in range(1, max(2, *widths) + 1)]


def _check_row(row: Row, header: list[str], width: int, ends: Ends, text: GraphText) -> None:
    cells = row.cells
    if not header and text.dictionaries and len(cells) != 2:
        raise _wrong_cells(row, "two nodes and a dictionary", text)
    if not max(ends) < len(cells) <= width or not (cells[ends[0]] and cells[ends[1]]):
        raise _wrong_cells(row, listing(map(quoted, header)) if header else "two nodes and perhaps a latency", text)


def _wrong_cells(row: Row, expected: str, text: GraphText) -> InputError:
    spaces = " Put names that hold spaces in quotes." if text.table.delimiter == " " else ""
    return InputError(
        f"{text.table.source}, line {row.line}: expected {expected}, but found {listing(map(quoted, row.cells))}."
        f"{spaces} Correct it, or set topology.delimiter or topology.format, or if the line is no link, "
        f"topology.skip_lines = [{row.line}]."
    )


def _check_names(graph: RawGraph, text: GraphText, notes: list[str]) -> None:
    """Refuse names that are rather a piece of a name, a name with a remark, or a gap."""
    words = [name for name in map(str, graph.nodes) if not is_whole(name)]
    for name in words:
        stem, mark, _ = name.partition(" # ")
        if name.casefold() in MISSING and len(words) == 1 < len(graph.nodes):
            fault = "is a missing value among numbered nodes. Correct or delete the line"
        elif mark and node_name(stem.strip()) in graph.nodes and not any(f'"{name}"' in s for s in text.table.lines):
            fault = "may be a name, or a node and a remark. Put the name in quotes, or the remark on its own line"
        else:
            continue
        line = next(link.line for link in graph.links if name in (link.source, link.target))
        raise InputError(f"{graph.at(line)}: {quoted(name)} {fault}.")
    if marked := [quoted(name) for name in words if " # " in name]:
        notes.append(f"{graph.source}: # is a part of the name in {listing(marked, 4)}, and begins no remark.")


def _with_point(cell: str, numbers: NumberReader, place: str) -> str:
    """A quantity with its number respelled as Python writes it. Dates and addresses stay as they are."""
    match = QUANTITY.fullmatch(cell.strip())
    number = numbers.number(match[1], place) if match else None
    return f"{number!r} {match[2] or ''}".strip() if match and number is not None else cell


def note_numbering(graph: RawGraph, notes: list[str]) -> None:
    """Point out nodes that could be taken for other agents, or for each other."""
    source, nodes = graph.source, list(map(str, graph.nodes))
    if all(node.isdecimal() for node in nodes):
        if moved := next(((agent, node) for agent, node in enumerate(nodes) if node != str(agent)), None):
            notes.append(f"{source}: agents are numbered by first mention, so node {moved[1]} is agent {moved[0]}.")
    elif len(alike := Counter(keys := [name_key(node).rstrip(".") for node in nodes])) < len(nodes):
        twins = (quoted(node) for node, key in zip(nodes, keys, strict=True) if alike[key] > 1)
        notes.append(f"{source}: {listing(twins)} look alike but are separate nodes.")
