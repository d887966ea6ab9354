"""How near the agents' points are to agreeing, to standing still, and to the optimum."""

import math

import numpy as np

from agentsim.problems.judging.judge import Evidence
from agentsim.problems.metric.geometry import Basis
from agentsim.problems.optimality import FLOOR, Stationarity, norm, relative
from agentsim.problems.share import Array
from agentsim.scenario.setup import Setup
from agentsim.simulation.reports import Sheet

# Where the optimum is zero, lengths are taken against this part of the farthest that the agents have been.
_SHORTEST = 1e-6
_ROUNDING = 1e-10


def _row_norms(matrix: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", matrix, matrix))


def spread(values: Array, name: str) -> dict[str, float]:
    """The mean and the standard deviation across agents."""
    mean = float(np.add.reduce(values)) / len(values)
    return {f"{name}_mean": mean, f"{name}_std": norm(values - mean) / math.sqrt(len(values))}


class Residual:
    """Follows the iterates in the method's own coordinates, which a metric makes well scaled."""

    def __init__(self, starts: Array, in_metric: bool = False) -> None:
        self.mean = starts.mean(axis=0)
        self.growth = 1.0
        """The smaller of the factors by which the iterates and the gradients have grown."""
        self.shortest = 0.0
        """What lengths are taken against, while the mean is too short for that."""
        self._iterates, self._stationarity = starts, Stationarity(in_metric)
        self._first_size = self._first_slope = 0.0

    def update(self, iteration: int, sheet: Sheet, readings: dict[str, Array]) -> float | None:
        """None, with nothing changed, if a number is not finite."""
        iterates, root = sheet.iterates, math.sqrt(len(sheet.iterates))
        size, slope = norm(iterates), norm(sheet.gradients)
        if not size + slope < math.inf:
            return None
        # Gradients that cancel leave the first iterates at mere rounding, which is no length to go by.
        stride = 0.0 if self._first_size else float(np.nan_to_num(readings["tau"][0] * readings["beta"][0])) * slope
        self._first_size, self._first_slope = self._first_size or size, self._first_slope or slope
        self.growth = min(relative(size, self._first_size), relative(slope, self._first_slope))
        self.shortest = max(self.shortest, _SHORTEST * size / root, _SHORTEST * stride / root * (size < 1e-10 * stride))

        mean = np.add.reduce(iterates) / len(iterates)
        length, move = norm(mean), norm(iterates - self._iterates) / root
        subgradients = (sheet.prox_inputs - iterates) / readings["prox_step"][:, None]
        move = move if move > _ROUNDING * max(length, self.shortest) else 0.0
        stationarity = self._stationarity(sheet.gradients, subgradients, move, max(FLOOR * length, self.shortest))
        # How far the mean would go at its present speed if the run lasted a tenth longer.
        drift = max(1.0, iteration / 10) * norm(mean - self.mean)
        unsettled = max(float(_row_norms(iterates - mean).max()), drift, float(readings["off_prox"].max()))
        self._iterates, self.mean = iterates, mean
        return max(stationarity, relative(unsettled, max(length, self.shortest)))


class Measures:
    """Follows the matrix of iterates, a row per agent, in the problem's coordinates."""

    def __init__(self, setup: Setup, starts: Array) -> None:
        self.iterates, self.mean = starts, starts.mean(axis=0)
        laplacian = setup.topology.laplacian()
        self._laplacian = laplacian.toarray() if len(starts) <= 32 else laplacian
        self._reference = setup.reference
        self._residual = Residual(starts)
        self._basis: Basis | None = None
        self._proxes: tuple[Array, Array] = (starts, np.ones(len(starts)))

    @property
    def growth(self) -> float:
        return self._residual.growth

    @property
    def yardstick(self) -> float | None:
        """What lengths are taken against, if the mean is too short for that."""
        residual = self._residual
        return residual.shortest if self._basis is None and norm(residual.mean) < residual.shortest else None

    def evidence(self) -> Evidence:
        return Evidence(self.mean, *self._proxes, self._residual.shortest)

    def update(self, iteration: int, sheet: Sheet, readings: dict[str, Array]) -> dict[str, float] | None:
        """The trace's measures, or None, with nothing changed, if a number is not finite."""
        if sheet.basis is not self._basis:
            self._basis, self._residual = sheet.basis, Residual(np.zeros_like(self.iterates), in_metric=True)
        if (residual := self._residual.update(iteration, sheet, readings)) is None:
            return None
        iterates: Array = sheet.iterates
        mean = self._residual.mean
        if self._basis is not None:
            iterates = self._basis.to_problem(iterates)
            mean = np.add.reduce(iterates) / len(iterates)
        deviations = iterates - mean
        measures = {
            "step_norm": norm(iterates - self.iterates),
            "consensus_error": norm(self._laplacian @ deviations),
            "residual": residual,
            **spread(_row_norms(deviations), "deviation"),
        }
        if self._reference is not None:
            errors = self.errors(iterates)
            measures |= {"error": float(errors.max()), **spread(errors, "error")}
        self.iterates, self.mean, self._proxes = iterates, mean, (sheet.prox_inputs, readings["prox_step"])
        return measures

    def errors(self, iterates: Array) -> Array:
        assert self._reference is not None
        return _row_norms(iterates - self._reference) / (norm(self._reference) or 1.0)
