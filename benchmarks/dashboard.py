"""What the dashboard costs: the same command on a pseudo-terminal, with it and with --quiet, in turn.

python benchmarks/dashboard.py

Runs are compared by the processor time of the whole process, which other load disturbs less than wall time.
Exits with 1 if the dashboard adds 10% or more.
"""

import os
import pty
import statistics
import subprocess
import sys
import tempfile
import termios
from contextlib import suppress
from pathlib import Path

SCENARIOS = Path(__file__).parents[1] / "scenarios"
CASES = {
    "lasso, 12 agents": ("lasso", "stop.max_iterations=2000"),
    "one agent, the cheapest iterations": ("lasso", "stop.max_iterations=15000", "topology.agents=1"),
    "deblur, with its image": ("deblur", "stop.max_iterations=1500"),
    "10,000 agents": (
        "logistic",
        "stop.max_iterations=4",
        "topology.agents=10000",
        "topology.kind=tree",
        "aggregation.protocol=tree",
    ),
}
WINDOW, PAIRS, LIMIT = (50, 160), 15, 1.10


def processor_seconds(scenario: str, *settings: str, quiet: bool) -> float:
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, WINDOW)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "agentsim", "run", str(SCENARIOS / f"{scenario}.toml"), "--out", folder]
        command += [f"--set={setting}" for setting in ("stop.tolerance=0", *settings)] + ["--quiet"] * quiet
        before = os.times()
        process = subprocess.Popen(command, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm-256color"})
        os.close(theirs)
        with suppress(OSError):  # how Linux says that the other end has closed
            while os.read(ours, 1 << 16):
                pass
        os.close(ours)
        if process.wait():
            raise SystemExit(f"{' '.join(command)} failed.")
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def main() -> int:
    ratios = []
    for name, case in CASES.items():
        pairs = [[processor_seconds(*case, quiet=quiet) for quiet in (True, False)] for _ in range(PAIRS)]
        each = [shown / quiet for quiet, shown in pairs]
        ratios.append(statistics.median(each))
        quiet = statistics.median(quiet for quiet, _ in pairs)
        spread = f"{min(each):.2f} to {max(each):.2f}"
        print(f"{name:36} {quiet:5.2f} s quiet, {ratios[-1]:.3f} times that with the dashboard ({spread})", flush=True)
    return int(max(ratios) >= LIMIT)


if __name__ == "__main__":
    sys.exit(main())
