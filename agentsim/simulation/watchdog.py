"""Finding a stall while heartbeats keep the clock going."""

import math

from agentsim.network.events.event_network import EventNetwork, describe_stall
from agentsim.simulation.coordinator import Coordinator

# In spans of suspect_after without an iteration, not counting those in which some agent computes or all are down.
_PATIENCE = 1000


def watch_over(coordinator: Coordinator, network: EventNetwork, span: float) -> None:
    clock, links = network.clock, network.links
    seen, idle_spans, views_before = 0.0, 0, 0

    def look(_: None) -> None:
        nonlocal seen, idle_spans, views_before
        views, wakes = max(link.view[0] for link in links), min(link.pauses.finish_time(clock.now) for link in links)
        if coordinator.row["iteration"] > seen:
            seen, idle_spans, views_before = coordinator.row["iteration"], 0, views
        idle_spans += not any(clock.now + span < link.working_until < math.inf for link in links)
        when = f"Stalled in iteration {seen + 1:,.0f}, at {clock.now:g} s"
        if wakes == math.inf:
            coordinator.end("stalled", f"{when}: every agent is down for good.")
        elif idle_spans < _PATIENCE:
            clock.at(wakes + span, look)
        elif views - views_before > _PATIENCE / 100:
            coordinator.end(
                "stalled",
                f"{when}: each of {views - views_before:,} repairs was overtaken by the next. Either the "
                "network changes faster than an iteration takes, or network.suspect_after is too short for its losses.",
            )
        else:
            coordinator.end("stalled", f"{when}: {describe_stall(links)}.")

    clock.at(span, look)
