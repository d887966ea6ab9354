"""Counts that only some methods keep, in `agent.counts`. Each is a column of the trace and a key of the summary."""

from typing import NamedTuple


class Counter(NamedTuple):
    name: str
    meaning: str
    """Its line in the reference."""
    phrase: str = ""
    """What follows the number in the summary, if that is to show it. `{s}` marks a plural ending."""
    common: bool = False
    """All agents count the same events, so their counts are not added up."""
    traced: bool = True
    per_agent: bool = False
    """Whether agents.csv has it."""


# The coordinator reads these two, whichever method keeps them.
REDONE = Counter("redone", "Trials redone at a shorter step, after the others", traced=False, per_agent=True)
DISCARDED = Counter(
    "discarded", "Agent-iterations that were thrown away", phrase="agent-iteration{s} lost", per_agent=True
)

BACKTRACKS = Counter("backtracks", "How often the agent's test of a step failed", traced=False, per_agent=True)
ROLLBACKS = Counter("rollbacks", "How often a pipeline went back", phrase="rollback{s}", common=True)
RIDER_BYTES = Counter("rider_bytes", "The bytes that a pipeline's scalars added", phrase="bytes of riding scalars")
COMPRESSIONS = Counter("compressions", "Vectors that were compressed")
RECOVERY_COUNTERS = (
    Counter("heartbeats", "The part of `messages` that only showed an agent to be alive", phrase="heartbeat{s}"),
    Counter("repair_bytes", "What learning who is left took of `bytes`, without repeats and acknowledgements"),
)
UNDECIDED = Counter(
    "undecided", "Gossip sums that ran out of rounds or of digits", phrase="gossip sum{s} left undecided", common=True
)
