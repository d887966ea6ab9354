"""Which agent holds each group of rows, or each file: the node of its name, or else the next in order."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from agentsim.errors import InputError
from agentsim.files.messages import listing, quoted
from agentsim.files.packing import inner_suffix
from agentsim.scenario.agent_names import AgentNames

_MOST_LISTED = 20


class Piece(NamedTuple):
    """The data of one agent."""

    shown: str
    names: Sequence[str]
    """The labels that would claim it, the likeliest first."""


def groups_as_pieces(values: Sequence[str]) -> list[Piece]:
    return [Piece(value, [value]) for value in values]


def files_as_pieces(files: Sequence[str]) -> list[Piece]:
    """A file goes by its name without endings. Files of one name, as in north/data.csv, go by their folders."""
    paths = [Path(file) for file in files]
    if len({path.name for path in paths}) == 1:
        return [Piece(f"{path.parent.name}/{path.name}", [path.parent.name]) for path in paths]
    return [Piece(path.name, [path.name, path.stem, _bare_name(path)]) for path in paths]


def _bare_name(path: Path) -> str:
    """north for north.csv.gz."""
    is_packed = inner_suffix(path) != path.suffix.casefold().lstrip(".")
    return Path(path.stem).stem if is_packed else path.stem


def order_by_name(pieces: Sequence[Piece], nodes: AgentNames | None, key: str, notes: list[str]) -> list[int] | None:
    """For each agent, the position of its piece. None if names do not decide, and piece k goes to agent k."""
    if nodes is None:
        return None
    claims = [next(filter(None, map(nodes.labelled, piece.names)), []) for piece in pieces]
    held = {agents[0]: position for position, agents in enumerate(claims) if len(agents) == 1}
    if len(held) == len(pieces) == len(nodes.labels):
        return [held[agent] for agent in range(len(held))]
    # Nodes that are merely numbered from 0 share most of their numbers with sites 1 to n by chance.
    if any(claims) and not nodes.are_numbers:
        raise InputError(f"{key}: {_mismatch(pieces, claims, nodes)}")
    pairs = (f"{quoted(piece.shown)} to agent {nodes.of(k)}" for k, piece in enumerate(pieces[: len(nodes.labels)]))
    notes.append(f"The names in {key} are not the nodes' labels, so the data goes by position: {listing(pairs, 3)}.")
    return None


def _mismatch(pieces: Sequence[Piece], claims: list[list[int]], nodes: AgentNames) -> str:
    holders: dict[int, Piece] = {}
    for piece, agents in zip(pieces, claims, strict=True):
        if len(agents) > 1:
            return f"{quoted(piece.shown)} is the label of agents {listing(agents)}. Give those nodes different labels."
        if agents and holders.setdefault(agents[0], piece) is not piece:
            both = f"{quoted(holders[agents[0]].shown)} and {quoted(piece.shown)}"
            return f"{both} both belong to agent {nodes.of(agents[0])}. Join them under one name, or rename one."
    rests = {
        "Data without a node": [piece.shown for piece, agents in zip(pieces, claims, strict=True) if not agents],
        "Nodes without data": [label for agent, label in enumerate(nodes.labels) if agent not in holders],
    }
    lists = " ".join(f"{title}: {listing(map(quoted, rest), _MOST_LISTED)}." for title, rest in rests.items() if rest)
    return f"only some names match the nodes' labels. {lists} Each node needs data of its own name."
