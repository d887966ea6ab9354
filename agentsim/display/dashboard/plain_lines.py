"""Progress for a log file or a pipe."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from agentsim.display.dashboard.forecast import forecast, measure_and_target
from agentsim.display.dashboard.moment import Follower, Moment
from agentsim.display.formats import duration

# The gaps double up to the longest, so that a short run shows life and a long one fills no disk.
_FIRST_GAP, _LONGEST_GAP = 1.0, 60.0


@contextmanager
def plain_lines(follower: Follower) -> Iterator[Callable[[], None]]:
    """Yields what to call after each iteration. The last line is printed on leaving."""
    due, gap = 0.0, _FIRST_GAP

    def after_iteration() -> None:
        nonlocal due, gap
        if (now := time.monotonic()) >= due and (moment := follower.moment()) and moment.iteration:
            due, gap = now + gap, min(2 * gap, _LONGEST_GAP)
            if moment.status is None:
                _print(moment)

    yield after_iteration
    if last := follower.moment():
        _print(last)


def _print(moment: Moment) -> None:
    _, count, outlook = forecast(moment)
    parts = (count, measure_and_target(moment), f"{moment.row['messages']:,} messages", moment.status or outlook)
    with suppress(OSError):  # a closed pipe must not cost the run
        print(f"[{duration(moment.wall_time):>8}] {'; '.join(filter(None, parts))}", file=sys.stderr, flush=True)
