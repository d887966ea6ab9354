"""What a worker does. It may be a thread, a process or an MPI rank, so it shares only files with the sweep."""

import os
import pickle
import platform
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from agentsim.errors import AgentError, InputError
from agentsim.files.code import describe_exception
from agentsim.scenario.schema import Scenario
from agentsim.scenario.setup import prepare
from agentsim.simulation.coordinator import Coordinator
from agentsim.simulation.runtime import numerics
from agentsim.simulation.single_run import Watch, run_scenario
from agentsim.studies.digests import is_installed
from agentsim.studies.inputs import Inputs

_LOOK_EVERY = 0.5


def _this_process() -> tuple[str, int]:
    return platform.node(), os.getpid()


@dataclass(frozen=True)
class Task:
    scenario: bytes
    parts: bytes
    inputs: dict[str, str]
    sender: tuple[str, int] = field(default_factory=_this_process)


def check_run(task: Task) -> list[str]:
    """Build a run without solving or starting it. Returns its notes."""
    with numerics(), _fresh_imports(task):
        return prepare(pickle.loads(task.scenario), pickle.loads(task.parts), solve=False).notes


def perform_run(task: Task, out: Path) -> str | None:
    """Save a run in `out`, or return why it failed. What is raised is no fault of this run, and ends the sweep."""
    if not out.parent.is_dir():
        raise InputError(f"A worker cannot see the folder {out.parent}. All workers need the same file system.")
    scenario, own, failure = pickle.loads(task.scenario), pickle.loads(task.parts), None
    _require_unchanged(scenario, task.inputs)
    try:
        with _fresh_imports(task):
            result = run_scenario(scenario, own, out, False, _until_removed(out.parent))
        if result.status == "interrupted":
            failure = "Its worker was interrupted by a signal."
    except OSError:
        raise
    except (AgentError, InputError) as error:
        if isinstance(error, InputError) and isinstance(error.__cause__, OSError):
            raise
        failure = str(error)
    except (Exception, SystemExit) as error:
        failure = describe_exception(error)
    _require_unchanged(scenario, task.inputs)
    return failure


def forget_modules(files: Iterable[str]) -> None:
    """Make Python read the user's modules again: a copy imported before an edit is not what the digest names."""
    if code := {file for file in files if file.endswith(".py") and not is_installed(file)}:
        for name, module in list(sys.modules.items()):
            if name != "__main__" and getattr(module, "__dict__", {}).get("__file__") in code:
                sys.modules.pop(name, None)


@contextmanager
def _fresh_imports(task: Task) -> Iterator[None]:
    """Keep one run's modules, and their state, from the next. The sweep's own threads have to share theirs."""
    if task.sender == _this_process():
        yield
        return
    search_path = list(sys.path)
    forget_modules(task.inputs)
    try:
        yield
    finally:
        sys.path[:] = search_path
        forget_modules(task.inputs)


def _require_unchanged(scenario: Scenario, expected: dict[str, str]) -> None:
    found = Inputs().of(scenario)
    for name in expected | found:
        if found.get(name) != expected.get(name):
            raise InputError(
                f"{name} changed during the sweep, or differs on a worker, so the sweep stopped. No result made "
                "with it was kept. Restore it to resume, or start again with --force."
            )


def _until_removed(scratch: Path) -> Watch:
    """An executor cannot stop a task that has begun, so the sweep removes its scratch folder, and runs look."""
    due = time.monotonic() + _LOOK_EVERY

    def watch(coordinator: Coordinator) -> None:
        nonlocal due
        if time.monotonic() > due:
            due = time.monotonic() + _LOOK_EVERY
            if not scratch.is_dir():
                coordinator.end("interrupted", "The sweep has stopped.")

    return watch
