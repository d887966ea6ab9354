"""Making an agent, and the task that runs it."""

from collections.abc import Callable
from typing import Any, Protocol

from agentsim.algorithms.agent import Agent, ComputeTimes
from agentsim.algorithms.method import Iterates
from agentsim.algorithms.parts.agreed_metric import Metric
from agentsim.errors import AgentError, Diverged
from agentsim.files.code import describe_exception
from agentsim.network.link import Link
from agentsim.problems.oracle import Witness
from agentsim.protocols.aggregator import Aggregator
from agentsim.protocols.flooding import Flooding
from agentsim.protocols.gossip import Gossip
from agentsim.protocols.relay import FloodRelay, TreeRelay
from agentsim.protocols.tree import Tree
from agentsim.scenario.setup import Setup
from agentsim.simulation.reports import Desk


class Listener(Protocol):
    desk: Desk

    def end(self, status: str, message: str, error: BaseException | None = None) -> None: ...


def make_agent(setup: Setup, link: Link, timed: bool) -> Agent:
    scenario, topology, index = setup.scenario, setup.topology, link.index
    facts, weights = (link, topology.agents, topology.diameter), topology.row(index)
    aggregator: Aggregator
    # A pipeline aggregates through its relay, and only floods a minimum while it sets that up.
    if setup.protocol == "flooding" or topology.agents == 1 or setup.method.needs.relay:
        aggregator = Flooding(*facts)
    elif setup.protocol == "gossip":
        aggregator = Gossip(*facts, weights.tolist(), scenario.aggregation.max_rounds)
    else:
        aggregator = Tree(*facts)
    compute, times = scenario.compute, None
    if timed and (compute.prox or compute.gradient or compute.function):
        factor = compute.slow.get(index, 1.0)
        times = ComputeTimes(factor * compute.prox, factor * compute.gradient, factor * compute.function)
    agent = setup.method.agent_type(setup.shares[index], link, weights, setup.kappa, aggregator, times)
    agent.counts, agent.same_f = dict.fromkeys(setup.counters, 0), scenario.problem.kind != "python"
    if setup.method.needs.relay:
        agent.relay = (TreeRelay if setup.protocol == "tree" else FloodRelay)(link)
    if setup.metric != "none":
        geometry = setup.shares[index].geometry
        assert geometry is not None
        tree = aggregator if isinstance(aggregator, Tree) else Tree(*facts)
        agent.metric = Metric(agent, geometry, setup.metric == "full", tree)
    return agent


async def live(agent: Agent, method: Callable[[Agent], Iterates], last: int, listener: Listener) -> None:
    """An agent's whole life, as one task: run the method, and report each iterate."""
    link, clock, index, report = agent.link, agent.link.clock, agent.index, listener.desk.report
    iterates: Any = method(agent)
    try:
        await link.work(0.0)
        if agent.metric:
            await agent.metric.agree()
        async for iterate in iterates:
            if agent.times:
                await agent.finish_computing()
            iteration = link.iteration
            witness = iterate if type(iterate) is Witness else agent.witness(iterate)
            report(iteration, agent, witness)
            if iteration == last or clock.halted:
                return
            link.iteration = iteration + 1
        raise RuntimeError("the method returned, but it should yield iterates without end")
    except Diverged as error:
        listener.end("diverged", f"At agent {index} in iteration {link.iteration}, {error}.")
    except (Exception, SystemExit) as error:
        failure = AgentError(f"Agent {index} failed in iteration {link.iteration} with {describe_exception(error)}")
        failure.__cause__ = error
        listener.end("failed", str(failure), failure)
    finally:
        clock.asleep()
        await iterates.aclose()
