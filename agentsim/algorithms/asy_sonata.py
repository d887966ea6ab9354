import numpy as np

from agentsim.algorithms.agent import Agent
from agentsim.algorithms.method import Iterates, Needs
from agentsim.algorithms.parts.paced import Newest, Paced


class AsySonata(Paced):
    """Gradient tracking by running sums, for smooth problems. It needs no acknowledgements, and no two-way links."""

    name = "asy-sonata"
    citation = "Tian, Sun and Scutari, 2020"

    @property
    def needs(self) -> Needs:
        return Needs(smooth=True, kappa=False, own_clock=True, two_way=False)

    def longest_step(self, kappa: float) -> float:
        # No formula is known. This is a rule of thumb.
        return 0.5

    async def iterates(self, agent: Agent) -> Iterates:
        given = self.stepsize if isinstance(self.stepsize, float) else None
        lipschitz = 0.0 if given else agent.lipschitz or 0.0
        x, share = agent.start, 1 / (1 + len(agent.neighbours))
        tracked = gradient = agent.gradient(x)
        running_sum, newest = np.zeros_like(x), Newest()
        points, sums = {}, dict.fromkeys(agent.in_neighbours, running_sum)
        rest = self.rest(agent, 2 * x.size + (not given))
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
            previous, gradient = gradient, agent.gradient(x)
            mass = tracked + inflow + gradient - previous
            tracked, running_sum = share * mass, running_sum + share * mass
            yield x
            # Unless the step is given, the largest Lipschitz constant spreads on the messages.
            await agent.send((v, running_sum, *(() if given else (lipschitz,))))
            await agent.sleep(rest)

    def shorter_step(self) -> str | None:
        return "Try a smaller algorithm.stepsize: long delays, loss and slow agents all shorten the longest safe one."
