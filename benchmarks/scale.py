"""Large runs, and how time and memory grow. Each run has a process of its own. Unix only."""

import json
import resource
import subprocess
import sys
import time

from job import DEFAULT_METHOD, SCENARIO, side_by_side, timed

import agentsim

LINESEARCH = {"algorithm": {}, "topology.kind": "regular", "topology.agents": 10_000, "stop.max_iterations": 10}
IMAGES = {"problem": {"kind": "deconvolution", "background": 0.1, "peak": 50}, "topology.agents": 4}
IMAGES |= {"algorithm": {"beta": 2, "shrink": 0.95, "growth": 0.99, "initial_step": 0.1}}
LARGE = {
    "10,000 agents of degree 4, tree, 10 iterations": LINESEARCH | {"aggregation.protocol": "tree"},
    "The same, pipelined": LINESEARCH | {"algorithm": {"pipeline": True}},
    "1,000 agents on a torus, the default method, flooded, 10% loss, 100 iterations": DEFAULT_METHOD
    | {"algorithm": {}, "topology": {"kind": "torus", "agents": 1000}, "stop.max_iterations": 100},
    "10,000 agents on a grid, pipelined adaptive NIDS, 450 iterations": LINESEARCH
    | {"topology.kind": "grid", "algorithm": {"name": "adaptive-nids", "pipeline": True}, "stop.max_iterations": 450},
    "100,000 agents on a ring, PG-EXTRA, 10 iterations": {"topology.agents": 100_000, "stop.max_iterations": 10},
    "64 × 64 deconvolution, the paper's steps, 1,500 iterations": IMAGES | {"stop.max_iterations": 1500},
    "512 × 512, 10 iterations": IMAGES | {"problem.size": 512, "stop.max_iterations": 10},
}
LOGISTIC = {"problem.kind": "logistic", "algorithm.stepsize": 1e-5, "stop.max_iterations": 100}
TENFOLD = {
    "Agents, from 1,000": ({"stop.max_iterations": 60}, "topology.agents", 1000),
    "Agents, from 10,000": ({"stop.max_iterations": 10}, "topology.agents", 10_000),
    "Rows per agent, from 5,000 (logistic)": (LOGISTIC, "problem.rows_per_agent", 5000),
    "Iterations, from 1,000": ({"topology.agents": 50}, "stop.max_iterations", 1000),
}


def measure(settings):
    """Seconds outside the run (set-up and results), seconds of running, and peak megabytes."""
    return json.loads(subprocess.check_output([sys.executable, __file__, json.dumps(settings)]))


def in_this_process(settings):
    began = time.perf_counter()
    summary = agentsim.run(agentsim.load(SCENARIO, settings)).summary
    assert summary["status"] == "completed"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - began - summary["wall_time"], summary["wall_time"], peak


def main():
    print("| Run | Set-up | Running | Peak memory |\n|---|---|---|---|")
    for name, settings in LARGE.items():
        print("| {} | {:.1f} s | {:.1f} s | {:,.0f} MB |".format(name, *measure(settings)), flush=True)
    print("\n| Ten times the | Times the running time | Peak memory |\n|---|---|---|")
    for name, (settings, key, size) in TENFOLD.items():
        (_, small, before), (_, large, after) = (measure(settings | {key: value}) for value in (size, 10 * size))
        print(f"| {name} | {large / small:.1f} | {before:,.0f} to {after:,.0f} MB |", flush=True)

    def command(*words):
        return lambda: timed(subprocess.check_output, [sys.executable, *words])

    ours, bare, _ = side_by_side(command("-m", "agentsim", "--help"), command("-c", "pass"))
    print(f"\n`agentsim --help` takes {ours:.3f} s, and Python alone {bare:.3f} s.")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(in_this_process(json.loads(sys.argv[1]))))
    else:
        main()
