"""The prox of l1 and bounds in a full metric: a small quadratic programme, solved from the last call's active set.

With R the basis's inverse, it minimises ‖Rw − v‖²/2 + step·Σ l1·|w| within the bounds. A coordinate is either held at
a kink, which is 0 or a bound, or free on the stretch between two kinks, where the penalty is linear.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr, solve_triangular

from agentsim.problems.metric.linear import LinearBasis
from agentsim.problems.share import Array
from agentsim.prox import ElasticNet

_ROUNDING = 1e-14
_KEPT_NUMBERS = 2**22


class _Face(NamedTuple):
    """The minimiser with one set of coordinates held."""

    free: NDArray[np.intp]
    range: Array
    """Q, where R's free columns are QU."""
    solver: Array
    """U⁻¹."""


class _Stretches(NamedTuple):
    """Where each coordinate may move, and the penalty's slope there. A held one has no room."""

    low: Array
    high: Array
    slope: Array


class MetricProx:
    def __init__(self, basis: LinearBasis, penalty: ElasticNet) -> None:
        self._basis, self._root = basis, basis.inverse
        self._l1, self._lower, self._upper = penalty.l1, penalty.lower, penalty.upper
        self._lengths = np.linalg.norm(self._root, axis=0)
        self.point: Array = np.clip(0.0, self._lower, self._upper)
        """The last result in the centred coordinates, where its zeros and bounds are exact."""
        self._use(self._stretches(self.point, np.zeros_like(self.point)))

    def __call__(self, x: Array) -> float:
        return float(self._l1 @ np.abs(self._basis.centred(x)))

    def prox(self, v: Array, step: float) -> Array:
        size = math.sqrt(v.dot(v))
        if not size < math.inf:
            return np.full_like(v, np.nan)
        w, released = self.point, None
        # Each round lowers the objective, so the bound is only for rounding.
        for _ in range(100 + 10 * len(v)):
            face, (low, high, _) = self._face, self._current
            inner = v.dot(face.range) - self._held_part - step * self._tilt
            target = self._held.copy()
            target[face.free] = face.solver.dot(inner)
            y = face.range.dot(inner) + self._held_image
            if np.count_nonzero((target < low) | (target > high)):
                w = self._advance(w, target, v, step)
                continue
            w, pull = target, (v - y).dot(self._root)
            slack = _ROUNDING * size * self._lengths
            moves = (pull > step * self._rise + slack).view(np.int8) - (pull < step * self._fall - slack).view(np.int8)
            if not np.count_nonzero(moves) or (released is not None and np.array_equal(released, w)):
                break
            released = w
            self._use(self._stretches(w, moves))
        self.point = w
        return y

    def _advance(self, w: Array, target: Array, v: Array, step: float) -> Array:
        """Move towards a target that lies beyond some kinks, and hold what has reached one."""
        low, high, slope = self._current
        clipped = np.clip(target, low, high)
        beyond = clipped != target
        parts = np.where(beyond, (clipped - w) / np.where(beyond, target - w, 1.0), math.inf)
        part = parts.min()
        nearest = np.where(parts == part, clipped, np.clip(w + part * (target - w), low, high))

        def cost(point: Array) -> float:
            change = self._root.dot(point - w)
            return float(change.dot(change / 2 + self._root.dot(w) - v) + step * slope.dot(point - w))

        # Holding all at once saves many factorisations, where it is no worse than stopping at the first.
        w, held = (clipped, beyond) if cost(clipped) < cost(nearest) else (nearest, parts == part)
        self._use(_Stretches(np.where(held, w, low), np.where(held, w, high), slope))
        return w

    def _stretches(self, w: Array, moves: NDArray[np.number]) -> _Stretches:
        """A coordinate at a kink is held, unless it `moves` up or down from there."""
        at_kink = (w == self._lower) | (w == self._upper) | ((w == 0) & (self._l1 > 0))
        signs, held = np.where(w == 0, moves, np.sign(w)) * (self._l1 > 0), at_kink & (moves == 0)
        low = np.where(signs > 0, np.maximum(self._lower, 0.0), self._lower)
        high = np.where(signs < 0, np.minimum(self._upper, 0.0), self._upper)
        return _Stretches(np.where(held, w, low), np.where(held, w, high), signs * self._l1)

    def _use(self, stretches: _Stretches) -> None:
        held = stretches.low == stretches.high
        self._current, self._face = stretches, self._face_of(held)
        self._held = np.where(held, stretches.low, 0.0)
        image = self._root.dot(self._held)
        self._held_image, self._held_part = image, image.dot(self._face.range)
        self._tilt = stretches.slope[self._face.free].dot(self._face.solver)
        fall, rise = subgradients(self._held, self._l1, self._lower, self._upper)
        self._fall, self._rise = np.where(held, fall, -math.inf), np.where(held, rise, math.inf)

    def _face_of(self, held: NDArray[np.bool_]) -> _Face:
        faces, key = self._basis.faces, held.tobytes()
        if key not in faces:
            if len(faces) * held.size**2 > _KEPT_NUMBERS:
                faces.clear()
            free = np.flatnonzero(~held)
            if free.size:
                orthonormal, triangle = qr(self._root[:, free], mode="economic", check_finite=False)
                faces[key] = _Face(free, orthonormal, solve_triangular(triangle, np.eye(free.size), check_finite=False))
            else:
                faces[key] = _Face(free, np.zeros((held.size, 0)), np.zeros((0, 0)))
        face: _Face = faces[key]
        return face


def subgradients(w: Array, l1: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The least and the greatest subgradient of l1 and the bounds, in each coordinate."""
    least, greatest = np.where(w > 0, l1, -l1), np.where(w < 0, -l1, l1)
    return np.where(w <= lower, -math.inf, least), np.where(w >= upper, math.inf, greatest)
