"""Reading a network from its adjacency matrix."""

import math
from collections.abc import Sequence

import numpy as np

from agentsim.errors import InputError
from agentsim.files.cells import NumberReader, is_number, is_word
from agentsim.files.delimited import Row
from agentsim.files.graphs.raw_graph import Link, RawGraph, require_small_graph
from agentsim.files.messages import counted, quoted, refuse_options
from agentsim.files.options import GraphOptions


def looks_like_matrix(rows: list[Row], source: str) -> bool:
    """Whether rows are a matrix rather than an edge list, which with few rows can be square too."""
    labels, body = _without_labels(rows, None)
    if any(len(row.cells) != len(body) or not all(map(is_number, row.cells[:4])) for row in body):
        # A damaged matrix should be reported as one. A wide edge list has a header of words.
        is_wide = len(rows[-1].cells) > 3 and all(map(is_number, rows[-1].cells))
        return is_wide and any(map(is_number, rows[0].cells))
    if len(body) > 3 or (labels and len(rows[-1].cells) > len(body)):
        return True
    cells = np.array([row.cells for row in body])
    zero = np.array([[not cell.strip("0.,eE+-") for cell in row.cells] for row in body])
    is_symmetric, has_no_loops = np.array_equal(cells, cells.T), zero.diagonal().all()
    if has_no_loops and is_symmetric:
        return True
    if labels or len(body) < 3:
        return False
    if has_no_loops or is_symmetric or np.all(zero | (cells == "1")):
        raise InputError(f'{source} could be a matrix or 3 links. Set topology.format to "adjacency" or "edge-list".')
    return False


def parse_adjacency(
    rows: list[Row], source: str, options: GraphOptions, numbers: NumberReader, notes: list[str]
) -> RawGraph:
    """A matrix in text, with or without its nodes' names above and beside it."""
    labels, body = _without_labels(rows, options.header)
    for line, cells in body:
        if len(cells) != len(body):
            raise InputError(
                f"{source}, line {line}: the row has {counted(len(cells), 'cell')}, but a matrix with "
                f"{counted(len(body), 'row')} needs as many. Correct it, give rows and columns the same "
                "names in the same order, or set topology.format or topology.skip_rows."
            )
    if labels and len(labels) != len(body):
        raise InputError(
            f"{source}, line {rows[0].line}: found {counted(len(labels), 'name')} for {len(body)} nodes. "
            f"If this is a title, set topology.skip_rows = {rows[0].line}."
        )
    matrix = np.empty((len(body), len(body)))
    offset = len(rows[-1].cells) - len(body) + 1
    for index, (line, cells) in enumerate(body):
        matrix[index] = numbers.plain_row(cells) or [
            _entry(cell, f"{source}, line {line}, column {column}", numbers)
            for column, cell in enumerate(cells, offset)
        ]
    return from_matrix(matrix, labels, source, options, notes)


def from_matrix(
    matrix: np.ndarray, labels: Sequence[str], source: str, options: GraphOptions, notes: list[str]
) -> RawGraph:
    """A link for each entry that is not zero. Entries are latencies if a unit is given for them."""
    keys = ("latency_attribute", "drop_attribute", "bandwidth_attribute", "bandwidth_unit")
    refuse_options(options, "topology", keys, source, "an adjacency matrix")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{source} must hold a square adjacency matrix, but its shape is {matrix.shape}.")
    if len(faults := np.argwhere((matrix < 0) | np.isinf(matrix))):
        row, column = faults[0]
        raise InputError(
            f"{source}, row {row + 1}, column {column + 1}: {matrix[row, column]} is negative or infinite. "
            "Write 0 where there is no link."
        )
    graph = RawGraph(source)
    compared = matrix if options.latency_unit else matrix != 0
    graph.directed = not np.array_equal(compared, compared.T)
    linked = matrix != 0 if graph.directed else np.triu(matrix != 0)
    require_small_graph(len(matrix), int(linked.sum()), source)
    for node in range(len(matrix)):
        graph.add_node(node, {"label": labels[node]} if labels else {})
    for row, column in np.argwhere(linked).tolist():
        graph.links.append(Link(row, column, {"latency": matrix[row, column]} if options.latency_unit else {}))
    if not options.latency_unit and not options.ignore_attributes and np.any(matrix[linked] != 1):
        notes.append(f"{source}: entries only mark links; set topology.latency_unit if they are latencies.")
    return graph


def _without_labels(rows: list[Row], header: bool | None) -> tuple[list[str], list[Row]]:
    top, below = rows[0].cells, rows[1:]
    if header is False or not below:
        return [], rows
    side = [row.cells[0] for row in below]
    has_corner = top[1:] == side and (header or not is_number(top[0]))
    # A symmetric matrix also repeats its first row down its side, but names are distinct.
    are_names = len(set(side)) == len(side) and all(name.isdecimal() or not is_number(name) for name in side)
    if (has_corner or top == side) and are_names and len(below[0].cells) == len(below) + 1:
        return side, [Row(line, cells[1:]) for line, cells in below]
    numbered = top == [str(number) for number in range(len(below))] and len(top) > 3  # by pandas
    if header or numbered or all(map(is_word, top)):
        return top, below
    return [], rows


def _entry(cell: str, place: str, numbers: NumberReader) -> float:
    number = numbers.number(cell, place)
    if number is None or math.isinf(number):
        raise InputError(f"{place}: {quoted(cell)} is not a finite number. Write 0 where there is no link.")
    return number
