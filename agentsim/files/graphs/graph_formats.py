"""Reading networks from files, from topohub and from networkx graphs.

Each function returns a connected, simple, undirected graph on 0..n-1 and notes on what was changed. Nodes
have a `label` and perhaps `longitude` and `latitude` in degrees. Edges have `latency` (s), `drop` and
`bandwidth` (bit/s) where these were given.
"""

import json
import re
from importlib.resources import files
from pathlib import Path
from typing import Any

import networkx as nx

from agentsim import limits
from agentsim.errors import InputError, import_extra, suggestion
from agentsim.files.arrays import single_array
from agentsim.files.graphs.adjacency import from_matrix
from agentsim.files.graphs.graph_markup import from_node_link, parse_gml, parse_graphml, parse_node_link
from agentsim.files.graphs.graph_rows import parse_rows
from agentsim.files.graphs.raw_graph import Link, RawGraph, require_small_graph
from agentsim.files.graphs.simplify import simplify
from agentsim.files.messages import refuse_options
from agentsim.files.options import GraphOptions, TextOptions
from agentsim.files.text import binary_kind, read_text_noting

_MARKUP = {
    "graphml": (re.compile(r"\A\s*<"), parse_graphml),
    "json": (re.compile(r"\A\s*[{\[]"), parse_node_link),
    "gml": (re.compile(r"(?:^|[ \t])graph\s*\[", re.IGNORECASE | re.MULTILINE), parse_gml),
}
_TEXT_KEYS = tuple(TextOptions.model_fields)
_COLLECTIONS = ("topozoo", "sndlib")


def read_graph(path: str, options: GraphOptions) -> tuple[nx.Graph, list[str]]:
    """Read GraphML, GML, node-link JSON, an edge list or an adjacency matrix."""
    notes: list[str] = []
    if binary_kind(Path(path), limits.GRAPH_BYTES) == "npy":
        keys = _TEXT_KEYS if options.format == "adjacency" else (*_TEXT_KEYS, "format")
        refuse_options(options, "topology", keys, path, "a NumPy adjacency matrix")
        raw = from_matrix(single_array(Path(path), notes), [], path, options, notes)
        return simplify(raw, options, notes), notes
    text = read_text_noting(Path(path), limits.GRAPH_BYTES, options.encoding, "topology", notes)
    detected = (name for name, (start, _) in _MARKUP.items() if start.search(text, 0, 100_000))
    kind: str = options.format or next(detected, Path(path).suffix.casefold().lstrip("."))
    if kind in _MARKUP:
        keys = tuple(key for key in _TEXT_KEYS if key != "encoding")
        refuse_options(options, "topology", keys, path, f"the {kind} format")
        raw = _MARKUP[kind][1](text, path)
    else:
        raw = parse_rows(text, path, options, notes)
    return simplify(raw, options, notes), notes


def read_topohub(name: str, options: GraphOptions) -> tuple[nx.Graph, list[str]]:
    """Read a network of the Topology Zoo or SNDlib, such as "Geant2012" or "sndlib/polska"."""
    data = files(import_extra("topohub", "topohub", "A network by name")) / "data"
    refuse_options(options, "topology", (*_TEXT_KEYS, "format"), name, "a network from topohub")
    known = sorted(
        f"{collection}/{file.name.removesuffix('.json')}"
        for collection in _COLLECTIONS
        for file in (data / collection).iterdir()
    )
    notes: list[str] = []
    key = _topohub_key(name.strip(), known, notes)
    # topohub.get leaves the file open and decodes it with the locale's encoding.
    document = json.loads((data / f"{key}.json").read_bytes())
    if _has_degrees(document["nodes"]):
        for node in document["nodes"]:
            node["longitude"], node["latitude"] = node["pos"]
    else:
        notes.append(f"{key} has positions on a drawing, not on the globe; they were left out.")
    return simplify(from_node_link(document, key), options, notes), notes


def simple_graph(graph: Any, options: GraphOptions, source: str) -> tuple[nx.Graph, list[str]]:
    """Check and copy a networkx graph of any class. `source` names it in messages."""
    if not isinstance(graph, nx.Graph):
        raise InputError(f"{source} must be a networkx graph, not {type(graph).__name__}.")
    refuse_options(options, "topology", (*_TEXT_KEYS, "format"), source, "a graph that is not read from a file")
    require_small_graph(len(graph), graph.number_of_edges(), source)
    links = [Link(*edge) for edge in graph.edges(data=True)]
    notes: list[str] = []
    raw = RawGraph(source, dict(graph.nodes(data=True)), links, graph.is_directed())
    return simplify(raw, options, notes), notes


def _topohub_key(name: str, known: list[str], notes: list[str]) -> str:
    spelled = {key: key if "/" in name else key.partition("/")[2] for key in known}
    matches = [key for key in known if spelled[key].casefold() == name.casefold()]
    if not matches:
        hint = suggestion(name, spelled.values())
        raise InputError(f"topology.name: neither the Topology Zoo nor SNDlib has {name!r}. {hint}")
    if len(matches) == 1:
        return matches[0]
    both = " or ".join(map(repr, matches))
    if exact := [key for key in matches if spelled[key] == name]:
        notes.append(f"{name!r} can mean {both}; {exact[0]!r} is spelled so and was used.")
        return exact[0]
    raise InputError(f"topology.name: {name!r} is in both collections. Write {both}.")


def _has_degrees(nodes: list[dict[str, Any]]) -> bool:
    """Some SNDlib networks store the pixels of a drawing, which are whole numbers, as their positions."""
    positions = [node["pos"] for node in nodes]
    on_globe = all(abs(longitude) <= 180 and abs(latitude) <= 90 for longitude, latitude in positions)
    return on_globe and any(value % 1 for position in positions for value in position)
