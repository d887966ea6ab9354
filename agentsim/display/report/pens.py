"""Colours and markers. A method has the same colour in every figure of every report."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_hex, to_rgb

# Okabe and Ito's colours, which colour-blind readers can tell apart, and then darker ones.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
_PALETTE = (*COLOURS, "#332288", "#882255", "#999933", "#888888", "#44aa99", "#aa4499", "#663300", "#117733")
_METHODS = (
    *("sum linesearch", "min linesearch", "constant steps", "nids", "pg-extra", "adaptive-nids", "gradient-tracking"),
    *("pipelined sum linesearch", "pipelined min linesearch", "admm", "dgd", "asy-sonata", "prox-lead"),
    *("pipelined adaptive-nids", "central"),
)
_OWN_COLOURS = dict(zip(_METHODS, _PALETTE, strict=False))
# Markers survive a grey print, as dashes would, but leave an oscillating curve whole.
_MARKERS = "osD^vP<>"
_PALEST = 0.6

Pen = dict[str, Any]


def pens(methods: Sequence[str]) -> list[Pen]:
    """For curves of these methods. A method's further curves are paler, unless it is the only method."""
    counts, seen = Counter(methods), Counter[str]()
    colours = {method: _OWN_COLOURS[method] for method in counts if method in _OWN_COLOURS}
    free = [colour for colour in _PALETTE if colour not in colours.values()] or list(_PALETTE)
    if len(counts) == 1:
        order = [*colours.values(), *free]
        return [_pen(order[k % len(order)], k) for k in range(len(methods))]
    colours |= {method: free[k % len(free)] for k, method in enumerate(m for m in counts if m not in _OWN_COLOURS)}
    chosen = []
    for k, method in enumerate(methods):
        white = _PALEST * seen[method] / max(1.5, counts[method] - 1)
        chosen.append(_pen(to_hex(tuple(np.multiply(to_rgb(colours[method]), 1 - white) + white)), k))
        seen[method] += 1
    return chosen


def _pen(colour: str, index: int) -> Pen:
    return {"color": colour, "marker": _MARKERS[index % len(_MARKERS)], "markersize": 3.5}
