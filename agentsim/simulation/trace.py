"""A table that grows by a row of scalars per iteration, at eight bytes a number."""

import math
from array import array
from collections.abc import Mapping

import numpy as np

from agentsim.problems.share import Array

COUNTS = (
    "prox_rounds",
    "prox_evals",
    "grad_evals",
    "func_evals",
    "neighbour_rounds",
    "aggregations",
    "scalar_rounds",
    "messages",
    "dropped",
    "retransmitted",
    "acks",
    "duplicates",
    "stale",
    "bytes",
    "rollbacks",
    "discarded",
    "rider_bytes",
    "retest_failures",
    "undecided",
    "metric_rounds",
    "metric_bytes",
    "metric_evals",
)
"""Running totals, which the summary gives as they stand at the end."""
TIMES = ("sim_time", "iterate_time", "scalar_time", "compute_time")
COLUMNS = (
    *("iteration", "tau", "beta", "step_norm", "consensus_error", "residual", "error"),
    *TIMES,
    *COUNTS,
    *(f"{name}_{part}" for name in ("error", "deviation", "tau") for part in ("mean", "std")),
)


class Trace:
    def __init__(self) -> None:
        self._numbers = array("d")

    def __len__(self) -> int:
        return len(self._numbers) // len(COLUMNS)

    def append(self, row: Mapping[str, float]) -> None:
        """A column that the row lacks is NaN."""
        self._numbers.fromlist([row.get(name, math.nan) for name in COLUMNS])

    def column(self, name: str, stride: int = 1) -> Array:
        """A copy of every `stride`-th value."""
        return np.array(self._numbers[COLUMNS.index(name) :: stride * len(COLUMNS)])
