"""The topology with its traffic, and where simulated time went."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from agentsim.display.formats import duration, size
from agentsim.display.report.graph_drawing import GraphDrawing
from agentsim.display.report.lettering import label
from agentsim.display.report.plates import PAGE_WIDTH, Plate, legend, panels, say, short_number
from agentsim.display.report.runs import Run

_MOST_AGENTS, _MOST_LINKS = 400, 3000
_TIMES = {"iterate_time": "waiting for iterates", "scalar_time": "waiting for scalars", "compute_time": "computing"}
# Not the colours of curves, which stand for methods.
_GREYS = ("#2f3e53", "#75849a", "#8c6d46")


def topology(run: Run, name: str) -> Plate:
    """The graph beside its links ranked by traffic, or only the ranking if a drawing would be a blot."""
    agents, traffic = run.result.summary["agents"], run.result.links["bytes"]
    drawn = agents <= _MOST_AGENTS and len(traffic) <= _MOST_LINKS
    figure, axes = panels(2, height=3.5, width_ratios=[3, 1]) if drawn else panels(1)
    counted = (
        "is that of each arrow" if run.result.summary.get("directed") else "counts both directions and acknowledgements"
    )
    caption = f"{run.label}: {run.result.summary['topology']}. Traffic {counted}."
    _ranking(axes[-1], traffic)
    if not drawn:
        return Plate(name, f"{caption} The graph is too large to draw.", figure)
    graph = GraphDrawing(axes[0], run)
    if graph.key:
        legend(figure, graph.key)
    if unplaced := graph.write_names():
        caption += f" For lack of room, {unplaced} of the {agents} names are left out."
    return Plate(name, caption, figure)


def time_breakdown(runs: Sequence[Run], names: Sequence[str]) -> Plate | None:
    """None if no run took simulated time, as on MPI."""
    timed = [(run.result.summary, name) for run, name in zip(runs, names, strict=True)]
    if not (timed := [(summary, name) for summary, name in timed if summary["sim_time"]]):
        return None
    figure, (axes,) = panels(1, height=0.35 + 0.26 * len(timed))
    figure.set_figwidth(PAGE_WIDTH)
    totals, left = np.array([summary["sim_time"] for summary, _ in timed]), np.zeros(len(timed))
    for key, colour in zip(_TIMES, _GREYS, strict=True):
        shares = np.array([summary[key] for summary, _ in timed], dtype=float) / totals
        bars = axes.barh(range(len(timed)), shares, left=left, color=colour, height=0.7)
        texts = [f"{share:.0%}" if share > 0.06 else "" for share in shares]
        axes.bar_label(bars, texts, label_type="center", color="white", fontsize=7)
        left += shares
    axes.bar_label(bars, [duration(total) for total in totals], padding=4, fontsize=7)
    axes.set_yticks(range(len(timed)), [label(name, 56) for _, name in timed])
    axes.set(xlabel="share of simulated time", xlim=(0, 1.12), ylim=(len(timed) - 0.4, -0.6))
    axes.xaxis.set_major_formatter("{x:.0%}")
    axes.spines["bottom"].set_bounds(0, 1)
    legend(figure, [(Patch(color=colour), name) for name, colour in zip(_TIMES.values(), _GREYS, strict=True)])
    return Plate("time", "Where the average agent's simulated time went, with the total on the right.", figure)


def _ranking(axes: Axes, traffic: np.ndarray) -> None:
    if not traffic.any():
        return say(axes, "no traffic")
    heights = np.sort(traffic)[::-1]
    # A thousand steps are more than the eye can tell apart.
    starts = np.unique(np.linspace(0, len(heights) - 1, 1000).astype(int))
    axes.stairs(heights[starts], np.append(starts, len(heights)), fill=True, fc="#dde2e8", ec=_GREYS[0], linewidth=1)
    axes.set(xlabel="links, busiest first", ylabel="traffic", xlim=(0, len(heights)))
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.xaxis.set_major_formatter(short_number)
    axes.yaxis.set_major_formatter(lambda value, _: size(value))
