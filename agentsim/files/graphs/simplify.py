"""Turning a network as given into the connected, simple, undirected graph that agents run on."""

import math
from collections.abc import Mapping
from typing import Any

import networkx as nx

from agentsim.errors import InputError
from agentsim.files.graphs.link_values import link_values
from agentsim.files.graphs.raw_graph import RawGraph, require_small_graph
from agentsim.files.messages import counted, listing, quoted
from agentsim.files.options import GraphOptions

Edges = dict[tuple[int, int], dict[str, float]]


def simplify(raw: RawGraph, options: GraphOptions, notes: list[str]) -> nx.Graph:
    """Nodes become 0..n-1 in the given order, and keep only a label and coordinates."""
    require_small_graph(len(raw.nodes), len(raw.links), raw.source)
    if not raw.nodes:
        raise InputError(f"{raw.source} has no nodes.")
    if raw.directed:
        if not options.undirected:
            raise InputError(
                f"{raw.source} is directed, but agents talk both ways. "
                "Set topology.undirected = true to make every link two-way."
            )
        notes.append(f"{raw.source} is directed; every link was made two-way.")
    nodes = _described_nodes(raw, notes)
    edges = _merged_edges(raw, options, notes)
    graph = _build(nodes, edges)
    components = sorted(nx.connected_components(graph), key=len, reverse=True)
    if len(components) == 1:
        return graph
    if not options.largest_component:
        outside = [quoted(node["label"]) for index, node in enumerate(nodes) if index not in components[0]]
        raise InputError(
            f"{raw.source} is disconnected: its {len(components):,} components have sizes "
            f"{listing(map(len, components), 12)} (cut off: {listing(outside, 4)}). "
            "Add links, or set topology.largest_component = true to keep the largest."
        )
    kept = {old: new for new, old in enumerate(sorted(components[0]))}
    dropped = (quoted(node["label"]) for index, node in enumerate(nodes) if index not in kept)
    tie = ", the first of that size" if len(components[1]) == len(kept) else ""
    notes.append(
        f"{raw.source}: kept the largest component{tie}, {len(kept):,} of {len(nodes):,} nodes, "
        f"numbered anew; left out {listing(dropped)}."
    )
    inside = {(kept[u], kept[v]): values for (u, v), values in edges.items() if u in kept}
    return _build([nodes[old] for old in kept], inside)


def _build(nodes: list[dict[str, Any]], edges: Edges) -> nx.Graph:
    graph = nx.Graph()
    graph.add_nodes_from(enumerate(nodes))
    graph.add_edges_from((u, v, values) for (u, v), values in edges.items())
    return graph


def _merged_edges(raw: RawGraph, options: GraphOptions, notes: list[str]) -> Edges:
    number = {node: index for index, node in enumerate(raw.nodes)}
    given = link_values(raw, options, notes)
    edges: Edges = {}
    nothing: dict[str, float] = {}
    loops, differ = 0, False
    for position, link in enumerate(raw.links):
        try:
            u, v = number[link.source], number[link.target]
        except KeyError as error:
            fault = "an end is missing" if error.args[0] is None else f"no node has the id {quoted(error.args[0])}"
            raise InputError(f"{raw.place(link)}: {fault}. Correct the link, or add the node.") from error
        if u == v:
            loops += 1
            continue
        ends, values = (u, v) if u < v else (v, u), given.get(position, nothing)
        if edges.setdefault(ends, values) != values:
            edges[ends], differ = min(edges[ends], values, key=_slowness), True
    if loops:
        notes.append(f"{raw.source}: left out {counted(loops, 'self-loop')}.")
    if repeats := len(raw.links) - loops - len(edges):
        rule = ", keeping the link of least latency, then most bandwidth, then least drop" if differ else ""
        notes.append(f"{raw.source}: merged {counted(repeats, 'parallel link')}{rule}.")
    return edges


def _slowness(values: dict[str, float]) -> tuple[float, float, float]:
    return values.get("latency", math.inf), -values.get("bandwidth", 0), values.get("drop", math.inf)


def _described_nodes(raw: RawGraph, notes: list[str]) -> list[dict[str, Any]]:
    nodes, misplaced = [], []
    for name, attributes in raw.nodes.items():
        node: dict[str, Any] = {"label": _printable(str(name))}
        nodes.append(node)
        if not attributes:
            continue
        fields = {str(key).strip().casefold(): value for key, value in attributes.items()}
        node["label"] = _printable(_first(fields, "label", "name") or str(name))
        longitude, latitude = _first(fields, "longitude", "lon", "lng"), _first(fields, "latitude", "lat")
        if _is_within(longitude, 180) and _is_within(latitude, 90):
            node.update(longitude=float(longitude), latitude=float(latitude))
        elif longitude or latitude:
            misplaced.append(quoted(node["label"]))
    if misplaced:
        notes.append(f"{raw.source}: left out coordinates that are not a pair of degrees, at {listing(misplaced)}.")
    return nodes


def _printable(label: str) -> str:
    """Labels end up on terminals, where control characters would act."""
    return label if label.isprintable() else "".join(c if c.isprintable() else " " for c in label).strip()


def _first(fields: Mapping[str, Any], *keys: str) -> str:
    return next((str(fields[key]).strip() for key in keys if fields.get(key) is not None), "")


def _is_within(text: str, degrees: float) -> bool:
    try:
        return abs(float(text)) <= degrees
    except ValueError:
        return False
