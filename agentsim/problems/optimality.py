"""How far a set of agents' points is from solving the problem, free of stepsizes and units."""

import math

import numpy as np

from agentsim.problems.share import Array

# Where the terms of a ratio vanish at the solution, it is taken against this part of their first size.
FLOOR = 1e-4
_TINY = 1e-300


class Stationarity:
    """The share of the agents' gradients and subgradients that fails to cancel, as a root mean square over coordinates.

    Each coordinate is measured against its own terms, so a feature in small units cannot hide.
    """

    def __init__(self) -> None:
        self._floor: Array | None = None

    def __call__(self, gradients: Array, subgradients: Array) -> float:
        """Both have a row per agent."""
        size = np.add.reduce(np.abs(gradients) + np.abs(subgradients))
        if self._floor is None:
            # The second term is for a coordinate whose gradient is nothing but rounding from the start.
            self._floor = FLOOR * (size + FLOOR * size.max()) + _TINY
        return norm(np.add.reduce(gradients + subgradients) / (size + self._floor)) / math.sqrt(size.size)


def squared_norm(array: Array) -> float:
    flat = array.ravel()
    return float(flat.dot(flat))


def norm(array: Array) -> float:
    return math.sqrt(squared_norm(array))


def relative(distance: float, size: float) -> float:
    return distance / max(size, _TINY)
