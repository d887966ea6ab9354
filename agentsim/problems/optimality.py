"""How far a set of agents' points is from solving the problem, free of stepsizes and units."""

import math

import numpy as np

from agentsim.problems.share import Array

# Where the terms of a ratio vanish at the solution, it is taken against this part of their natural size.
FLOOR = 1e-4
_TINY = 1e-300


def imbalances(slopes: Array, sizes: Array, floor: Array | float) -> Array:
    """The share of the terms that fails to cancel in their `slopes`, for each coordinate.

    Each is measured against the `sizes` of its own terms, so a feature in small units cannot hide.
    Here and in `term_sizes`, the terms are the rows of a matrix, or of each matrix in a stack.
    """
    return np.add.reduce(slopes, axis=-2) / (sizes + (floor + _TINY))


def term_sizes(gradients: Array, subgradients: Array) -> Array:
    return np.add.reduce(np.abs(gradients) + np.abs(subgradients), axis=-2)


def squared_norm(array: Array) -> float:
    return float(np.vdot(array, array))


def norm(array: Array) -> float:
    return math.sqrt(np.vdot(array, array))


def largest(values: Array) -> float:
    """Of a vector, or 0 if it is empty. For a short one, this takes a fifth of the time of `max`."""
    return values.item(values.argmax()) if len(values) else 0.0


def relative(distance: float, size: float) -> float:
    return distance / max(size, _TINY)
