"""A scenario's faults, on an axis of simulated time."""

from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from agentsim.display.report.runs import Run
from agentsim.settings.units import seconds

_TINTS = {"partition": "#c44e52", "link-down": "#dd8452", "pause": "#8172b3"}
_FOR_GOOD = "#961d12"
_OPACITY = 0.18


def mark_faults(axes: Axes, runs: Sequence[Run]) -> list[tuple[Artist, str]]:
    """Shades each fault that heals, rules a line where any other begins, and returns the legend's entries."""
    owners: dict[tuple[str, float, float], list[str]] = {}
    for run in runs:
        for fault in run.settings.get("faults", ()):
            begin = seconds(fault.get("at", 0))
            # A fault that was due after the end never happened, but one that stalled the run did.
            if begin <= (run.result.summary["sim_time"] or 0) or run.result.status == "stalled":
                owners.setdefault((fault["kind"], begin, seconds(fault.get("duration", 0))), []).append(run.name)
    left, right = axes.get_xlim()
    left = min([left, *(0.8 * begin for _, begin, _ in owners if begin)])
    entries: dict[str, Artist] = {}
    for (kind, begin, length), names in owners.items():
        text = kind.replace("-", " ") + ("" if len(set(names)) == len(runs) else f" in {'; '.join(names)}")
        start, tint = max(begin, left), _TINTS.get(kind, _FOR_GOOD)
        if length:
            # The edge keeps a brief fault visible.
            axes.axvspan(start, max(start, begin + length), color=tint, alpha=_OPACITY, linewidth=0.8, zorder=0)
            entries[text] = Patch(color=tint, alpha=_OPACITY)
        else:
            axes.axvline(start, color=tint, linewidth=0.8, zorder=1)
            entries[f"{text}, for good" if kind != "crash" else text] = Line2D([], [], color=tint, marker="|", ls="")
            right = max(right, 1.03 * begin) if begin < 2 * right else right
    axes.set_xlim(left, right)
    return [(handle, text) for text, handle in entries.items()]
