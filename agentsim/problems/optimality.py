"""How far a set of agents' points is from solving the problem, free of stepsizes and units."""

import math

import numpy as np

from agentsim.problems.share import Array

# Where the terms of a ratio vanish at the solution, it is taken against this part of their natural size.
FLOOR = 1e-4
_TINY = 1e-300


def imbalance(slopes: Array, sizes: Array, floor: Array | float) -> float:
    """The share of the terms that fails to cancel in their `slopes`, as a root mean square over the coordinates.

    Each coordinate is measured against the `sizes` of its own terms, so a feature in small units cannot hide.
    """
    return norm(np.add.reduce(slopes) / (sizes + (floor + _TINY))) / math.sqrt(sizes.size)


def term_sizes(gradients: Array, subgradients: Array) -> Array:
    return np.add.reduce(np.abs(gradients) + np.abs(subgradients))


class Stationarity:
    """The agents' imbalance, where slopes that the curvature would give over a short `reach` set the floor.

    The curvature is the latest seen. One taken from the start would be as arbitrary as the start is.
    """

    def __init__(self, like_units: bool) -> None:
        """With `like_units`, as in a metric, a coordinate whose terms all vanish is measured against the others'."""
        self._like_units = like_units
        self._slopes: Array | None = None
        self._curvature: Array | float = 0.0
        self.has_moved = False

    def __call__(self, gradients: Array, subgradients: Array, move: float, reach: float) -> float:
        """`move` is the length of an agent's step since the last call, or 0 if that was mere rounding."""
        slopes = gradients + subgradients
        if move and self._slopes is not None:
            self.has_moved, curvature = True, np.add.reduce(np.abs(slopes - self._slopes)) / move
            # The second term is for a coordinate whose gradient is nothing but rounding.
            self._curvature = curvature + 1e-5 * largest(curvature)
        self._slopes = slopes
        sizes, floor = term_sizes(gradients, subgradients), self._curvature * reach
        return imbalance(slopes, sizes, np.add.reduce(floor + sizes) / len(sizes) if self._like_units else floor)


def squared_norm(array: Array) -> float:
    return float(np.vdot(array, array))


def norm(array: Array) -> float:
    return math.sqrt(np.vdot(array, array))


def largest(values: Array) -> float:
    """Of a vector, or 0 if it is empty. For a short one, this takes a fifth of the time of `max`."""
    return values.item(values.argmax()) if len(values) else 0.0


def relative(distance: float, size: float) -> float:
    return distance / max(size, _TINY)
