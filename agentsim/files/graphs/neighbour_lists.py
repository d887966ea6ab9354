"""Reading networks that have a node and its neighbours in each row: adjacency lists and Cytoscape's SIF."""

from agentsim.errors import InputError
from agentsim.files.cells import is_word
from agentsim.files.delimited import Row
from agentsim.files.graphs.edge_list import note_numbering
from agentsim.files.graphs.node_names import is_whole, node_name
from agentsim.files.graphs.raw_graph import Link, RawGraph
from agentsim.files.messages import quoted
from agentsim.files.options import GraphOptions


def parse_neighbours(rows: list[Row], source: str, is_sif: bool, notes: list[str]) -> RawGraph:
    """In SIF, the kind of relation stands between a node and its neighbours."""
    graph, listed = RawGraph(source), set()
    for line, cells in rows:
        if is_sif and len(cells) == 2:
            raise InputError(f"{source}, line {line}: SIF has a node, a relation and at least one more node.")
        if not is_sif:
            cells = _without_colon(cells)
        node = node_name(cells[0])
        if not node or (node in listed and not is_sif):
            fault = f"{quoted(node)} has a row already" if node else "the row begins with an empty cell"
            raise InputError(f'{source}, line {line}: {fault}. If rows are links, set topology.format = "edge-list".')
        listed.add(node)
        graph.nodes.setdefault(node, {})
        for cell in filter(None, cells[1 + is_sif :]):
            graph.add_link(Link(node, node_name(cell), {}, line, one_way=True))
    note_numbering(graph, notes)
    return graph


def _without_colon(cells: list[str]) -> list[str]:
    """The cells of "a: b c", "a : b c" or "a: b, c"."""
    if cells[1:2] == [":"]:
        return [cells[0], *cells[2:]]
    node, _, neighbour = f"{cells[0]} ".partition(": ")
    return [node.strip(), *filter(None, [neighbour.strip()]), *cells[1:]]


def refuse_neighbour_lists(rows: list[Row], source: str, options: GraphOptions) -> None:
    """Taken as links, such rows would lose all neighbours but the first."""
    if len(rows) < 2 or len({row.cells[0] for row in rows}) < len(rows):
        return
    lists = [list(map(node_name, row.cells)) for row in rows]
    nodes, widths = {cells[0] for cells in lists}, set(map(len, lists))
    if all(_without_colon(row.cells) != row.cells for row in rows):
        is_likely = True
    elif widths <= {2} or (widths <= {2, 3} and options.latency_unit):
        is_likely = False
    elif all(nodes.issuperset(cells) and len(set(cells)) == len(cells) for cells in lists):
        neighbours = {cell for cells in lists for cell in cells[1:]}
        is_likely = max(widths) > 2 or any(cells[0] in neighbours for cells in lists if len(cells) == 1)
    else:
        further = [cell for cells in lists for cell in cells[2:]]
        is_like_a_node = is_whole if all(map(is_whole, nodes)) else lambda cell: is_word(cell) and cell in nodes
        is_likely = len(widths) > 1 and bool(further) and all(map(is_like_a_node, further))
    if is_likely:
        raise InputError(
            f"{source} may be an adjacency list, in which a row holds a node and all its neighbours. If so, set "
            'topology.format = "adjacency-list". If each row is one link, set topology.format = "edge-list", and '
            "put names that hold spaces in quotes."
        )
