"""A share that starts from a given point, and perhaps with a dual variable.

At the optimum, the agents' gradients differ, and a method's dual variables have learnt to cancel that. A method that
starts them at zero is thrown off the optimum at once. Taking a linear term ⟨tilt, x⟩ from an agent's h is the same as
starting its dual variable at −tilt, and changes nothing else as long as the agents' tilts add up to zero.
"""

from dataclasses import dataclass, replace
from typing import Self

from agentsim.problems.metric.geometry import Basis, Geometry
from agentsim.problems.share import Array, Loss, Share


def started_at(share: Share, start: Array, tilt: Array | None = None) -> Share:
    geometry = share.geometry
    if geometry and geometry.varies:
        geometry = geometry.starting_at(start)  # where the curvature is measured first
    loss = share.loss if tilt is None else _Tilted(share.loss, tilt)
    return Share(loss, share.penalty, start, geometry and _StartedGeometry(geometry, start, tilt))


class _Tilted(Loss):
    def __init__(self, loss: Loss, tilt: Array) -> None:
        self._loss, self._tilt, self.has_gap = loss, tilt, loss.has_gap

    def value(self, x: Array) -> float:
        return self._loss.value(x) - float(self._tilt @ x)

    def gradient(self, x: Array) -> Array:
        return self._loss.gradient(x) - self._tilt

    def gap(self, x: Array, trial: Array) -> float:
        return self._loss.gap(x, trial)

    def lipschitz(self) -> float | None:
        return self._loss.lipschitz()


@dataclass(frozen=True, eq=False)
class _StartedGeometry:
    inner: Geometry
    start: Array
    tilt: Array | None

    @property
    def varies(self) -> bool:
        return self.inner.varies

    def measure(self, basis: Basis | None, y: Array | None, full: bool) -> tuple[Array, int]:
        return self.inner.measure(basis, y, full)

    def refined(self, basis: Basis | None, mean: Array, full: bool) -> Basis:
        return self.inner.refined(basis, mean, full)

    def starting_at(self, x: Array) -> Self:
        return replace(self, inner=self.inner.starting_at(x), start=x)

    def share_in(self, basis: Basis) -> Share:
        tilt = None if self.tilt is None else basis.slope_from_problem(self.tilt)
        return started_at(self.inner.share_in(basis), basis.from_problem(self.start), tilt)
