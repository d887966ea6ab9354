"""The count of every frame on the transport for rounds, with the interface of `Ledger`."""

from typing import Any

import numpy as np

from agentsim.network.traffic import HEADER_BYTES, Counts


class Tallies:
    """A tally has a column per channel. Its rows are messages, their bytes, transmissions, arrivals and lost acks."""

    def __init__(self, numbers: Counts) -> None:
        """`numbers` has each channel's number in `Ledger`'s order."""
        self._numbers = numbers
        self._closed = np.zeros((5, len(numbers)), dtype=np.int64)
        self._open: dict[int, Counts] = {}

    def of(self, iteration: int) -> Counts:
        """To be added to."""
        if (tally := self._open.get(iteration)) is None:
            tally = self._open[iteration] = np.zeros(self._closed.shape, dtype=np.int64)
        return tally

    def close(self, iteration: float) -> dict[str, int]:
        for due in [k for k in self._open if k <= iteration]:
            self._closed += self._open.pop(due)
        totals = np.add.reduce(self._closed, axis=1).tolist()
        return _named(*totals, *totals[3:])

    def by_channel(self) -> dict[str, Counts]:
        tally = self._closed[:, np.argsort(self._numbers)].reshape(5, -1, 2)
        return _named(*tally, *tally[3:, :, ::-1])


def _named(messages: Any, size: Any, sent: Any, arrived: Any, _: Any, acks: Any, lost_acks: Any) -> dict[str, Any]:
    """The last two are of the opposite direction's messages, which this direction acknowledges."""
    return {
        "messages": sent,
        "retransmitted": sent - messages,
        "acks": acks,
        "dropped": sent - arrived + lost_acks,
        "duplicates": arrived - messages,
        "stale": 0 * sent,
        "bytes": size + HEADER_BYTES * acks,
    }
