"""Problems whose data is a table, with its rows dealt out among the agents."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from agentsim.errors import InputError
from agentsim.problems import losses
from agentsim.problems.optimality import whitening
from agentsim.problems.share import Array, Description, Loss, Penalty, Problem, Share
from agentsim.prox import ElasticNet, SpectralBox

Rows = NDArray[np.intp]
_REGRESSIONS: dict[str, Callable[[Array, Array], Loss]] = {
    "least-squares": losses.LeastSquares,
    "logistic": losses.Logistic,
    "poisson": losses.Poisson,
}


@dataclass(frozen=True)
class Regulariser:
    """The penalty of the whole problem."""

    l1: float = 0.0
    l2: float = 0.0
    lower: float = -math.inf
    upper: float = math.inf

    def part(self, parts: int, penalised: NDArray[np.bool_] | bool = True) -> ElasticNet | None:
        """One of so many equal parts, on the coordinates that are `penalised`."""
        if self == Regulariser():
            return None
        return ElasticNet(
            np.where(penalised, self.l1 / parts, 0.0),
            np.where(penalised, self.l2 / parts, 0.0),
            np.where(penalised, self.lower, -math.inf),
            np.where(penalised, self.upper, math.inf),
        )


def deal_by_group(groups: NDArray[np.integer]) -> list[Rows]:
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


def regression(
    kind: str,
    features: Array,
    targets: Array,
    names: Sequence[str],
    dealt: list[Rows],
    regulariser: Regulariser,
    standardize: bool,
    intercept: bool,
) -> Problem:
    text = f"{kind}, {_size(features, dealt)}"
    centres = scales = None
    if standardize:
        # A constant column is found exactly: its computed deviation would be rounding, not zero.
        constant = np.ptp(features, axis=0) == 0
        centres = np.where(constant, features[0], features.mean(axis=0))
        scales = np.where(constant, 1.0, features.std(axis=0))
        features = (features - centres) / scales
    if intercept:
        features, names = np.column_stack([features, np.ones(len(features))]), [*names, "(intercept)"]
    penalised = np.arange(len(names)) < len(names) - intercept
    start = np.zeros(len(names))

    def share(rows: Rows | slice, penalty: Penalty | None) -> Share:
        return Share(_REGRESSIONS[kind](features[rows], targets[rows]), penalty, start)

    description = Description(text, start.shape, names, centres, scales, whitening(features))
    return _problem(description, features, dealt, share, lambda parts: regulariser.part(parts, penalised))


def poisson_linear(
    features: Array, counts: Array, names: Sequence[str], dealt: list[Rows], regulariser: Regulariser, background: float
) -> Problem:
    if (negative := np.argwhere(features < 0)).size:
        row, column = negative[0]
        raise InputError(
            f"poisson-linear needs features that are not negative, or the mean count could be, but "
            f'{names[column]!r} is {features[row, column]:g} in data row {row + 1}. kind = "poisson" takes any.'
        )
    if not background and (dark := np.flatnonzero((counts > 0) & ~features.any(axis=1))).size:
        raise InputError(
            f"Data row {dark[0] + 1} has a count but only zero features, which is impossible with no "
            "background. Set problem.background above 0."
        )

    def share(rows: Rows | slice, penalty: Penalty | None) -> Share:
        level = (counts[rows].sum() + 1) / (features[rows].sum() or 1.0)
        start = np.full(len(names), np.clip(level, regulariser.lower, regulariser.upper))
        return Share(losses.PoissonLinear(losses.MatrixMap(features[rows]), counts[rows], background), penalty, start)

    description = Description(
        f"poisson-linear, {_size(features, dealt)}", (len(names),), names, whitening=whitening(features)
    )
    return _problem(description, features, dealt, share, regulariser.part)


def information_matrix(samples: Array, dealt: list[Rows], regulariser: Regulariser, truth: Array | None) -> Problem:
    side = samples.shape[1]
    start = np.eye(side).ravel()
    bounded = (regulariser.lower, regulariser.upper) != (-math.inf, math.inf)

    def share(rows: Rows | slice, penalty: Penalty | None) -> Share:
        return Share(losses.InformationMatrix(samples[rows], regulariser.lower), penalty, start)

    def part(parts: int) -> Penalty | None:
        if bounded:
            return SpectralBox(regulariser.lower, regulariser.upper, regulariser.l2 / parts)
        return regulariser.part(parts)

    pictures: dict[str, Array] = {"sample_covariance": samples.T @ samples / len(samples)}
    if truth is not None:
        pictures["true_covariance"] = truth
    description = Description(f"information-matrix, {_size(samples, dealt)}", (side, side), pictures=pictures)
    return _problem(description, samples, dealt, share, part)


def _problem(
    description: Description,
    table: Array,
    dealt: list[Rows],
    share: Callable[[Rows | slice, Penalty | None], Share],
    part: Callable[[int], Penalty | None],
) -> Problem:
    def metric() -> Array:
        squares = np.einsum("ij,ij->j", table, table)
        return np.where(squares > 0, squares, 1.0)

    penalty = part(len(dealt))
    return Problem(
        description,
        lambda agent: share(dealt[agent], penalty),
        lambda: [share(slice(None), part(1))],
        table.size,
        metric if description.names else None,
    )


def _size(table: Array, dealt: list[Rows]) -> str:
    fewest, most = min(map(len, dealt)), max(map(len, dealt))
    each = f"{fewest:,}" if fewest == most else f"{fewest:,} to {most:,}"
    return f"{table.shape[0]:,} rows ({each} per agent), {table.shape[1]:,} features"
