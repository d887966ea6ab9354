"""What is shown while a run goes on."""

import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from agentsim.display.dashboard.moment import Follower
from agentsim.display.dashboard.plain_lines import plain_lines
from agentsim.errors import InputError
from agentsim.scenario.build_method import WARNING
from agentsim.simulation.coordinator import Coordinator
from agentsim.simulation.single_run import Watch

# Ctrl-C only sets the coordinator's status, and does not cut a sleep short.
_LONGEST_SLEEP = 0.02


@contextmanager
def watching(quiet: bool, speed: float | None) -> Iterator[Watch | None]:
    """A dashboard if standard error is a terminal, or else plain lines, paced at `speed` if there is one."""
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"--speed must be a number above 0, such as 1 for real time, not {speed:g}.")
    if quiet and speed is None:
        yield None
        return
    follower, after_iteration = Follower(speed), None

    def watch(coordinator: Coordinator) -> None:
        if not (quiet or coordinator.row["iteration"]):
            for warning in (note for note in coordinator.setup.notes if note.startswith(WARNING)):
                print(warning, file=sys.stderr)
        # Wait first, so that an iteration is not shown before its time.
        if speed is not None:
            follower.waiting = True
            _pace(coordinator, speed)
            follower.waiting = False
        follower.record(coordinator)
        if after_iteration:
            after_iteration()

    with ExitStack() as stack:
        if not quiet and sys.stderr.isatty() and os.environ.get("TERM") not in ("dumb", "unknown"):
            from agentsim.display.dashboard.screen import dashboard

            stack.enter_context(dashboard(follower))
        elif not quiet:
            after_iteration = stack.enter_context(plain_lines(follower))
        yield watch


def _pace(coordinator: Coordinator, speed: float) -> None:
    due = coordinator.row["sim_time"] / speed
    while coordinator.status is None and (early := due - coordinator.wall_time) > 0:
        time.sleep(min(early, _LONGEST_SLEEP))
