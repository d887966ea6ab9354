"""Runs' traces, overlaid on logarithmic axes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from agentsim.display.report.plates import Plate, label, legend, log_ticks, panels, pen, say, short_number
from agentsim.display.report.runs import Run
from agentsim.problems.share import Array


class Measure(NamedTuple):
    name: str
    formula: str
    column: str
    spread: str | None = None

    @property
    def title(self) -> str:
        return f"{self.name}  {self.formula}".strip()


class Cost(NamedTuple):
    name: str
    title: str
    columns: tuple[str, ...]
    """Of the trace, to be added."""


ERROR = Measure("error", "‖xᵢ − x*‖ / ‖x*‖", "error_mean", "error_std")
RESIDUAL = Measure("residual", "", "residual")
CONSENSUS = Measure("consensus", "‖xᵢ − mean x‖", "deviation_mean", "deviation_std")
STEPSIZE = Measure("stepsize", "τᵢ", "tau_mean", "tau_std")
_WHOLE_NETWORK = (
    RESIDUAL,
    Measure("change", "‖xᵏ⁺¹ − xᵏ‖", "step_norm"),
    Measure("feasibility", "‖(I − W)x‖", "consensus_error"),
    Measure("step taken", "τ", "tau"),
)
ITERATIONS = Cost("iterations", "iterations", ("iteration",))
PROX_ROUNDS = Cost("prox-rounds", "prox rounds", ("prox_rounds",))
_COSTS = (
    ITERATIONS,
    PROX_ROUNDS,
    Cost("communication-rounds", "communication rounds", ("neighbour_rounds", "scalar_rounds")),
    Cost("simulated-time", "simulated time (s)", ("sim_time",)),
)
_BUCKETS = 1000
_CHEAPER = 40
_BANDS = "Lines are means across agents, and bands one standard deviation."
_OWN_STEP = "τᵢ is the step that agent i found; under the min linesearch, all then take the least."


def convergence(runs: Sequence[Run]) -> Iterator[Plate]:
    """A figure for each cost, and one of the measures that belong to the whole network."""
    measures = (*_accuracy(runs), CONSENSUS, STEPSIZE)
    for cost in _COSTS:
        if any((run.result.trace[cost.columns[0]] > 0).any() for run in runs):
            caption = f"Against {cost.title.removesuffix(' (s)')}. {_BANDS}"
            if cost is ITERATIONS:
                caption += f" {_OWN_STEP}"
                if RESIDUAL in measures:
                    caption += ' The residual stands in where no optimum is known: set problem.reference = "solve".'
            elif len(cost.columns) > 1:
                caption += " Neighbour rounds and scalar rounds count alike."
            yield _overlay(f"against-{cost.name}", caption, runs, measures, cost)
    caption = "Measures of the whole network, as the stopping rules see them."
    yield _overlay("whole-network", caption, runs, _WHOLE_NETWORK, ITERATIONS)


def by_setting(settings: Mapping[str, Sequence[Run]]) -> Iterator[Plate]:
    """Accuracy and stepsize against prox rounds, a panel for each setting. A name keeps its colour throughout."""
    everything = [run for runs in settings.values() for run in runs]
    pens = {name: k for k, name in enumerate(dict.fromkeys(run.name for run in everything))}
    for measure in (*_accuracy(everything), STEPSIZE):
        figure, axes = panels(len(settings), sharey=True)
        for panel, (setting, runs) in zip(axes, settings.items(), strict=True):
            for run in runs:
                _trace(panel, run, measure, PROX_ROUNDS, pens[run.name])
            panel.set_title("\n".join(label(line, 34) for line in setting.split("\n")))
            if panel.get_subplotspec().is_first_col():  # type: ignore[union-attr]
                panel.set_ylabel(measure.title)
        _finish(axes, everything, measure, PROX_ROUNDS)
        legend(figure, [(Line2D([], [], **pen(k)), name) for name, k in pens.items()] + _failure_key(everything))
        caption = f"The {measure.name} against prox rounds. {_BANDS if measure.spread else ''}"
        yield Plate(f"{measure.name}-by-setting", f"{caption} {_OWN_STEP * (measure is STEPSIZE)}".strip(), figure)


def thinned(values: Array) -> np.ndarray:
    """The indices of the ends and of each bucket's extremes, so that no spike is lost."""
    width = len(values) // _BUCKETS
    if width < 3:
        return np.arange(len(values))
    starts = np.arange(0, len(values), width)
    buckets = np.pad(np.nan_to_num(values), (0, -len(values) % width), mode="edge").reshape(-1, width)
    return np.unique(np.r_[0, starts + buckets.argmin(axis=1), starts + buckets.argmax(axis=1), len(values) - 1])


def _accuracy(runs: Sequence[Run]) -> list[Measure]:
    known = [np.isfinite(run.result.trace[ERROR.column]).any() for run in runs if run.result.summary["iterations"]]
    return [ERROR] * any(known) + [RESIDUAL] * (not all(known))


def _overlay(name: str, caption: str, runs: Sequence[Run], measures: Sequence[Measure], cost: Cost) -> Plate:
    figure, axes = panels(len(measures), height=2.0)
    for panel, measure in zip(axes, measures, strict=True):
        for k, run in enumerate(runs):
            _trace(panel, run, measure, cost, k)
        panel.set_title(measure.title)
        _finish([panel], runs, measure, cost)
    if len(runs) > 1 or _failure_key(runs):
        legend(figure, [(Line2D([], [], **pen(k)), run.label) for k, run in enumerate(runs)] + _failure_key(runs))
    return Plate(name, caption, figure)


def _failure_key(runs: Sequence[Run]) -> list[tuple[Line2D, str]]:
    cross = Line2D([], [], color="black", marker="x", linestyle="")
    return [(cross, "ended without converging")] if any(run.label != run.name for run in runs) else []


def _drawable(values: Array) -> Array:
    # matplotlib's ticks overflow beyond these.
    return np.where((values > 1e-200) & (values < 1e200), values, np.nan)


def _trace(axes: Axes, run: Run, measure: Measure, cost: Cost, index: int) -> None:
    trace, style = run.result.trace, pen(index)
    kept = thinned(trace[measure.column])
    x = np.sum([trace[column][kept] for column in cost.columns], axis=0)
    y = _drawable(trace[measure.column][kept])
    if not len(drawn := np.flatnonzero(np.isfinite(x + y))):
        return
    axes.plot(x, y, marker="o" if len(drawn) == 1 else "", markersize=3, **style)
    if measure.spread:
        spread = trace[measure.spread][kept]
        # A band that reaches zero runs off the bottom of the axis.
        low, high = np.maximum(y - spread, y * 1e-30), y + spread
        axes.fill_between(x, low, high, color=style["color"], alpha=0.2, linewidth=0)
    if run.label != run.name:
        axes.plot(x[drawn[-1]], y[drawn[-1]], "x", color=style["color"], markersize=6, markeredgewidth=1.5, zorder=3)


def _finish(axes: Sequence[Axes], runs: Sequence[Run], measure: Measure, cost: Cost) -> None:
    """Panels that share their vertical axis."""
    for panel in axes:
        panel.set_xlabel(cost.title)
        if not panel.lines:
            zero = all((run.result.trace[measure.column] == 0).all() for run in runs)
            say(panel, "exactly 0" if zero else "not recorded")
            continue
        panel.set_ylim(*_limits(runs, measure))
        panel.set_yscale("log")
        ends = [np.nanmax(line.get_xdata()) for line in panel.lines]
        # On a linear axis, a much cheaper run would vanish into the left edge.
        if max(ends) > _CHEAPER * min(ends) > 0:
            panel.set_xscale("log")
            log_ticks(panel.xaxis, ticks=5)
        else:
            panel.set_xlim(left=0)
            panel.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=cost.name != "simulated-time"))
            panel.xaxis.set_major_formatter(short_number)
        panel.grid(True)
        log_ticks(panel.yaxis)


def _limits(runs: Sequence[Run], measure: Measure) -> tuple[float, float]:
    """A run that blew up may leave the frame, so that it does not flatten the others."""
    columns = [(run.result.status, _drawable(run.result.trace[measure.column])) for run in runs]
    ranges = [(status, np.nanmin(y), np.nanmax(y)) for status, y in columns if np.isfinite(y).any()]
    low, high = min(low for _, low, _ in ranges), max(high for *_, high in ranges)
    high = min(high, 1e3 * max((high for status, _, high in ranges if status != "diverged"), default=high))
    margin = max(1.6, 10 ** (0.04 * (np.log10(high) - np.log10(low))))
    return float(low / margin), float(high * margin)
