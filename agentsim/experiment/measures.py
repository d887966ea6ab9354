"""How near the agents' points are to agreeing, to standing still, and to the optimum."""

import math

import numpy as np

from agentsim.experiment.reports import Sheet
from agentsim.experiment.setup import Setup
from agentsim.problems.optimality import FLOOR, Stationarity, norm, relative
from agentsim.problems.share import Array

# Where the optimum is zero, lengths are taken against this part of the farthest that the agents have been.
_SHORTEST = 1e-6
_ROUNDING = 1e-10


def _row_norms(matrix: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", matrix, matrix))


def spread(values: Array, name: str) -> dict[str, float]:
    """The mean and the standard deviation across agents."""
    mean = float(np.add.reduce(values)) / len(values)
    return {f"{name}_mean": mean, f"{name}_std": norm(values - mean) / math.sqrt(len(values))}


class Measures:
    """Follows the matrix of iterates, a row per agent, from one iteration to the next."""

    def __init__(self, setup: Setup, starts: Array) -> None:
        self.iterates, self.mean = starts, starts.mean(axis=0)
        self.growth = 1.0
        """The smaller of the factors by which the iterates and the gradients have grown."""
        self.yardstick: float | None = None
        """What lengths are taken against, while the mean is too short for that."""
        laplacian, whitening = setup.topology.laplacian(), setup.problem.whitening
        self._laplacian = laplacian.toarray() if len(starts) <= 32 else laplacian
        self._reference = setup.reference
        self._tests = [Stationarity()] + ([] if whitening is None else [Stationarity(whitening)])
        self._peak = self._first_size = self._first_slope = 0.0

    def update(self, iteration: int, sheet: Sheet, readings: dict[str, Array]) -> dict[str, float] | None:
        """The trace's measures, or None, with nothing changed, if a number is not finite."""
        iterates, root = sheet.iterates, math.sqrt(len(sheet.iterates))
        size, slope = norm(iterates), norm(sheet.gradients)
        if not size + slope < math.inf:
            return None
        self._first_size, self._first_slope = self._first_size or size, self._first_slope or slope
        self.growth = min(relative(size, self._first_size), relative(slope, self._first_slope))

        mean = np.add.reduce(iterates) / len(iterates)
        deviations, step_norm, length = iterates - mean, norm(iterates - self.iterates), norm(mean)
        distances = _row_norms(deviations)
        self._peak = max(self._peak, size / root)
        shortest = _SHORTEST * self._peak
        self.yardstick = shortest if length < shortest else None

        subgradients = (sheet.prox_inputs - iterates) / readings["prox_step"][:, None]
        move = step_norm / root if step_norm / root > _ROUNDING * max(length, shortest) else 0.0
        reach = max(FLOOR * length, shortest)
        stationarity = max(test(sheet.gradients, subgradients, move, reach) for test in self._tests)
        # How far the mean would go at its present speed if the run lasted a tenth longer.
        drift = max(1.0, iteration / 10) * norm(mean - self.mean)
        unsettled = max(float(distances.max()), drift, float(readings["off_prox"].max()))
        measures = {
            "step_norm": step_norm,
            "consensus_error": norm(self._laplacian @ deviations),
            "residual": max(stationarity, relative(unsettled, max(length, shortest))),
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
