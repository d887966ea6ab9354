"""Figures of runs' traces, overlaid."""

from collections.abc import Iterator, Mapping, Sequence

from matplotlib.artist import Artist
from matplotlib.lines import Line2D

from agentsim.display.report.cost_axes import COSTS, ITERATIONS, TIME, Cost, common_cost, require_paid
from agentsim.display.report.fault_marks import mark_faults
from agentsim.display.report.lettering import label
from agentsim.display.report.pens import pens
from agentsim.display.report.plates import Plate, legend, panels
from agentsim.display.report.runs import Run
from agentsim.display.report.trace_measures import (
    DISTANCE,
    RESIDUAL,
    STEPSIZE,
    WHOLE_NETWORK,
    Measure,
    accuracy,
    requested,
)
from agentsim.display.report.traces import draw_traces, finish

_BANDS = "Lines are means across agents, and bands one standard deviation."
_OWN_STEP = (
    "βτᵢ is the step along the gradient that agent i found, with β = 1 for a method that has none. "
    "Under the min linesearch, all then take the least."
)


def convergence(runs: Sequence[Run], against: Cost | None = None) -> Iterator[Plate]:
    """A figure for each cost, or for the chosen one, and then the measures that belong to the whole network."""
    measures = (*accuracy(runs), DISTANCE, STEPSIZE)
    if against:
        require_paid(against, runs)
    costs = [against] if against else [cost for cost in COSTS if any(map(cost.is_paid_by, runs))]
    for cost in costs:
        caption = f"Against {cost.words}. {_BANDS} {cost.remark}".strip()
        if cost is costs[0]:
            caption += _on_steps(runs)
            if RESIDUAL in measures:
                caption += ' The residual stands in where no optimum is known: set problem.reference = "solve".'
        yield _overlay(f"against-{cost.name}", caption, runs, measures, cost)
    caption = "Measures of the whole network, as the stopping rules see them."
    yield _overlay("whole-network", caption, runs, WHOLE_NETWORK, against or ITERATIONS)
    if fit := requested(runs):
        yield _overlay("fit", "How well the agents' mean fits.", runs, fit, against or common_cost(runs))


def by_setting(settings: Mapping[str, Sequence[Run]], against: Cost | None = None) -> Iterator[Plate]:
    """A figure for each measure, with a panel for each setting. A name keeps its colour throughout."""
    everything = [run for runs in settings.values() for run in runs]
    cost = against or common_cost(everything)
    require_paid(cost, everything)
    methods = {run.name: run.method for run in everything}
    pen = dict(zip(methods, pens(list(methods.values())), strict=True))
    for measure in (*accuracy(everything), STEPSIZE, *requested(everything)):
        figure, axes = panels(len(settings), sharey=True)
        for panel, (setting, runs) in zip(axes, settings.items(), strict=True):
            draw_traces(panel, runs, measure, cost, [pen[run.name] for run in runs])
            panel.set_title("\n".join(label(line, 34) for line in setting.split("\n")))
            if panel.get_subplotspec().is_first_col():  # type: ignore[union-attr]
                panel.set_ylabel(measure.title)
        finish(axes, everything, measure, cost)
        faults: dict[str, Artist] = {}
        for panel, runs in zip(axes, settings.values(), strict=True):
            faults |= {text: handle for handle, text in mark_faults(panel, runs)} if cost is TIME else {}
        entries: list[tuple[Artist, str]] = [(Line2D([], [], **pen[name]), name) for name in pen]
        legend(figure, entries + _failure_key(everything) + [(handle, text) for text, handle in faults.items()])
        caption = f"The {measure.words} against {cost.words}. {_BANDS if measure.spread else ''}".strip()
        caption += _on_steps(everything) * (measure is STEPSIZE) + _left_out(everything, cost)
        yield Plate(f"{measure.name}-by-setting", caption, figure)


def _overlay(name: str, caption: str, runs: Sequence[Run], measures: Sequence[Measure], cost: Cost) -> Plate:
    figure, axes = panels(len(measures), height=2.0)
    chosen, faults = pens([run.method for run in runs]), []
    for panel, measure in zip(axes, measures, strict=True):
        draw_traces(panel, runs, measure, cost, chosen)
        panel.set_title(measure.title)
        finish([panel], runs, measure, cost)
        if cost is TIME and panel.lines:
            faults = mark_faults(panel, runs)
    entries: list[tuple[Artist, str]] = [
        (Line2D([], [], **pen), run.label if cost.is_paid_by(run) else f"{run.name}: no {cost.words}")
        for run, pen in zip(runs, chosen, strict=True)
        if len(runs) > 1
    ]
    if entries := entries + _failure_key(runs) + faults:
        legend(figure, entries)
    return Plate(name, caption + _left_out(runs, cost), figure)


def _failure_key(runs: Sequence[Run]) -> list[tuple[Artist, str]]:
    cross = Line2D([], [], color="black", marker="x", linestyle="")
    return [(cross, "ended without converging")] if any(run.label != run.name for run in runs) else []


def _on_steps(runs: Sequence[Run]) -> str:
    in_metric = any(run.result.summary.get("metric", "none") != "none" for run in runs)
    return f" {_OWN_STEP}" + " A step in a metric is relative to the data's curvature, unlike one without." * in_metric


def _left_out(runs: Sequence[Run], cost: Cost) -> str:
    names = dict.fromkeys(run.name for run in runs if not cost.is_paid_by(run))
    return f" Left out for having no {cost.words}: {'; '.join(names)}." if names else ""
