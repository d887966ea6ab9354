"""The default method on lossy links, beside numpy code with no network: a loop over agents, and a matrix script."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from job import DEFAULT_METHOD, FEATURES, ROWS, bare_linesearch_seconds, script_seconds, side_by_side, simulator_seconds
from scipy import sparse


def row(job, ours, theirs):
    print(f"| {job} |", *(f"{side_by_side(ours, other, repeats=3)[2]:.2f} |" if other else "|" for other in theirs))


def main():
    rng = np.random.default_rng(0)
    print("| Job | Time over the script's | Over the loop's |\n|---|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for name, density in (("a tenth non-zero", 0.1), ("dense", 1.0)):
            rows = rng.normal(size=(32_500, 120)) * (rng.random((32_500, 120)) < density)
            labels = rows[:, :5].sum(axis=1) + rng.logistic(size=len(rows)) > 0
            sparse.save_npz(data := Path(folder, "rows.npz"), sparse.csr_array(np.column_stack([rows, labels])), False)
            settings = {"problem.data": str(data), "problem.target": -1, "problem.l1": 0, "problem.l2": 1}
            ours = partial(simulator_seconds, 50, 300, settings, DEFAULT_METHOD)
            row(f"50 agents, 32,500 rows × 120, {name}", ours, [partial(script_seconds, rows, 50, 300), None])
    for agents in (10, 50, 200):
        job, rows = (agents, 20_000 // agents), rng.normal(size=(agents * ROWS, FEATURES + 1))
        others = [partial(script_seconds, rows, *job), partial(bare_linesearch_seconds, *job)]
        row(f"{agents} agents, 20 rows × 10 each", partial(simulator_seconds, *job, None, DEFAULT_METHOD), others)


if __name__ == "__main__":
    main()
