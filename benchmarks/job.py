"""The jobs that the speed benchmarks share: PG-EXTRA and the default method on a ring, 10 features, 20 rows each."""

import statistics
import time

import numpy as np
from scipy.special import expit

import agentsim

FEATURES, ROWS, STEP = 10, 20, 0.0025
SCENARIO = {
    "problem": {"kind": "least-squares", "features": FEATURES, "rows_per_agent": ROWS, "intercept": False},
    "network": {"jitter": "5ms"},
    "algorithm": {"name": "pg-extra", "stepsize": STEP},
    "stop": {"tolerance": 0},
}
DEFAULT_METHOD = {
    "problem": {"kind": "logistic", "l1": 1},
    "network": {"jitter": "5ms", "drop": 0.1},
    "stop": {"tolerance": 0},
}


def timed(work, *arguments):
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


def simulator_seconds(agents, iterations, settings=None, scenario=SCENARIO):
    """For the iterations alone: a run of one iteration, which is all set-up, is taken off."""

    def run(count):
        size = {"topology.agents": agents, "stop.max_iterations": count}
        assert agentsim.run(agentsim.load(scenario, size | (settings or {}))).status == "completed"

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


def bare_linesearch_seconds(agents, iterations):
    """One trial of the linesearch per iteration, for l1-logistic regression, in a plain loop over the agents."""
    rng = np.random.default_rng(0)
    data = [rng.normal(size=(ROWS, FEATURES + 1)) for _ in range(agents)]
    points, duals = [np.zeros(FEATURES + 1)] * agents, [np.zeros(FEATURES + 1)] * agents
    began = time.perf_counter()
    for _ in range(iterations):
        before, points, total = points, [], 0.0
        for i, rows in enumerate(data):
            own = before[i]
            pull = (2 * own - before[i - 1] - before[i + 1 - agents]) / 6
            duals[i], margins = duals[i] + pull, rows @ own
            gradient = expit(margins) @ rows
            free = own - STEP * (duals[i] + pull + gradient)
            points.append(np.sign(free) * np.maximum(np.abs(free) - STEP / agents, 0))
            move = points[-1] - own
            total += (np.logaddexp(0, rows @ points[-1]) - np.logaddexp(0, margins)).sum() - (gradient + move) @ move
    return time.perf_counter() - began


def script_seconds(rows, agents, iterations):
    """The same on whole matrices, as a researcher would write it. `rows` is dense, with the labels' signs folded in."""
    blocks, points = rows.reshape(agents, -1, rows.shape[1]), np.zeros((agents, rows.shape[1]))
    duals, began = np.zeros_like(points), time.perf_counter()
    for _ in range(iterations):
        pull = (2 * points - np.roll(points, 1, axis=0) - np.roll(points, -1, axis=0)) / 6
        duals += pull
        gradients = (expit(blocks @ points[:, :, None]).transpose(0, 2, 1) @ blocks)[:, 0]
        points = points - 1e-4 * (duals + pull + gradients)
        np.logaddexp(0, blocks @ points[:, :, None]).sum()
    return time.perf_counter() - began


def side_by_side(first, second, repeats=5):
    """The median times of two measurements taken in turns, and the median of their ratios."""
    pairs = [(first(), second()) for _ in range(repeats)]
    medians = [statistics.median(column) for column in zip(*pairs, strict=True)]
    return *medians, statistics.median(a / b for a, b in pairs)
