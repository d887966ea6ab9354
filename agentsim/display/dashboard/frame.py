"""One picture of the dashboard, laid out for the size of the window."""

from functools import cached_property

import numpy as np
from rich.segment import Segment

from agentsim.display.dashboard.agents import Agents
from agentsim.display.dashboard.chart import chart
from agentsim.display.dashboard.costs import costs
from agentsim.display.dashboard.drawing import Line, Look, apart, bar, beside, shortened, span
from agentsim.display.dashboard.forecast import forecast, measure_and_target
from agentsim.display.dashboard.graph import GraphPane
from agentsim.display.dashboard.image import image
from agentsim.display.dashboard.moment import Moment
from agentsim.scenario.setup import Setup

_STATUS_COLOURS = {None: "cyan", "converged": "green", "completed": "green", "limit": "yellow"}
_CHART_WIDTH, _CHART_HEIGHT = 26, 6
_COSTS_WIDTH, _COSTS_HEIGHT, _ROOMY_COSTS_HEIGHT = 38, 12, 15
_TABLE_WIDTH, _TABLE_HEIGHT = 60, 8
_GRAPH_WIDTH = _IMAGE_WIDTH = 20


class Frames:
    def __init__(self, setup: Setup, look: Look) -> None:
        self._setup, self._look, self._graph = setup, look, GraphPane(setup)
        self._labels, self._pictures = setup.labels, setup.problem.pictures

    def draw(self, moment: Moment, width: int, height: int, printed: str = "") -> list[Line]:
        """Exactly `height` lines of `width` cells. `printed` is the last line from users' code."""
        lines = self._header(moment, width)
        footer = [[span("printed: ", "dim"), span(shortened(printed, width - 9))]] if printed else []
        room = height - len(lines) - len(footer)
        lower = max(_COSTS_HEIGHT, round(room * 0.6) if room > 22 else 0)
        if room - lower < _CHART_HEIGHT:
            lower = room if room >= _COSTS_HEIGHT else 0
        with np.errstate(all="ignore"):
            if room - lower >= _CHART_HEIGHT and width >= _CHART_WIDTH:
                lines += self._charts(moment, width, room - lower)
            if lower and width >= _CHART_WIDTH:
                lines += self._panes(moment, width, lower)
        return [self._look.finish(line) for line in Segment.set_shape((lines + footer)[:height], width, height)]

    def _header(self, moment: Moment, width: int) -> list[Line]:
        colour, labels = _STATUS_COLOURS.get(moment.status, "red"), self._labels
        status, measure = f" {moment.status or 'running'} ", measure_and_target(moment)
        done, count, outlook = forecast(moment)
        progress = f" {done:4.0%}  " + ", ".join(filter(None, (count, outlook)))
        problem = shortened(labels["problem"], width - len(status) - len(measure) - 3)
        return [
            apart([span(status, f"bold reverse {colour}"), span(f" {problem}", "bold")], [span(measure)], width),
            [span(shortened(f"{labels['method']}; {labels['topology']}", width), "dim")],
            [*bar(done, max(0, min(max(12, width - 64), width - len(progress))), colour), span(progress)],
        ]

    def _charts(self, moment: Moment, width: int, height: int) -> list[Line]:
        columns = ["residual", "consensus_error", "tau"]
        if self._setup.reference is not None and width >= 4 * _CHART_WIDTH:
            columns.insert(0, "error")
        columns = columns[: width // _CHART_WIDTH]
        widths = [(width + k) // len(columns) for k in range(len(columns))]
        return beside(chart(moment, name, w, height, self._look) for name, w in zip(columns, widths, strict=True))

    def _panes(self, moment: Moment, width: int, height: int) -> list[Line]:
        if width < _COSTS_WIDTH + _GRAPH_WIDTH:
            return costs(moment, width, height)
        agents, look, panes = Agents(moment), self._look, []
        tall = height >= 2 * _COSTS_HEIGHT
        if "frames" in self._pictures:
            room = width - _COSTS_WIDTH - (0 if tall else _GRAPH_WIDTH)
            panes = self._images(moment, room, height)
            width -= sum(Segment.get_line_length(pane[0]) for pane in panes)
            if tall and width < 2 * _COSTS_WIDTH:
                graph = self._graph.draw(agents, width, height - _COSTS_HEIGHT, look)
                return beside([*panes, costs(moment, width, _COSTS_HEIGHT) + graph])
        if height >= _COSTS_HEIGHT + _TABLE_HEIGHT and width >= _TABLE_WIDTH + _COSTS_WIDTH:
            side = max(_TABLE_WIDTH, width * 2 // 5)
            upper = min(_ROOMY_COSTS_HEIGHT, max(_COSTS_HEIGHT, height - agents.count - 3))
            right = costs(moment, side, upper) + agents.table(side, height - upper)
        else:
            side = max(_COSTS_WIDTH, min(width // 2, _TABLE_WIDTH))
            right = costs(moment, side, height)
        return beside([*panes, self._graph.draw(agents, width - side, height, look), right])

    def _images(self, moment: Moment, room: int, height: int) -> list[list[Line]]:
        """The reconstruction, and a measurement beside it if there is room."""
        rows, columns = shape = self._setup.problem.shape
        width = min(room, max(_IMAGE_WIDTH, round(2 * (height - 2) * columns / rows) + 4))
        if width < _IMAGE_WIDTH:
            return []
        shown = {"agents' mean": moment.mean.reshape(shape)}
        if 2 * width <= room:
            shown = {"measured by agent 0": self._pictures["frames"][0]} | shown
        return [image(title, pixels, self._white, width, height, self._look) for title, pixels in shown.items()]

    @cached_property
    def _white(self) -> float:
        """One level for the whole run, so that a change on the screen is a change in the image."""
        return float(self._pictures.get("original", self._pictures["frames"]).max()) or 1.0
