"""How far a set of agents' points is from solving the problem, free of stepsizes and units."""

import math

import numpy as np

from agentsim.problems.share import Array

# Where the terms of a ratio vanish at the solution, it is taken against this part of their natural size.
FLOOR = 1e-4
_TINY = 1e-300
# Features are whitened beyond this condition number, if there are few enough to afford it.
_COLLINEAR, _MOST_WHITENED = 1e3, 500


def imbalance(gradients: Array, subgradients: Array, floor: Array | float) -> float:
    """The share of the rows that fails to cancel, as a root mean square over the coordinates.

    Each coordinate is measured against its own terms, so a feature in small units cannot hide.
    """
    size = np.add.reduce(np.abs(gradients) + np.abs(subgradients))
    return norm(np.add.reduce(gradients + subgradients) / (size + floor + _TINY)) / math.sqrt(size.size)


class Stationarity:
    """The agents' imbalance, where slopes that the curvature would give over a short `reach` set the floor.

    The curvature is the latest seen. One taken from the start would be as arbitrary as the start is.
    """

    def __init__(self, basis: Array | None = None) -> None:
        self._basis = basis
        self._slopes: Array | None = None
        self._curvature: Array | float = 0.0

    def __call__(self, gradients: Array, subgradients: Array, move: float, reach: float) -> float:
        """`move` is the length of an agent's step since the last call, or 0 if that was mere rounding."""
        if self._basis is not None:
            gradients, subgradients = gradients @ self._basis, subgradients @ self._basis
        slopes = gradients + subgradients
        if move and self._slopes is not None:
            curvature = np.add.reduce(np.abs(slopes - self._slopes)) / move
            # The second term is for a coordinate whose gradient is nothing but rounding.
            self._curvature = curvature + 1e-5 * curvature.max()
        self._slopes = slopes
        return imbalance(gradients, subgradients, self._curvature * reach)


def whitening(features: Array) -> Array | None:
    """A basis in which nearly collinear columns are orthonormal, or None if they are not nearly collinear.

    Along a nearly flat direction, such as a column of dates beside the intercept, the gradient is
    negligible in the given coordinates even far from the optimum. In this basis it is not.
    """
    if features.shape[1] > _MOST_WHITENED:
        return None
    gram = features.T @ features
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    if not np.isfinite(gram).all() or np.linalg.cond(gram / np.outer(lengths, lengths)) < _COLLINEAR**2:
        return None
    _, values, directions = np.linalg.svd(np.linalg.qr(features / lengths, mode="r"), full_matrices=False)
    kept = values > 1e-13 * values[0]  # the rest are exactly flat, as with dummies that sum to one
    if not (values[kept] < values[0] / _COLLINEAR).any():
        return None
    return np.asarray(directions[kept].T / values[kept] / lengths[:, None])


def squared_norm(array: Array) -> float:
    flat = array.ravel()
    return float(flat.dot(flat))


def norm(array: Array) -> float:
    return math.sqrt(squared_norm(array))


def relative(distance: float, size: float) -> float:
    return distance / max(size, _TINY)
