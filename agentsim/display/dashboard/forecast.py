"""When a run will end, from the trend of what its stopping rule looks at."""

import math
from typing import NamedTuple

import numpy as np

from agentsim.display.dashboard.moment import Moment
from agentsim.display.formats import roughly
from agentsim.simulation.advice import JUDGED_COLUMNS, stopping_measure

_FEWEST_ITERATIONS = 10
_SAMPLES = 128


class Forecast(NamedTuple):
    done: float
    """The fraction of the expected iterations."""
    position: str
    outlook: str


def forecast(moment: Moment) -> Forecast:
    running = _while_running(moment)
    if moment.status is None:
        return running
    # A run that was cut short keeps the progress that it had made.
    done = 1.0 if moment.status in ("converged", "completed", "limit") else running.done
    return Forecast(done, f"iteration {moment.iteration:,}", "")


def _while_running(moment: Moment) -> Forecast:
    iteration, stop = moment.iteration, moment.setup.scenario.stop
    count, limit = f"iteration {iteration:,}", stop.max_iterations
    if not (stop.error or stop.tolerance):
        left = f"{_time_for(moment, limit - iteration)} left" if iteration else ""
        return Forecast(iteration / limit, f"{count} of {limit:,}", left)
    if iteration < _FEWEST_ITERATIONS:
        return Forecast(iteration / limit, f"{count} of at most {limit:,}", "")
    needed = iteration + iterations_to_target(moment)
    if needed > limit:
        trend = "not falling" if needed == math.inf else "falling slowly"
        left = f"{trend}: limit in {_time_for(moment, limit - iteration)}"
        return Forecast(iteration / limit, f"{count} of at most {limit:,}", left)
    rounded = min(limit, max(iteration + 1, int(float(f"{needed:.2g}"))))
    left = f"about {_time_for(moment, needed - iteration)} left"
    return Forecast(iteration / needed, f"{count} of about {rounded:,}", left)


def measure_and_target(moment: Moment) -> str:
    if not moment.iteration:
        return ""
    name, value, target = stopping_measure(moment.setup.scenario, moment.row)
    return f"{name} {value:.1e}" + (f", target {target:g}" if target else "")


def iterations_to_target(moment: Moment) -> float:
    """At the linear rate of the later half of the run; infinite if the measure is not falling."""
    histories = {name: moment.history(name, _SAMPLES) for name in JUDGED_COLUMNS}
    _, values, target = stopping_measure(moment.setup.scenario, {name: pair[1] for name, pair in histories.items()})
    iterations = histories["residual"][0]
    kept = (iterations >= moment.iteration / 2) & (values > 0) & np.isfinite(values)
    if kept.sum() < 3:
        return math.inf
    slope, level = np.polyfit(iterations[kept] - moment.iteration, np.log(values[kept]), 1)
    return max(1.0, float((math.log(target) - level) / slope)) if slope < -1e-12 else math.inf


def _time_for(moment: Moment, iterations: float) -> str:
    return roughly(iterations * moment.seconds_per_iteration)
