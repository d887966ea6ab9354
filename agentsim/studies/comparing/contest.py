"""Holding a comparison: see which methods can run, solve each problem once, and then tune and run each method."""

import json
import shutil
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Event

from agentsim.errors import InputError
from agentsim.results.comparison_folder import TUNING, Comparison, read_comparison, write_comparison_tables
from agentsim.results.run_folder import write_atomically
from agentsim.scenario.loading import load
from agentsim.simulation.runtime import catching_interrupts
from agentsim.studies.comparing.claiming import OPTIMA, SEARCHES, record, require_free
from agentsim.studies.comparing.contenders import Contender
from agentsim.studies.comparing.dispatch import Chain, drive
from agentsim.studies.comparing.lineup import Lineup
from agentsim.studies.comparing.trials import solve_optimum
from agentsim.studies.comparing.tuning import Tuning
from agentsim.studies.plan import Run
from agentsim.studies.points import complaint
from agentsim.studies.pool import WorkerDied
from agentsim.studies.running import Progress, task_for
from agentsim.studies.staleness.digests import pack
from agentsim.studies.staleness.imports import forget_own_modules
from agentsim.studies.staleness.inputs import Inputs
from agentsim.studies.tasks import Task, check_run, perform_run
from agentsim.studies.writing import draft, is_finished, keep, locked, scratch_folder


class ContestInterrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM, after all that had finished was saved."""


def hold_contest(
    lineup: Lineup, folder: Path, executor: Executor, overwrite: bool, progress: Progress = lambda *_: None
) -> Comparison:
    forget_own_modules(lineup.inputs)
    require_free(folder, lineup, overwrite)
    lineup = _checked(lineup, lambda c: overwrite or not is_finished(folder / c.folder), executor, progress)
    stop = Event()
    with catching_interrupts(stop.set), locked(folder, "comparison"), scratch_folder(folder) as scratch:
        require_free(folder, lineup, overwrite)
        contest = _Contest(lineup, scratch, overwrite, progress)
        # Before anything is removed, since a problem that cannot be solved is bad input.
        drive(contest.solves(), executor, stop)
        if not stop.is_set():
            record(folder, replace(lineup, notes=lineup.notes + contest.notes()), scratch, overwrite)
            try:
                drive(contest.runs(), executor, stop)
            finally:
                write_comparison_tables(result := read_comparison(folder), folder)
    if stop.is_set():
        raise ContestInterrupted(f"What had finished is saved in {folder}. The same call does the rest.")
    shutil.rmtree(folder / SEARCHES, ignore_errors=True)
    return result


def _checked(lineup: Lineup, is_due: Callable[[Contender], bool], executor: Executor, progress: Progress) -> Lineup:
    """With the reason of each method that cannot be built. Where none can, the fault is the scenario's."""
    contenders, counts = list(lineup.contenders), Counter[str]()
    due = {k: contender.run for k, contender in enumerate(contenders) if contender.run and is_due(contender)}

    def check(k: int, run: Run) -> Chain[None]:
        (future,) = yield [partial(check_run, task_for(run, contenders[k].parts))]
        try:
            future.result()
        except InputError as error:
            contenders[k] = replace(contenders[k], refusal=str(error))
        except WorkerDied:  # not bad input: the method will be a failed row
            pass
        counts["checked"] += 1
        progress("checking", counts, len(due))

    drive((check(k, run) for k, run in due.items()), executor, Event())
    running = {json.dumps(contender.values) for contender in contenders if not contender.refusal}
    for contender in contenders:
        if json.dumps(contender.values) not in running:
            raise complaint(lineup.file, contender.values, contender.refusal)
        if contender.refusal and contender.run and contender.run.point.scenario.algorithm.name == "python":
            raise complaint(lineup.file, contender.values, f"the method {contender.label!r}: {contender.refusal}")
    return replace(lineup, contenders=contenders)


class _Contest:
    def __init__(self, lineup: Lineup, scratch: Path, overwrite: bool, progress: Progress) -> None:
        self._lineup, self._scratch, self._folder, self._overwrite = lineup, scratch, scratch.parent, overwrite
        self._runners = [(c, c.run) for c in lineup.contenders if c.run and not c.refusal]
        self._progress, self._counts = progress, Counter[str]()
        self._optima = {c.folder: self._folder / OPTIMA / f"{c.problem}.npy" for c, _ in self._runners if c.problem}

    def solves(self) -> list[Chain[None]]:
        first = {self._optima[c.folder]: (c, run) for c, run in reversed(self._runners) if c.problem}
        return [self._solve(file, *first[file]) for file in first if self._overwrite or not file.exists()]

    def runs(self) -> list[Chain[None]]:
        missing = [(contender, run) for contender, run in self._runners if not (self._folder / run.folder).exists()]
        self._counts.update(["done earlier"] * (len(self._runners) - len(missing)))
        self._progress("running", self._counts, len(self._runners))
        return [self._tune_and_run(contender, run) for contender, run in missing]

    def _solve(self, file: Path, contender: Contender, run: Run) -> Chain[None]:
        self._progress("solving", {}, 1)
        (future,) = yield [partial(solve_optimum, task_for(run, contender.parts), self._scratch / file.name)]
        try:
            notes = future.result()
        except (InputError, WorkerDied) as error:
            reason = str(error).replace("use stop.tolerance", "use stop.tolerance = 0, for runs of a fixed length")
            raise run.point.complaint(reason) from None
        file.parent.mkdir(exist_ok=True)
        write_atomically(file.with_suffix(".txt"), "".join(f"{note}\n" for note in notes))
        (self._scratch / file.name).replace(file)

    def notes(self) -> list[str]:
        """Of the solves. Runs that are handed the optimum cannot know how good it is."""
        files = dict.fromkeys(file.with_suffix(".txt") for file in self._optima.values())
        return [note for file in files if file.exists() for note in file.read_text(encoding="utf-8").splitlines()]

    def _tune_and_run(self, contender: Contender, run: Run) -> Chain[None]:
        scenario, inputs = run.point.scenario, run.inputs
        if optimum := self._optima.get(run.folder):
            scenario = load(scenario, {"problem.reference": str(optimum)})
            inputs = Inputs().of(scenario) | inputs
        value, trials = None, []
        if knob := contender.knob:
            saved = self._folder / SEARCHES / Path(run.folder).name
            tuning = Tuning(
                Task(pack(scenario), contender.parts, inputs), knob, self._lineup.cost, saved, self._scratch
            )
            value, trials = (yield from tuning.best_value(scenario)), tuning.trials
            try:
                scenario = load(scenario, {knob.key: value})
            except InputError:  # every value failed, and the sample's run will say why
                value = knob.sample
        made = draft(self._scratch, run)
        (future,) = yield [partial(perform_run, Task(pack(scenario), contender.parts, inputs), made)]
        try:
            failure = future.result()
        except WorkerDied as error:
            failure = str(error)
        made.mkdir(exist_ok=True)
        write_atomically(made / TUNING, json.dumps({"value": value, "trials": trials}, indent=1) + "\n")
        self._counts[keep(self._scratch, run, failure)] += 1
        self._progress("running", self._counts, len(self._runners))
