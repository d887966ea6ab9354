"""The untuned methods beside PG-EXTRA and NIDS at their best power-of-two steps. Needs the datasets extra.

Every run goes to a relative error of 1e-6 at the worst agent, on 10 ms links, with flooding.
"""

import statistics
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import agentsim
from agentsim.display.formats import size

LIMIT = 5000
UNTUNED = {
    "paper's settings": {"beta": 1, "shrink": 0.95, "growth": 0.99},
    "automatic β": {},
    "pipelined": {"pipeline": True},
    "adaptive NIDS": {"name": "adaptive-nids"},
}
TUNED = {"tuned PG-EXTRA": "pg-extra", "tuned NIDS": "nids"}


def problems(folder):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(120, 8)) * np.repeat(10.0 ** np.linspace(-1, 1, 8), 15)[:, None]
    targets = rows @ rng.normal(size=8) + rng.normal(size=120)
    for name, scale in (("large", 1e4), ("small", 1e-4)):
        np.save(folder / f"{name}.npy", np.column_stack([scale * rows, targets]))
    uneven = {"kind": "least-squares", "target": -1, "intercept": False}
    real = {"standardize": True}
    return {
        "diabetes lasso, ring of 13": (
            real | {"kind": "least-squares", "data": "sklearn:diabetes", "l1": 500},
            "ring",
            13,
        ),
        "breast cancer logistic, grid of 16": (
            real | {"kind": "logistic", "data": "sklearn:breast_cancer", "l1": 2, "l2": 1},
            "grid",
            16,
        ),
        "wide lasso, ring of 24": ({"kind": "least-squares", "features": 40, "rows_per_agent": 4, "l1": 5}, "ring", 24),
        "Poisson, sorted, tree of 15": ({"kind": "poisson", "l1": 2, "split": "sorted"}, "tree", 15),
        "information matrix, ring of 10": (
            {"kind": "information-matrix", "features": 5, "rows_per_agent": 1, "lower": 0.7, "upper": 1.8},
            "ring",
            10,
        ),
        "16 × 16 deconvolution, ring of 4": (
            {"kind": "deconvolution", "size": 16, "background": 2, "l2": 0.02},
            "ring",
            4,
        ),
        "uneven agents × 10⁴, star of 8": (uneven | {"data": str(folder / "large.npy")}, "star", 8),
        "uneven agents × 10⁻⁴, path of 8": (uneven | {"data": str(folder / "small.npy")}, "path", 8),
    }


def compare(problem):
    """For each method, the summary of its run, or None if it did not get there."""
    section, kind, agents = problem
    base = agentsim.load({"problem": section, "topology": {"kind": kind, "agents": agents}})
    with tempfile.TemporaryDirectory() as folder:
        guide = agentsim.run(
            agentsim.load(base, {"algorithm.name": "adaptive-nids", "algorithm.metric": "none", "stop.error": 1e-8})
        )
        np.save(reference := Path(folder, "optimum.npy"), guide.arrays["reference"])

        def run(algorithm, limit=LIMIT):
            settings = {
                "algorithm": algorithm | {"metric": "none"},
                "problem.reference": str(reference),
                "stop.max_iterations": limit,
            }
            summary = agentsim.run(agentsim.load(base, settings | {"stop.error": 1e-6})).summary
            return summary if summary["status"] == "converged" else None

        def tuned(name):
            # Eleven powers of two around the adaptive step, likeliest first so that the others stop early.
            best, centre = None, round(np.log2(guide.summary["tau"]))
            for offset in sorted(range(-7, 4), key=abs):
                best = (
                    run({"name": name, "stepsize": 2.0 ** (centre + offset)}, best["iterations"] if best else 2 * LIMIT)
                    or best
                )
            return best

        return {name: run(keys) for name, keys in UNTUNED.items()} | {
            label: tuned(name) for label, name in TUNED.items()
        }


def main():
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
        cases = problems(Path(folder))
        results = dict(zip(cases, pool.map(compare, cases.values()), strict=True))
    print("| Problem | Method | Iterations | Prox evaluations | Bytes | Simulated s |\n|---|---|--:|--:|--:|--:|")
    for problem, runs in results.items():
        for k, (method, s) in enumerate(runs.items()):
            cells = (
                f"{s['iterations']:,} | {s['prox_evals']:,} | {size(s['bytes'])} | {s['sim_time']:.2f}"
                if s
                else f"over {LIMIT:,} | | |"
            )
            print(f"| {'' if k else problem} | {method} | {cells} |")
    print("\n| Geometric mean (worst) | Iterations / PG-EXTRA | Time / PG-EXTRA | Iterations / NIDS | Time / NIDS |")
    print("|---|--:|--:|--:|--:|")
    for method in list(UNTUNED)[1:]:
        ratios = [
            [runs[method][key] / runs[rival][key] for runs in results.values()]
            for rival in TUNED
            for key in ("iterations", "sim_time")
        ]
        print(f"| {method} |", *(f"{statistics.geometric_mean(r):.2f} ({max(r):.2f}) |" for r in ratios))


if __name__ == "__main__":
    main()
