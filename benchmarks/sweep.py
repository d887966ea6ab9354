"""Two jobs against one on a bundled sweep: the whole command's time, and whether the tables are equal.

python benchmarks/sweep.py [REPEATS]
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from agentsim.results.sweep_folder import read_sweep
from agentsim.studies.pool import available_cores

SCENARIO = Path(__file__).parent.parent / "scenarios" / "sweep-sum-min.toml"
TARGET = 1.7


def timed(jobs: int) -> tuple[float, list[dict[str, Any]]]:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "agentsim", "sweep", str(SCENARIO), "--out", out, f"--jobs={jobs}", "--quiet"]
        began = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - began, [row | {"wall_time": None} for row in read_sweep(out).rows]


def main(repeats: int) -> int:
    print(f"{SCENARIO.name} on {available_cores()} cores\n1 job (s)  2 jobs (s)  speed-up  tables")
    ratios, all_equal = [], True
    for _ in range(repeats):
        # In turns, so that a change in the machine's load falls on both.
        (one, rows), (two, parallel_rows) = timed(1), timed(2)
        ratios.append(one / two)
        all_equal &= (equal := rows == parallel_rows)
        print(f"{one:9.1f}  {two:10.1f}  {one / two:8.2f}  {'equal' if equal else 'DIFFERENT'}", flush=True)
    speed_up = statistics.median(ratios)
    print(f"Median speed-up over {len(rows)} runs: {speed_up:.2f}. The target is {TARGET}.")
    return 0 if all_equal and speed_up >= TARGET else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 3))
