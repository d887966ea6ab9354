"""Times and costs that docs/network.md states, worked out by hand."""

import json

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from support import exactly, metropolis, run, run_own

import agentsim


def talk(graph, say, settings, iterations=1, **parts):
    async def method(agent):
        while True:
            await say(agent)
            yield agent.start

    objectives = [agentsim.Objective([0.0])] * len(graph)
    return run_own(objectives, exactly(iterations) | settings, graph=graph, algorithm=method, **parts)


def exchange(agent):
    return agent.exchange(agent.start)


def test_building_the_tree_counts_as_three_heights():
    result = talk(nx.path_graph(5), lambda agent: agent.sum(1.0), {"aggregation.protocol": "tree"}, iterations=2)
    assert result.summary["scalar_rounds"] == 3 * 4 + 2 * (2 * 4)


def test_gossip_averages_through_w_until_the_bracket_has_one_sign():
    graph, scores = nx.path_graph(5), np.array([4.2, -1, -1, -1, -1])
    estimates, phases = scores, 1
    while estimates.min() <= 0:
        estimates, phases = np.linalg.matrix_power(metropolis(graph), 4) @ estimates, phases + 1
    result = talk(graph, lambda agent: agent.sum_is_positive(scores[agent.index]), {"aggregation.protocol": "gossip"})
    assert result.summary["scalar_rounds"] == 4 * phases


def test_a_flooded_rider_has_two_labels_and_three_numbers():
    method = {"pipeline": True, "beta": 1e-6}
    summary = run(exactly(10) | {"algorithm": method, "topology": {"kind": "path", "agents": 2}}).summary
    assert summary["rollbacks"] == 0
    assert summary["rider_bytes"] == 10 * 2 * (2 * 4 + 3 * 8)


def test_the_first_timeout_is_two_and_a_half_delays(tmp_path):
    fault = {"kind": "link-down", "between": [0, 1], "at": "0s", "duration": "100ms"}
    settings = {"network.latency": "10ms", "network.jitter": "2ms", "faults": [fault], "output.messages": True}
    talk(nx.path_graph(2), exchange, settings, out=tmp_path / "run")
    events = map(json.loads, (tmp_path / "run/messages.jsonl").read_text().splitlines())
    times = sorted(event["time"] for event in events if event["event"] == "resend" and event["from"] == 0)
    assert times[:3] == pytest.approx([0.03, 0.06, 0.09])


@pytest.mark.parametrize(
    ("shape", "delays"),
    [
        ("uniform", stats.uniform()),
        ("exponential", stats.expon()),
        ("log-normal", stats.lognorm(1, scale=np.exp(-0.5))),
    ],
)
def test_jitter_is_the_largest_uniform_delay_and_the_mean_of_the_others(shape, delays):
    clocks = np.zeros(2)
    for pair in delays.rvs((5000, 2), random_state=0):
        clocks = np.maximum(clocks, clocks[::-1] + pair)
    network = {"latency": "0ms", "jitter": "1ms", "jitter_distribution": shape, "timeout": "10s"}
    result = talk(nx.path_graph(2), exchange, {"network": network}, iterations=500)
    assert result.summary["sim_time"] / 500 == pytest.approx(1e-3 * clocks.max() / 5000, rel=0.15)


def test_a_pause_keeps_the_work_that_was_done_before_it():
    async def work(agent):
        agent.gradient(agent.start + 1)
        await exchange(agent)

    settings = {"compute.gradient": "1s", "network.latency": "10ms"}
    pause = {"kind": "pause", "agents": [0, 1], "at": "400ms", "duration": "2s"}
    plain, paused = (talk(nx.path_graph(2), work, settings | {"faults": faults}) for faults in ([], [pause]))
    assert paused.summary["sim_time"] == pytest.approx(plain.summary["sim_time"] + 2)
