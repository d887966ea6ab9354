"""Choosing β, the ratio of the primal step to the dual one, from how far each side has moved.

Over an epoch, β moves halfway (geometrically) to ‖Δx‖² over the squared distance that the dual
variable has covered. If the linesearch has held τ well under its cap, β falls until the cap is near.
After EPOCHS epochs β is frozen, and the paper's theorem applies from there on.
"""

import math

import numpy as np

from agentsim.problems.share import Array
from agentsim.protocols.aggregator import Numbers

EPOCHS = 40
FIRST_EPOCH = 5
SHORTEST_EPOCH = 20
PRECISION = 1e-2
"""Of the two sums. β needs no more, and gossip pays for every digit."""


class Epoch:
    """One agent's measurements since an iterate x."""

    def __init__(self, x: Array, weights: Array) -> None:
        self.length = 0
        self._start, self._weights = x, weights
        # Differences across edges are summed as they come: the difference of two sums would cancel.
        self._edge_sums = np.zeros((len(weights), x.size))
        self._log_fill = 0.0

    def record(self, tau: float, differences: Array, fill: float) -> None:
        """An iteration whose dual step used `tau`, and whose accepted step was `fill` of the cap."""
        self._edge_sums += tau * differences
        self._log_fill += math.log(fill)
        self.length += 1

    def terms(self, x: Array) -> Numbers:
        """This agent's parts of ‖Δx‖² and ⟨z, Δu⟩. Each edge is counted from both of its ends."""
        moved = x - self._start
        edges = np.einsum("ij,ij->i", self._edge_sums, self._edge_sums)
        return float(moved.dot(moved)), float(self._weights.dot(edges)) / 4

    @property
    def fill(self) -> float:
        return math.exp(self._log_fill / self.length)


def balanced(beta: float, totals: Numbers, fill: float) -> float:
    primal, dual = totals
    proposal = math.sqrt(beta * primal / dual) if 0 < primal < math.inf and 0 < dual < math.inf else beta
    if fill < 0.9:
        proposal = min(proposal, 2 * beta * fill**2)
    return proposal if 1e-200 < proposal < 1e200 else beta


def epoch_lengths() -> list[int]:
    lengths = [FIRST_EPOCH]
    while len(lengths) < EPOCHS:
        lengths.append(max(SHORTEST_EPOCH, sum(lengths) // 5))
    return lengths


EPOCH_LENGTHS = tuple(epoch_lengths())
