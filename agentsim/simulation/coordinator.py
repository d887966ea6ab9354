"""The coordinator watches, counts and stops the run. Nothing it learns goes back to an agent."""

import math
import time
from collections.abc import Callable

import numpy as np

from agentsim.algorithms.registry import COUNTERS
from agentsim.network.rounds.tallies import Tallies
from agentsim.network.traffic import Ledger
from agentsim.problems.optimality import largest
from agentsim.problems.share import Array
from agentsim.protocols.census import View
from agentsim.results.shared_columns import TIMES
from agentsim.scenario.setup import Setup
from agentsim.simulation.measures import Measures, spread
from agentsim.simulation.reports import READINGS, Sheet
from agentsim.simulation.roving_desk import make_desk
from agentsim.simulation.scores import score_names, scores
from agentsim.simulation.survivors import Survivors
from agentsim.simulation.trace import COUNTS, Trace
from agentsim.simulation.verdicts import Referee

_SUMMED = ("prox_evals", "grad_evals", "func_evals", *(c.name for c in COUNTERS if c.traced and not c.common))
_COMMON = ("neighbour_rounds", "aggregations", "scalar_rounds", *(c.name for c in COUNTERS if c.traced and c.common))
_TAU, _BETA, _SCALAR_TIME, _COMPUTE_TIME = map(READINGS.index, ("tau", "beta", "scalar_time", "compute_time"))


def _spread_around(usual: float, values: Array) -> tuple[float, float]:
    """Exact, and quicker, where all values are the usual one."""
    return (usual, 0.0) if values.tolist().count(usual) == len(values) else spread(values)


class Coordinator:
    """An iteration is complete, and gets its row, once the last agent has reported it.

    A display may read `setup`, `trace`, `row`, `readings`, `finished_last`, `measures` and `wall_time`.
    """

    def __init__(
        self, setup: Setup, starts: Array, ledger: Ledger | Tallies, watch: Callable[["Coordinator"], None] | None
    ) -> None:
        self.setup, self.ledger = setup, ledger
        self._scored = score_names(setup)
        self.trace = Trace(self._scored)
        self.measures = Measures(setup, starts)
        self.referee = Referee(setup, self.measures, self.trace)
        self.row: dict[str, float] = dict.fromkeys(("iteration", *COUNTS), 0) | dict.fromkeys(TIMES, 0.0)
        """Of the last complete iteration."""
        self.readings: dict[str, Array] = dict.fromkeys((*READINGS, *(c.name for c in COUNTERS)), np.zeros(len(starts)))
        """Of the last complete iteration: for each reading and counter, its value at every agent."""
        self.finished_last = [0] * len(starts)
        """For each agent, how many iterations it alone was the last to finish."""
        self.status: str | None = None
        self.message = ""
        self.error: BaseException | None = None
        self.halt: Callable[[], None] = lambda: None
        self.pace: Callable[[float], None] | None = None
        """Waits until a simulated time is due. If the run is ended meanwhile, that iteration never counts."""
        self.desk = make_desk(setup, range(len(starts)), self._take)
        self.survivors = Survivors(setup)
        self._earlier_views: dict[str, float] = {}
        """What the counts that start again in each view had come to."""
        self._reported = (*READINGS, *setup.counters)
        self._summed, self._common = (
            [(name, column) for column, name in enumerate(self._reported) if name in names]
            for names in (_SUMMED, _COMMON)
        )
        self._watch = watch
        self._began = time.perf_counter()

    @property
    def wall_time(self) -> float:
        return time.perf_counter() - self._began

    def end(self, status: str, message: str, error: BaseException | None = None) -> None:
        """Stop the run. The first reason given stands."""
        if self.status is None:
            if status == "diverged" and (obstacle := self.referee.obstacle()) and obstacle not in message:
                message = f"{message} {obstacle}"
            self.status, self.message, self.error = status, message, error
        self.halt()

    def _take(self, iteration: int | None, sheet: Sheet) -> None:
        try:
            if self.pace:
                self.pace(float(sheet.table()[:, READINGS.index("time")].max()))
            if self.status is None:
                self._complete(iteration, sheet)
        except Exception as error:  # this runs in an agent's task, but is no fault of that agent
            self.end("failed", f"Recording iteration {self.row['iteration'] + 1} failed: {error!r}", error)

    def _complete(self, own_iteration: int | None, sheet: Sheet) -> None:
        """A sheet without an iteration of its own is the next, and is charged all traffic so far."""
        iteration, table = own_iteration or int(self.row["iteration"]) + 1, sheet.table()
        if sheet.view is not None and sheet.view != self.survivors.view:
            self._enter(sheet.view, table[:, 0].max())
        # Not strict, since numpy marks the end of an array with a costly exception.
        readings = self.readings | dict(zip(self._reported, table.T, strict=False))
        measures = self.measures.update(iteration, sheet, readings)
        if measures is None:
            reason = f"In iteration {iteration} an iterate or its gradient was no longer finite."
            return self.end(*self.referee.blown_up(reason))
        if not measures["step_norm"] and largest(readings["discarded"] - self.readings["discarded"]):
            # The method only repeats itself after a failed attempt, which is no sign of having arrived.
            measures["residual"] = max(measures["residual"], self.row.get("residual", 1.0))

        row = self.row | measures
        row["iteration"] = iteration
        row |= self.ledger.close(own_iteration or math.inf)
        self._count(row, table, readings, in_step=own_iteration is not None)
        if self._scored:
            row |= scores(self.setup, self.measures.mean, self.survivors.members)
        self.row, self.readings = row, readings
        self.trace.append(self.row)
        if outcome := self.referee.verdict(self.row):
            self.end(*outcome)
        if self._watch:
            self._watch(self)

    def _enter(self, view: View, now: float) -> None:
        before = self.survivors.members
        self.survivors.enter(view, now - self.row["sim_time"])
        self._earlier_views = {name: self.row[name] for name, _ in self._common}
        if view.members != before:
            judge, reference = self.survivors.problem()
            self.measures.narrow(list(view.members), reference)
            self.referee.narrow(judge)

    def _count(self, row: dict[str, float], table: Array, readings: dict[str, Array], in_step: bool) -> None:
        n, times = len(table), readings["time"].tolist()
        sums, first = np.add.reduce(table).tolist(), table[0].tolist()
        for name, column in self._summed:
            row[name] = int(sums[column])
        taus, own_taus, trials = (
            readings["tau"],
            readings["own_tau"],
            readings["prox_evals"] - self.readings["prox_evals"],
        )
        if not in_step:
            members = list(self.survivors.members)
            first, taus, own_taus = np.fmax.reduce(table[members]).tolist(), taus[members], own_taus[members]
            trials = trials * np.isnan(self.survivors.lost_at)
        for name, column in self._common:
            row[name] = int(first[column] + self._earlier_views.get(name, 0))

        finished = max(times)
        if n > 1 and times.count(finished) == 1:
            self.finished_last[times.index(finished)] += 1
        row["sim_time"], row["beta"] = finished, first[_BETA]
        row["scalar_time"], row["compute_time"] = sums[_SCALAR_TIME] / n, sums[_COMPUTE_TIME] / n
        row["iterate_time"] = max(0.0, finished - row["scalar_time"] - row["compute_time"])
        row["tau"] = _spread_around(first[_TAU], taus)[0]
        row["tau_mean"], row["tau_std"] = _spread_around(first[_TAU], own_taus)

        if readings["redone"] is not self.readings["redone"]:
            redone = readings["redone"] - self.readings["redone"]
            trials -= redone
            row["prox_rounds"] += bool(np.count_nonzero(redone))
        row["prox_rounds"] += int(largest(trials))
