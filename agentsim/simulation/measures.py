"""How near the agents' points are to agreeing, to standing still, and to the optimum."""

import math
from typing import Any

import numpy as np

from agentsim.problems.judging.judge import Evidence
from agentsim.problems.metric.geometry import Basis
from agentsim.problems.optimality import FLOOR, Stationarity, largest, norm, relative
from agentsim.problems.share import Array
from agentsim.scenario.setup import Setup
from agentsim.simulation.reports import Sheet

# Where the optimum is zero, lengths are taken against this part of the farthest that the agents have been.
_SHORTEST = 1e-6
_ROUNDING = 1e-10


def _row_norms(matrix: Array) -> Array:
    return np.sqrt(np.vecdot(matrix, matrix))


def spread(values: Array) -> tuple[float, float]:
    """The mean and the standard deviation across agents."""
    mean = float(np.add.reduce(values)) / len(values)
    return mean, norm(values - mean) / math.sqrt(len(values))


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
        self.step_norm, self.deviations, self.distances = 0.0, starts, self.mean
        """Of the last update: the move, and each agent's difference and distance from the mean."""
        self.unrest = math.inf
        """The residual without stationarity, while the agents have never moved. Until then it has no curvature."""

    def update(self, iteration: int, sheet: Sheet, readings: dict[str, Array]) -> float | None:
        """None, with nothing changed, if a number is not finite."""
        iterates, root = sheet.iterates, math.sqrt(len(sheet.iterates))
        size, slope = norm(iterates), norm(sheet.gradients)
        if not size + slope < math.inf:
            return None
        if not self._first_size:
            # Gradients that cancel leave the first iterates at mere rounding, which is no length to go by.
            stride = readings["tau"][0] * readings["beta"][0] * slope
            self.shortest = _SHORTEST * stride / root if size < _ROUNDING * stride else 0.0
        self._first_size, self._first_slope = self._first_size or size, self._first_slope or slope
        self.growth = min(relative(size, self._first_size), relative(slope, self._first_slope))
        self.shortest = max(self.shortest, _SHORTEST * size / root)

        mean = np.add.reduce(iterates) / len(iterates)
        self.step_norm, self.deviations = norm(iterates - self._iterates), iterates - mean
        self.distances, length, move = _row_norms(self.deviations), norm(mean), self.step_norm / root
        subgradients = (sheet.prox_inputs - iterates) / readings["prox_step"][:, None]
        move = move if move > _ROUNDING * max(length, self.shortest) else 0.0
        stationarity = self._stationarity(sheet.gradients, subgradients, move, max(FLOOR * length, self.shortest))
        # How far the mean would go at its present speed if the run lasted a tenth longer.
        drift = max(1.0, iteration / 10) * norm(mean - self.mean)
        unsettled = max(largest(self.distances), drift, largest(readings["off_prox"]))
        self._iterates, self.mean = iterates, mean
        unrest = relative(unsettled, max(length, self.shortest))
        self.unrest = math.inf if self._stationarity.has_moved else unrest
        return max(stationarity, unrest)


class Measures:
    """Follows the matrix of iterates, a row per agent, in the problem's coordinates."""

    def __init__(self, setup: Setup, starts: Array) -> None:
        self.iterates, self.mean = starts, starts.mean(axis=0)
        self._topology, self.reference = setup.topology, setup.reference
        self._members: list[int] | None = None
        self._laplacian = self._laplacian_of(None)
        self._tilts = setup.tilts
        self._residual = Residual(starts)
        self._basis: Basis | None = None
        self._proxes: tuple[Array, Array] = (starts, np.ones(len(starts)))

    @property
    def growth(self) -> float:
        return self._residual.growth

    @property
    def unrest(self) -> float:
        return self._residual.unrest

    @property
    def yardstick(self) -> float | None:
        """What lengths are taken against, if the mean is too short for that."""
        residual = self._residual
        return residual.shortest if self._basis is None and norm(residual.mean) < residual.shortest else None

    def narrow(self, members: list[int], reference: Array | None) -> None:
        """From now on, measure these agents alone. The others' rows of `iterates` stay as they were."""
        self._members, self.reference, self._laplacian = members, reference, self._laplacian_of(members)
        shortest = self._residual.shortest
        self._residual = Residual(self.iterates[members])
        self._residual.shortest = shortest

    def _laplacian_of(self, members: list[int] | None) -> Any:
        laplacian = self._topology.laplacian(members)
        return laplacian.toarray() if laplacian.shape[0] <= 32 else laplacian

    def evidence(self) -> Evidence:
        return Evidence(self.mean, *self._proxes, self._residual.shortest)

    def update(self, iteration: int, sheet: Sheet, readings: dict[str, Array]) -> dict[str, float] | None:
        """The trace's measures, or None, with nothing changed, if a number is not finite."""
        before = self.iterates
        if (members := self._members) is not None:
            sheet, before = sheet.of(members), before[members]
            readings = {name: values[members] for name, values in readings.items()}
        if sheet.basis is not self._basis:
            self._basis, self._residual = sheet.basis, Residual(np.zeros_like(before), in_metric=True)
        if self._tilts is not None:  # the residual is that of the agents' true gradients
            sheet.gradients += self._tilts if self._basis is None else self._basis.slope_from_problem(self._tilts)
        if (residual := self._residual.update(iteration, sheet, readings)) is None:
            return None
        iterates: Array = sheet.iterates
        own = self._residual
        mean, step_norm, deviations, distances = own.mean, own.step_norm, own.deviations, own.distances
        if self._basis is not None:
            iterates = self._basis.to_problem(iterates)
            mean, step_norm = np.add.reduce(iterates) / len(iterates), norm(iterates - before)
            distances = _row_norms(deviations := iterates - mean)
        measures = {
            "step_norm": step_norm,
            "consensus_error": norm(self._laplacian.dot(deviations)),
            "residual": residual,
        }
        measures["deviation_mean"], measures["deviation_std"] = spread(distances)
        if self.reference is not None:
            errors = self.errors(iterates)
            measures["error"] = largest(errors)
            measures["error_mean"], measures["error_std"] = spread(errors)
        if members is not None:
            theirs, iterates = iterates, self.iterates.copy()
            iterates[members] = theirs
        self.iterates, self.mean, self._proxes = iterates, mean, (sheet.prox_inputs, readings["prox_step"])
        return measures

    def errors(self, iterates: Array) -> Array:
        assert self.reference is not None
        return _row_norms(iterates - self.reference) / (norm(self.reference) or 1.0)
