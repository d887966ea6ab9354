"""How near the agents' points are to agreeing, to standing still, and to the optimum."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from agentsim.problems.judging.judge import Evidence
from agentsim.problems.metric.geometry import Basis
from agentsim.problems.optimality import norm
from agentsim.problems.share import Array
from agentsim.scenario.setup import Setup
from agentsim.simulation.piles import Pile, maxima, row_norms, spreads, stacked
from agentsim.simulation.residual import Motion, Residual, Standing


class Measures:
    """Follows the matrix of iterates, a row per agent, in the problem's coordinates."""

    def __init__(self, setup: Setup, starts: Array) -> None:
        self.iterates, self.mean, self.standing = starts, starts.mean(axis=0), Standing()
        self._topology, self.reference = setup.topology, setup.reference
        self._members: list[int] | None = None
        self._laplacian = self._laplacian_of(None)
        self._tilts = setup.tilts
        self._residual = Residual(starts)
        self._basis: Basis | None = None
        self._proxes: tuple[Array, Array] = (starts, np.ones(len(starts)))

    @property
    def yardstick(self) -> float | None:
        """What lengths are taken against, if the mean is too short for that."""
        standing = self.standing
        return standing.shortest if self._basis is None and standing.length < standing.shortest else None

    def narrow(self, members: list[int], reference: Array | None) -> None:
        """From now on, measure these agents alone. The others' rows of `iterates` stay as they were."""
        self._members, self.reference, self._laplacian = members, reference, self._laplacian_of(members)
        self._residual = Residual(self.iterates[members], shortest=self.standing.shortest)

    def _laplacian_of(self, members: list[int] | None) -> Any:
        laplacian = self._topology.laplacian(members)
        return laplacian.toarray() if laplacian.shape[0] <= 32 else laplacian

    def evidence(self) -> Evidence:
        return Evidence(self.mean, *self._proxes, self.standing.shortest)

    def follow(self, pile: Pile) -> Iterator[dict[str, float]]:
        """Moves on to each sheet in turn and yields its part of the trace, up to one that is not finite."""
        before = self.iterates
        if (members := self._members) is not None:
            pile, before = pile.only(members), before[members]
        if (basis := pile.basis) is not self._basis:
            self._basis, self._residual = basis, Residual(np.zeros_like(before), in_metric=True)
        if self._tilts is not None:  # the residual is that of the agents' true gradients
            pile.gradients[...] += self._tilts if basis is None else basis.slope_from_problem(self._tilts)
        iterates, (motion, standings) = pile.iterates, self._residual.follow(pile)
        if basis is not None:
            iterates = stacked([*map(basis.to_problem, iterates)])
            motion = Motion.of(iterates, before)
        steps, apart = pile.readings["prox_step"], spreads(motion.distances)
        errors = None if self.reference is None else self.errors(iterates)
        wrong = [] if errors is None else [*zip(maxima(errors), spreads(errors), strict=True)]
        for k, standing in enumerate(standings):
            measures = {
                "step_norm": motion.step_norms[k],
                "consensus_error": norm(self._laplacian.dot(motion.deviations[k])),
                "residual": standing.residual,
            }
            measures["deviation_mean"], measures["deviation_std"] = apart[k]
            if wrong:
                measures["error"], (measures["error_mean"], measures["error_std"]) = wrong[k]
            self.iterates = iterates[k] if members is None else self._with_absent(members, iterates[k])
            self.mean, self.standing, self._proxes = motion.means[k], standing, (pile.prox_inputs[k], steps[k])
            yield measures

    def _with_absent(self, members: list[int], theirs: Array) -> Array:
        iterates = self.iterates.copy()
        iterates[members] = theirs
        return iterates

    def errors(self, iterates: Array) -> Array:
        assert self.reference is not None
        return row_norms(iterates - self.reference) / (norm(self.reference) or 1.0)
