"""Making an agent, and the task that runs it."""

from collections.abc import Callable
from typing import Any, Protocol

from agentsim.algorithms.agent import Agent, ComputeTimes
from agentsim.algorithms.method import Iterates
from agentsim.algorithms.parts.agreed_metric import Metric
from agentsim.errors import AgentError, Diverged
from agentsim.files.code import describe_exception
from agentsim.network.link import Link
from agentsim.network.rounds.round_network import RoundLink
from agentsim.problems.oracle import Witness
from agentsim.protocols import choice
from agentsim.protocols.tree import Tree
from agentsim.scenario.setup import Setup
from agentsim.simulation.reports import Desk


class Listener(Protocol):
    desk: Desk

    def end(self, status: str, message: str, error: BaseException | None = None) -> None: ...


def make_agent(setup: Setup, link: Link | RoundLink, timed: bool) -> Agent:
    scenario, topology, index = setup.scenario, setup.topology, link.index
    facts, weights, relayed = (link, topology.agents, topology.diameter), topology.row(index), setup.method.needs.relay
    # A pipeline aggregates through its relay, and only floods while it sets that up.
    protocol = "flooding" if relayed else setup.protocol
    aggregator = choice.aggregator(protocol, *facts, weights, scenario.aggregation.max_rounds)
    compute, times = scenario.compute, None
    if timed and (compute.prox or compute.gradient or compute.function):
        factor = setup.slow.get(index, 1.0)
        times = ComputeTimes(factor * compute.prox, factor * compute.gradient, factor * compute.function)
    agent = setup.method.agent_type(setup.shares[index], link, weights, setup.kappa, aggregator, times)
    agent.counts, agent.same_f = dict.fromkeys(setup.counters, 0), scenario.problem.kind != "python"
    if relayed:
        agent.relay = choice.relay(setup.protocol, link, topology.diameter)
    if setup.metric != "none":
        geometry = setup.shares[index].geometry
        assert geometry is not None
        tree = aggregator if isinstance(aggregator, Tree) else choice.tree(*facts)
        agent.metric = Metric(agent, geometry, setup.metric == "full", tree)
    return agent


async def live(agent: Agent, method: Callable[[Agent], Iterates], last: int, listener: Listener) -> None:
    """An agent's whole life, as one task: run the method, and report each iterate."""
    link, index, report = agent.link, agent.index, listener.desk.report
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
            if iteration == last or link.halted:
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
        link.retire()
        await iterates.aclose()
