"""The coordinator watches, counts and stops the run. Nothing it learns goes back to an agent."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from agentsim.experiment.measures import BLOWN_UP, Measures, spread
from agentsim.experiment.reports import FIELDS, Report
from agentsim.experiment.setup import Setup
from agentsim.experiment.trace import COUNTS, TIMES, Trace
from agentsim.experiment.verdicts import blow_up_advice, verdict
from agentsim.network.traffic import Ledger
from agentsim.problems.share import Array

_SUMMED = ("prox_evals", "grad_evals", "func_evals", "retest_failures", "discarded", "rider_bytes")
_COMMON = ("neighbour_rounds", "aggregations", "scalar_rounds", "rollbacks", "undecided")


class Coordinator:
    """An iteration is complete, and gets its row, once the last agent has reported it.

    A display may read `setup`, `trace`, `row`, `readings`, `held_up`, `measures` and `wall_time`.
    """

    def __init__(
        self, setup: Setup, starts: Array, ledger: Ledger, watch: Callable[["Coordinator"], None] | None
    ) -> None:
        self.setup, self.ledger = setup, ledger
        self.trace = Trace()
        self.measures = Measures(starts, setup.topology.laplacian(), setup.reference)
        self.row: dict[str, float] = dict.fromkeys(("iteration", *COUNTS), 0) | dict.fromkeys(TIMES, 0.0)
        """Of the last complete iteration."""
        self.readings: dict[str, tuple[Any, ...]] = dict.fromkeys(FIELDS[4:], (0,) * len(starts))
        """Of the last complete iteration: for each field of a report, its value at every agent."""
        self.held_up = [0] * len(starts)
        """For each agent, how many iterations it alone was the last to finish."""
        self.status: str | None = None
        self.message = ""
        self.error: BaseException | None = None
        self.halt: Callable[[], None] = lambda: None
        self._watch = watch
        self._agents = len(starts)
        self._open: dict[int, list[Any]] = {}
        self._awaited: dict[int, int] = {}
        self._began = time.perf_counter()

    @property
    def wall_time(self) -> float:
        return time.perf_counter() - self._began

    def report(self, iteration: int, agent: int, report: Report) -> None:
        reports = self._open.get(iteration)
        if reports is None:
            reports = self._open[iteration] = [None] * self._agents
            self._awaited[iteration] = self._agents
        reports[agent] = report
        self._awaited[iteration] -= 1
        if not self._awaited[iteration] and self.status is None:
            del self._open[iteration], self._awaited[iteration]
            try:
                self._complete(iteration, reports)
            except Exception as error:  # this runs in an agent's task, but is no fault of that agent
                self.end("failed", f"Recording iteration {iteration} failed: {error!r}", error)

    def end(self, status: str, message: str, error: BaseException | None = None) -> None:
        """Stop the run. The first reason given stands."""
        if self.status is None:
            self.status, self.message, self.error = status, message, error
        self.halt()

    def _complete(self, iteration: int, reports: list[Report]) -> None:
        points, gradients, inputs, steps, *rest = zip(*reports, strict=True)
        readings = dict(zip(FIELDS[4:], rest, strict=True))
        iterates = np.array(points)
        subgradients = (np.array(inputs) - iterates) / np.array(steps)[:, None]
        measures = self.measures.update(iteration, iterates, np.array(gradients), subgradients)
        if measures is None:
            reason = f"In iteration {iteration} an iterate or its gradient was no longer finite."
            return self.end("diverged", f"{reason} {blow_up_advice(self.setup.scenario)}")

        self.row = {
            "iteration": iteration,
            **measures,
            **self._counts(readings),
            **self.ledger.close(iteration),
        }
        self.readings = readings
        self.trace.append(self.row)
        if self.measures.growth > BLOWN_UP:
            self.end(
                "diverged",
                f"The iterates blew up by iteration {iteration}. {blow_up_advice(self.setup.scenario)}",
            )
        elif outcome := verdict(self.setup.scenario, self.row, self.measures.growth):
            self.end(*outcome)
        if self._watch:
            self._watch(self)

    def _counts(self, readings: dict[str, tuple[Any, ...]]) -> dict[str, float]:
        n, before, times, taus = self._agents, self.readings, readings["time"], readings["tau"]
        finished = max(times)
        if n > 1 and times.count(finished) == 1:
            self.held_up[times.index(finished)] += 1
        trials = np.subtract(readings["prox_evals"], before["prox_evals"])
        if redone := readings["redone"] != before["redone"]:
            trials -= np.subtract(readings["redone"], before["redone"])
        scalar_time, compute_time = sum(readings["scalar_time"]) / n, sum(readings["compute_time"]) / n
        return {
            "tau": taus[0] if taus.count(taus[0]) == n else math.fsum(taus) / n,
            "beta": readings["beta"][0],
            **spread(np.array(readings["own_tau"]), "tau"),
            "sim_time": finished,
            "iterate_time": max(0.0, finished - scalar_time - compute_time),
            "scalar_time": scalar_time,
            "compute_time": compute_time,
            "prox_rounds": self.row["prox_rounds"] + int(trials.max()) + redone,
            **{name: sum(readings[name]) for name in _SUMMED},
            **{name: readings[name][0] for name in _COMMON},
        }
