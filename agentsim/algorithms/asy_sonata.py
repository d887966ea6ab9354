import math

import numpy as np

from agentsim.algorithms.agent import Agent
from agentsim.algorithms.method import Iterates, Needs
from agentsim.algorithms.parts.paced import Newest, Paced
from agentsim.problems.optimality import norm

# Below this part of the largest swing so far, a swing may be mere rounding.
_ROUNDING = 1e-12


class AsySonata(Paced):
    """Gradient tracking by running sums, for smooth problems. It needs no acknowledgements, and no two-way links."""

    name = "asy-sonata"
    citation = "Tian, Sun and Scutari, 2020"

    @property
    def needs(self) -> Needs:
        return Needs(smooth=True, kappa=False, own_clock=True, two_way=False)

    def longest_step(self, kappa: float) -> float:
        # No formula is known. This rule of thumb is too long on long one-way cycles, which `_Swings` then notices.
        return 0.7

    async def iterates(self, agent: Agent) -> Iterates:
        given = self.stepsize if isinstance(self.stepsize, float) else None
        lipschitz = 0.0 if given else agent.lipschitz or 0.0
        x, share = agent.start, 1 / (1 + len(agent.neighbours))
        tracked = gradient = agent.gradient(x)
        running_sum, newest = np.zeros_like(x), Newest()
        points, sums = {}, dict.fromkeys(agent.in_neighbours, running_sum)
        rest = self.rest(agent, 2 * x.size + (not given))
        swings = _Swings(2 * agent.diameter + 10)
        while True:
            inflow = np.zeros_like(x)
            for sender, (point, their_sum, *theirs), _ in newest.of(await agent.receive()):
                inflow += their_sum - sums[sender]
                points[sender], sums[sender], lipschitz = point, their_sum, max([lipschitz, *theirs])
            step = given or self.longest_step(agent.kappa) / (lipschitz or 1.0)
            agent.take_steps_of(step)
            v = x - step * tracked
            # Until a neighbour is first heard, the agent's own point stands in for it.
            x = sum((points.get(j, v) for j in agent.in_neighbours), v) / (1 + len(agent.in_neighbours))
            if not given and swings.grow(norm(x - v), lipschitz):
                lipschitz *= 2
            previous, gradient = gradient, agent.gradient(x)
            mass = tracked + inflow + gradient - previous
            tracked, running_sum = share * mass, running_sum + share * mass
            yield x
            # Unless the step is given, the largest Lipschitz constant spreads on the messages.
            await agent.send((v, running_sum, *(() if given else (lipschitz,))))
            await agent.sleep(rest)

    def shorter_step(self) -> str | None:
        return "Try a smaller algorithm.stepsize: long delays, loss and slow agents all shorten the longest safe one."


class _Swings:
    """Follows the peaks of an agent's disagreement. A fault makes one spike, and too long a step a lasting rise."""

    def __init__(self, window: int) -> None:
        self._window, self._lipschitz, self._largest = window, 0.0, 0.0
        self._restart()

    def grow(self, swing: float, lipschitz: float) -> bool:
        if lipschitz != self._lipschitz:
            self._lipschitz = lipschitz
            self._restart()
        self._seen, self._peak, self._largest = self._seen + 1, max(self._peak, swing), max(self._largest, swing)
        if self._seen % self._window:
            return False
        self._rises = (self._rises + 1) * (self._peak > max(self._last, 4 * self._least, _ROUNDING * self._largest))
        self._last, self._least, self._peak = self._peak, min(self._least, self._peak), 0.0
        return self._rises >= 3

    def _restart(self) -> None:
        self._seen = self._rises = 0
        self._peak, self._last, self._least = 0.0, 0.0, math.inf
