"""How near the agents' points are to agreeing, to standing still, and to the optimum."""

import math
from typing import Any

import numpy as np

from agentsim.problems.optimality import FLOOR, Stationarity, norm, relative
from agentsim.problems.share import Array

# Iterates and gradients must both grow by this factor before a finite run counts as blown up.
BLOWN_UP = 1e30


def _row_norms(matrix: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", matrix, matrix))


def spread(values: Array, name: str) -> dict[str, float]:
    """The mean and the standard deviation across agents."""
    mean = float(np.add.reduce(values)) / len(values)
    return {f"{name}_mean": mean, f"{name}_std": norm(values - mean) / math.sqrt(len(values))}


class Measures:
    """Follows the matrix of iterates, a row per agent, from one iteration to the next."""

    def __init__(self, starts: Array, laplacian: Any, reference: Array | None) -> None:
        self.iterates, self.mean = starts, starts.mean(axis=0)
        self.growth = 1.0
        """The smaller of the factors by which the iterates and the gradients have grown."""
        self._laplacian = laplacian.toarray() if len(starts) <= 32 else laplacian
        self._reference = reference
        self._stationarity = Stationarity()
        self._peak = self._first_size = self._first_slope = 0.0

    def update(self, iteration: int, iterates: Array, gradients: Array, subgradients: Array) -> dict[str, float] | None:
        """The trace's measures, or None, with nothing changed, if a number is not finite."""
        size, slope = norm(iterates), norm(gradients)
        if not size + slope < math.inf:
            return None
        self._first_size, self._first_slope = self._first_size or size, self._first_slope or slope
        self.growth = min(relative(size, self._first_size), relative(slope, self._first_slope))

        mean = np.add.reduce(iterates) / len(iterates)
        deviations = iterates - mean
        distances = _row_norms(deviations)
        # Where the optimum is zero, lengths are taken against the farthest that the agents have been.
        self._peak = max(self._peak, size / math.sqrt(len(iterates)))
        length = max(norm(mean), FLOOR * self._peak)
        # How far the mean would go at its present speed if the run lasted a tenth longer.
        drift = max(1.0, iteration / 10) * norm(mean - self.mean)
        measures = {
            "step_norm": norm(iterates - self.iterates),
            "consensus_error": norm(self._laplacian @ deviations),
            "residual": max(
                self._stationarity(gradients, subgradients), relative(max(float(distances.max()), drift), length)
            ),
            **spread(distances, "deviation"),
        }
        if self._reference is not None:
            errors = self.errors(iterates)
            measures |= {"error": float(errors.max()), **spread(errors, "error")}
        self.iterates, self.mean = iterates, mean
        return measures

    def errors(self, iterates: Array) -> Array:
        assert self._reference is not None
        return _row_norms(iterates - self._reference) / (norm(self._reference) or 1.0)
