"""Sizes beyond which a scenario is refused, before anything of that size is allocated."""

from agentsim.errors import InputError

AGENTS = 1_000_000
EDGES = 5_000_000
# In sparse data, each feature and each row costs memory even when it is zero throughout.
SPARSE_FEATURES = 1_000_000
SPARSE_ROWS = 50_000_000
STATE_NUMBERS = 100_000_000
# Of sparse data, only the entries that are not zero count.
DATA_NUMBERS = 500_000_000
METRIC_NUMBERS = 500_000_000
PIPELINE_NUMBERS = 2_000_000_000
SWEEP_RUNS = 100_000
SCENARIO_BYTES = 10_000_000
GRAPH_BYTES = 200_000_000
TABLE_BYTES = 1_000_000_000
ARRAY_BYTES = 4_000_000_000


def require_within(amount: float, limit: int, what: str, fix: str) -> None:
    """Refuse `amount` of `what` if it is beyond `limit`."""
    if amount > limit:
        raise InputError(f"{what}: {round(amount):,} is beyond the limit of {limit:,}. {fix}")


def require_few_numbers(count: int, source: object) -> None:
    require_within(count, DATA_NUMBERS, f"The count of numbers in {source}", "Use less data.")
