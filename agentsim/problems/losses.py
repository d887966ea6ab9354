"""The built-in smooth terms. Regressions hold a matrix with a row per observation, and the targets."""

import math
from typing import Protocol

import numpy as np
from scipy.special import expit

from agentsim.problems.share import Array, Loss
from agentsim.prox import as_square

# Below this size, two terms of a gap's series are more accurate than its closed form.
_SERIES_BELOW = 1e-5
# A value that has shrunk by this factor in one step is zero but for rounding.
_VANISHED = 1e-12


def _top_curvature(matrix: Array) -> float:
    """The largest eigenvalue of AᵀA."""
    return float(np.linalg.norm(matrix, 2) ** 2)


def _log_gap(ratios: Array, weights: Array) -> float:
    """Σ weight·(r − log(1 + r))."""
    if not ratios.min(initial=0.0) > _VANISHED - 1:
        return math.inf
    if np.abs(ratios).max(initial=0.0) < _SERIES_BELOW:
        return float(weights @ (ratios * ratios * (0.5 - ratios / 3)))
    return float(weights @ (ratios - np.log1p(ratios)))


class LeastSquares(Loss):
    def __init__(self, rows: Array, targets: Array) -> None:
        self._rows, self._targets = rows, targets
        self._moment = targets @ rows
        self._gram = rows.T @ rows if rows.shape[0] >= rows.shape[1] else None

    def value(self, x: Array) -> float:
        residuals = self._rows @ x - self._targets
        return float(residuals @ residuals) / 2

    def gradient(self, x: Array) -> Array:
        if self._gram is None:
            return (self._rows.dot(x) - self._targets).dot(self._rows)
        return self._gram.dot(x) - self._moment

    def gap(self, x: Array, trial: Array) -> float:
        change = self._rows.dot(trial - x)
        return float(change.dot(change)) / 2

    def lipschitz(self) -> float:
        return _top_curvature(self._rows)


class Logistic(Loss):
    def __init__(self, rows: Array, targets: Array) -> None:
        # With the sign of the label folded into the row, every row's loss is log(1 + eᶻ).
        self._rows = rows * (1 - 2 * targets)[:, None]

    def value(self, x: Array) -> float:
        return float(np.logaddexp(0.0, self._rows @ x).sum())

    def gradient(self, x: Array) -> Array:
        return expit(self._rows.dot(x)).dot(self._rows)

    def gap(self, x: Array, trial: Array) -> float:
        z, change = self._rows.dot(x), self._rows.dot(trial - x)
        # The gap is unchanged if both flip sign, and keeps more digits where the probability is small.
        z, change = -np.abs(z), np.where(z > 0, -change, change)
        p, largest = expit(z), np.abs(change).max()
        if largest < _SERIES_BELOW:
            return float((p * (1 - p)) @ (change * change * (0.5 + (1 - 2 * p) * change / 6)))
        if largest < 30:
            return float((np.log1p(p * np.expm1(change)) - p * change).sum())
        return float((np.logaddexp(0.0, z + change) - np.logaddexp(0.0, z) - p * change).sum())

    def lipschitz(self) -> float:
        return _top_curvature(self._rows) / 4


class Poisson(Loss):
    def __init__(self, rows: Array, targets: Array) -> None:
        self._rows, self._targets = rows, targets

    def value(self, x: Array) -> float:
        z = self._rows @ x
        return float((np.exp(z) - self._targets * z).sum())

    def gradient(self, x: Array) -> Array:
        return (np.exp(self._rows.dot(x)) - self._targets).dot(self._rows)

    def gap(self, x: Array, trial: Array) -> float:
        rates, change = np.exp(self._rows.dot(x)), self._rows.dot(trial - x)
        if np.abs(change).max() < _SERIES_BELOW:
            return float(rates @ (change * change * (0.5 + change / 6)))
        return float(rates @ (np.expm1(change) - change))


class LinearMap(Protocol):
    def forward(self, x: Array) -> Array: ...

    def adjoint(self, y: Array) -> Array: ...

    def weighted_norm(self, weights: Array) -> float:
        """An upper bound on the norm of Aᵀ·diag(weights)·A."""


class MatrixMap:
    def __init__(self, rows: Array) -> None:
        self._rows = rows

    def forward(self, x: Array) -> Array:
        return self._rows.dot(x)

    def adjoint(self, y: Array) -> Array:
        return y.dot(self._rows)

    def weighted_norm(self, weights: Array) -> float:
        return _top_curvature(self._rows * np.sqrt(weights)[:, None])


class PoissonLinear(Loss):
    """Σ y·log(y/m) + m − y with m = Ax + background. Where y = 0 that is just m, with no domain."""

    def __init__(self, operator: LinearMap, counts: Array, background: float) -> None:
        self._operator, self._background, self._size = operator, background, counts.size
        self._seen = slice(None) if counts.all() else np.flatnonzero(counts)
        self._counts = counts[self._seen]
        self._means_at: Array | None = None
        self._means = counts

    def _expected(self, x: Array) -> Array:
        if x is not self._means_at:
            self._means_at, self._means = x, self._operator.forward(x) + self._background
        return self._means

    def value(self, x: Array) -> float:
        means, y = self._expected(x), self._counts
        if not (means[self._seen] > 0).all():
            return math.inf
        return float(y @ np.log(y / means[self._seen]) + means.sum() - y.sum())

    def gradient(self, x: Array) -> Array:
        means = self._expected(x)[self._seen]
        if not (means > 0).all():
            return np.full_like(x, np.nan)
        slopes = np.ones(self._size)
        slopes[self._seen] -= self._counts / means
        return self._operator.adjoint(slopes)

    def gap(self, x: Array, trial: Array) -> float:
        ratios = self._operator.forward(trial - x)[self._seen] / self._expected(x)[self._seen]
        return _log_gap(ratios, self._counts)

    def lipschitz(self) -> float | None:
        if not self._background:
            return None
        curvatures = np.zeros(self._size)
        curvatures[self._seen] = self._counts / self._background**2
        return self._operator.weighted_norm(curvatures)


class InformationMatrix(Loss):
    """Σ sᵀXs − log det X over the samples s. `lower` is the least eigenvalue that f allows."""

    def __init__(self, samples: Array, lower: float = 0.0) -> None:
        self._count, self._scatter, self._lower = len(samples), samples.T @ samples, lower
        self._weights = np.full(samples.shape[1], float(len(samples)))
        self._root_at: Array | None = None
        self._root: Array | None = None

    def _inverse_root(self, x: Array) -> Array | None:
        """The R with X⁻¹ = RᵀR, or None if X is not positive definite."""
        if x is not self._root_at:
            try:
                self._root = np.linalg.inv(np.linalg.cholesky(as_square(x)))
            except np.linalg.LinAlgError:
                self._root = None
            self._root_at = x
        return self._root

    def value(self, x: Array) -> float:
        if (root := self._inverse_root(x)) is None:
            return math.inf
        return float(self._scatter.ravel() @ x + 2 * self._count * np.linalg.slogdet(root)[1])

    def gradient(self, x: Array) -> Array:
        if (root := self._inverse_root(x)) is None:
            return np.full_like(x, np.nan)
        return (self._scatter - self._count * (root.T @ root)).ravel()

    def gap(self, x: Array, trial: Array) -> float:
        if (root := self._inverse_root(x)) is None:
            return math.inf
        change = root @ as_square(trial - x) @ root.T
        return _log_gap(np.linalg.eigvalsh(change), self._weights) if np.isfinite(change).all() else math.inf

    def lipschitz(self) -> float | None:
        return self._count / self._lower**2 if self._lower > 0 else None


class Ridge(Loss):
    """½·Σ weight·x², for methods that have no prox in which to keep an l2 penalty."""

    def __init__(self, weights: Array) -> None:
        self._weights = weights

    def value(self, x: Array) -> float:
        return float(np.sum(self._weights * x * x)) / 2

    def gradient(self, x: Array) -> Array:
        return self._weights * x

    def gap(self, x: Array, trial: Array) -> float:
        return self.value(trial - x)

    def lipschitz(self) -> float:
        return float(np.max(self._weights))
