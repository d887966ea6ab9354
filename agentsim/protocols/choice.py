"""Each protocol in the form that suits an agent's link."""

from typing import Any

from agentsim.network.rounds.round_network import RoundLink
from agentsim.protocols.aggregator import Aggregator
from agentsim.protocols.flooding import Flooding
from agentsim.protocols.gossip import Gossip
from agentsim.protocols.in_rounds.echo_tree import RoundTree
from agentsim.protocols.in_rounds.everywhere import RoundFlooding, RoundGossip
from agentsim.protocols.in_rounds.riders import RoundRelay
from agentsim.protocols.relay import FloodRelay, Relay, TreeRelay
from agentsim.protocols.tree import Tree


def tree(link: Any, agents: int, diameter: int) -> Tree:
    return (RoundTree if isinstance(link, RoundLink) else Tree)(link, agents, diameter)


def aggregator(protocol: str, link: Any, agents: int, diameter: int, weights: Any, budget: int | None) -> Aggregator:
    in_rounds = isinstance(link, RoundLink)
    if protocol == "flooding" or agents == 1:
        return (RoundFlooding if in_rounds else Flooding)(link, agents, diameter)
    if protocol == "gossip":
        return (RoundGossip if in_rounds else Gossip)(link, agents, diameter, weights.tolist(), budget)
    return tree(link, agents, diameter)


def relay(protocol: str, link: Any, diameter: int) -> Relay:
    if isinstance(link, RoundLink):
        return RoundRelay(link, diameter, by_tree=protocol == "tree")
    return (TreeRelay if protocol == "tree" else FloodRelay)(link)
