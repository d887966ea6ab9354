"""The speed job beside decent-bench's EXTRA, which has no latency model.

python3.13 -m venv /tmp/peer && /tmp/peer/bin/pip install decent-bench==0.3.0
python benchmarks/peer.py /tmp/peer/bin/python
"""

import subprocess
import sys
import time
from functools import partial

AGENT_ITERATIONS = 30_000


def in_decent_bench(agents, iterations, features, rows, step):
    """Runs in the peer's own environment. As for agentsim, a run of one iteration is taken off."""
    import networkx as nx
    import numpy as np
    from decent_array import Array, interoperability, types
    from decent_bench.agents import Agent
    from decent_bench.algorithms.p2p import EXTRA
    from decent_bench.costs import QuadraticCost
    from decent_bench.networks import P2PNetwork

    def seconds(count):
        rng = np.random.default_rng(0)
        data = [(rng.normal(size=(rows, features)), rng.normal(size=rows)) for _ in range(agents)]
        costs = [QuadraticCost(Array(a.T @ a), Array(-a.T @ y)) for a, y in data]
        network = P2PNetwork(nx.cycle_graph(agents), [Agent(cost) for cost in costs])
        began = time.perf_counter()
        EXTRA(step_size=step).run(network, count)
        return time.perf_counter() - began

    interoperability.set_backend(types.Frameworks.NUMPY, types.Devices.CPU)
    seconds(1)
    return seconds(iterations + 1) - seconds(1)


def main(python):
    from job import FEATURES, ROWS, STEP, side_by_side, simulator_seconds

    def peer_seconds(*job):
        call = f"import peer; print(peer.in_decent_bench{(*job, FEATURES, ROWS, STEP)})"
        return float(subprocess.check_output([python, "-c", call], cwd=sys.path[0]))

    print("| Agents | agentsim | decent-bench | Times as fast |\n|---|---|---|---|")
    for agents in (10, 100, 1000):
        job = (agents, AGENT_ITERATIONS // agents)
        theirs, ours, ratio = side_by_side(partial(peer_seconds, *job), partial(simulator_seconds, *job), repeats=15)
        rates = " | ".join(f"{AGENT_ITERATIONS / seconds / 1000:.1f}k" for seconds in (ours, theirs))
        print(f"| {agents:,} | {rates} | {ratio:.1f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
