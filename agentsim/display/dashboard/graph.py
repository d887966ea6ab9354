"""The network: a drawing of a small one, and a summary of a large one."""

from functools import cached_property

import numpy as np
from rich.cells import cell_len

from agentsim.display.dashboard.agents import MARKS, Agents
from agentsim.display.dashboard.drawing import Canvas, Line, Look, box, shortened
from agentsim.display.dashboard.positions import Drawing, place
from agentsim.scenario.setup import Setup

_MOST_AGENTS, _MOST_LINKS = 100, 400
_CELLS_PER_AGENT = 6
_CELLS_PER_NUMBER = 12
_LONGEST_LABEL = 10

Cell = tuple[int, int]


class GraphPane:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    def draw(self, agents: Agents, width: int, height: int, look: Look) -> list[Line]:
        columns, edges = width - 4, self._setup.topology.edges
        notes = agents.notes(columns)
        # Rows are kept for the notes, so that the drawing does not jump when one appears.
        kept = 2 if height < 16 else 4
        rows = height - 2 - kept
        if agents.count <= min(_MOST_AGENTS, columns * rows / _CELLS_PER_AGENT) and len(edges) <= _MOST_LINKS:
            lines = self._graph(agents, Canvas(columns, rows, look))
        else:
            lines = agents.histogram(columns, rows)
        lines += [[]] * (height - 2 - len(lines) - len(notes[:kept])) + notes[:kept]
        count = f"{agents.count:,} agent{'s' * (agents.count > 1)}"
        return box("network", count if width > 26 else "", lines, width, height)

    @cached_property
    def _drawing(self) -> Drawing:
        topology = self._setup.topology
        nodes = [topology.graph.nodes[agent] for agent in range(topology.agents)]
        degrees = np.array([[node.get(name, np.nan) for name in ("longitude", "latitude")] for node in nodes], float)
        return place(self._setup.scenario.topology.kind, topology.edges, degrees)

    def _graph(self, agents: Agents, canvas: Canvas) -> list[Line]:
        points, strokes, links = self._drawing
        everything = np.vstack([points, strokes.reshape(-1, 2)])
        middle, extent = (everything.max(axis=0) + everything.min(axis=0)) / 2, np.ptp(everything, axis=0)
        # A cell is twice as tall as wide. The drawing may stretch sideways, within reason.
        across = min(1 - 5 / canvas.width, 3.2 * canvas.height / canvas.width * (extent[0] / (extent[1] or 1e-9)))
        scale = np.array([across, 1 - 1 / canvas.height]) / np.where(extent > 0, extent, 1)
        points, strokes = (points - middle) * scale + 0.5, (strokes - middle) * scale + 0.5

        down = np.array([edge in agents.links_down for edge in self._setup.topology.edges], dtype=bool)[links]
        canvas.strokes(strokes[~down, 0], strokes[~down, 1], "blue")
        for start, end in strokes[down]:
            canvas.write(*canvas.cell(*(start + end) / 2), "×", "red")

        cells = [canvas.cell(x, y) for x, y in points]
        # Where agents share a cell, one that is in trouble is drawn last, and it is named first.
        order = sorted(range(agents.count), key=lambda agent: agents.states[agent] == "running")
        for agent in reversed(order):
            canvas.write(*cells[agent], *MARKS[agents.states[agent]])
        if agents.count * _CELLS_PER_NUMBER <= canvas.width * canvas.height:
            taken = set(cells)
            for agent in order:
                name = shortened(agents.label(agent), _LONGEST_LABEL)
                _write_beside(canvas, cells[agent], name, points[agent, 0] < 0.49, taken)
        return canvas.lines()


def _write_beside(canvas: Canvas, cell: Cell, name: str, prefers_left: bool, taken: set[Cell]) -> None:
    """On whichever side of a mark is free, if one is."""
    (row, column), length = cell, cell_len(name)
    sides = (column - length, column + 1)
    for start in sides if prefers_left else sides[::-1]:
        needed = {(row, start + k) for k in range(-1, length + 1)} - {cell}
        if 0 <= start <= canvas.width - length and not needed & taken:
            canvas.write(row, start, name, "")
            taken |= {(row, start + k) for k in range(length)}
            return
