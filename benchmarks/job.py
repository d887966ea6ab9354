"""The job that the speed benchmarks share: PG-EXTRA on a ring, 10 features, 20 rows per agent."""

import statistics
import time

import numpy as np

import agentsim

FEATURES, ROWS, STEP = 10, 20, 0.0025
SCENARIO = {
    "problem": {"kind": "least-squares", "features": FEATURES, "rows_per_agent": ROWS, "intercept": False},
    "network": {"jitter": "5ms"},
    "algorithm": {"name": "pg-extra", "stepsize": STEP},
    "stop": {"tolerance": 0},
}


def timed(work, *arguments):
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


def simulator_seconds(agents, iterations, settings=None):
    """For the iterations alone: a run of one iteration, which is all set-up, is taken off."""

    def run(count):
        size = {"topology.agents": agents, "stop.max_iterations": count}
        assert agentsim.run(agentsim.load(SCENARIO, size | (settings or {}))).status == "completed"

    return timed(run, iterations + 1) - timed(run, 1)


def bare_seconds(agents, iterations):
    """The same arithmetic in a plain loop over the agents, with no network and no records."""
    rng = np.random.default_rng(0)
    data = [(rng.normal(size=(ROWS, FEATURES)), rng.normal(size=ROWS)) for _ in range(agents)]
    points, duals = [np.zeros(FEATURES)] * agents, [np.zeros(FEATURES)] * agents
    began = time.perf_counter()
    for _ in range(iterations):
        before, points = points, []
        for i, (rows, targets) in enumerate(data):
            own = before[i]
            pull = 0.5 * (own - (before[i - 1] + own + before[i + 1 - agents]) / 3)
            duals[i] = dual = duals[i] + pull
            points.append(own - dual - pull - STEP * (rows.T @ (rows @ own - targets)))
    return time.perf_counter() - began


def side_by_side(first, second, repeats=5):
    """The median times of two measurements taken in turns, and the median of their ratios."""
    pairs = [(first(), second()) for _ in range(repeats)]
    medians = [statistics.median(column) for column in zip(*pairs, strict=True)]
    return *medians, statistics.median(a / b for a, b in pairs)
