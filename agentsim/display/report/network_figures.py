"""The topology with its traffic, and where simulated time went."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from agentsim.display.dashboard.positions import place
from agentsim.display.formats import duration, size
from agentsim.display.report.plates import COLOURS, PAGE_WIDTH, Plate, label, legend, panels, say, short_number
from agentsim.display.report.runs import Run

_MOST_AGENTS, _MOST_LINKS = 400, 3000
_MOST_NAMED = 60
_TIMES = {"iterate_time": "waiting for iterates", "scalar_time": "waiting for scalars", "compute_time": "computing"}


def topology(run: Run, name: str) -> Plate:
    """The graph beside its links ranked by traffic, or only the ranking if a drawing would be a blot."""
    agents, traffic = run.result.summary["agents"], run.result.links["bytes"]
    drawn = agents <= _MOST_AGENTS and len(traffic) <= _MOST_LINKS
    figure, axes = panels(2, height=3.1, width_ratios=[2, 1]) if drawn else panels(1)
    caption = f"{run.label}: {run.result.summary['topology']}. Traffic counts both directions and acknowledgements."
    if drawn:
        _graph(axes[0], run)
    else:
        caption += " The graph is too large to draw."
    _ranking(axes[-1], traffic)
    return Plate(name, caption, figure)


def time_breakdown(runs: Sequence[Run], names: Sequence[str]) -> Plate | None:
    """None if no run took simulated time, as on MPI."""
    timed = [(run.result.summary, name) for run, name in zip(runs, names, strict=True)]
    if not (timed := [(summary, name) for summary, name in timed if summary["sim_time"]]):
        return None
    figure, (axes,) = panels(1, height=0.35 + 0.26 * len(timed))
    figure.set_figwidth(PAGE_WIDTH)
    totals, left = np.array([summary["sim_time"] for summary, _ in timed]), np.zeros(len(timed))
    for key, colour in zip(_TIMES, COLOURS, strict=False):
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
    legend(figure, [(Patch(color=colour), name) for name, colour in zip(_TIMES.values(), COLOURS, strict=False)])
    return Plate("time", "Where the average agent's simulated time went, with the total on the right.", figure)


def _graph(axes: Axes, run: Run) -> None:
    agents, links = run.result.agents, run.result.links
    edges = list(zip(links["source"].tolist(), links["target"].tolist(), strict=True))
    degrees = np.column_stack([agents["longitude"], agents["latitude"]]).astype(float)
    points, strokes, owners = place(run.topology_kind, edges, degrees)
    if edges:
        traffic, most = links["bytes"][owners], max(1, links["bytes"].max())
        widths = (0.3 + 0.7 * traffic / most) * np.clip(14 / np.sqrt(len(edges)), 0.5, 3)
        lines = LineCollection(list(strokes), array=traffic, cmap="viridis_r", norm=Normalize(0, most), lw=widths)
        axes.add_collection(lines)
        ticks = MaxNLocator(5, steps=[1, 2, 5, 10], integer=True)
        scale = axes.figure.colorbar(lines, ax=axes, shrink=0.8, aspect=28, ticks=ticks)
        scale.ax.set_title("traffic", fontsize="medium")
        scale.ax.yaxis.set_major_formatter(lambda value, _: size(value))
    names = [label(name, 14) for name in agents["label"]] if len(points) <= _MOST_NAMED else []
    inside = bool(names) and max(map(len, names)) <= 2
    area = min(150, 2400 / len(points)) if inside else min(16, 1200 / len(points))
    axes.scatter(points[:, 0], points[:, 1], s=area, facecolor="white", edgecolor="#333333", linewidth=0.6, zorder=3)
    placing = {"xytext": (0, -0.4), "va": "center"} if inside else {"xytext": (0, 3), "va": "bottom"}
    font = 6.5 if len(points) <= 24 else 4.5
    for name, point in zip(names, points.tolist(), strict=False):
        axes.annotate(name, point, textcoords="offset points", ha="center", fontsize=font, zorder=4, **placing)  # type: ignore[arg-type]
    axes.margins(0.07)
    axes.set_aspect("equal", "datalim")
    axes.set_axis_off()


def _ranking(axes: Axes, traffic: np.ndarray) -> None:
    if not traffic.any():
        return say(axes, "no traffic")
    heights = np.sort(traffic)[::-1]
    # A thousand steps are more than the eye can tell apart.
    starts = np.unique(np.linspace(0, len(heights) - 1, 1000).astype(int))
    axes.stairs(heights[starts], np.append(starts, len(heights)), fill=True, fc="#d6e8f3", ec=COLOURS[0], linewidth=1)
    axes.set(xlabel="links, busiest first", xlim=(0, len(heights)))
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.xaxis.set_major_formatter(short_number)
    axes.yaxis.set_major_formatter(lambda value, _: size(value))
