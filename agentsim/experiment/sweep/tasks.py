"""What a worker does. It may be a thread, a process or an MPI rank, so it shares only files with the sweep."""

import pickle
import time
from pathlib import Path

from agentsim.errors import AgentError, InputError
from agentsim.experiment.coordinator import Coordinator
from agentsim.experiment.run import Watch, run_scenario
from agentsim.experiment.runtime import numerics
from agentsim.experiment.setup import prepare
from agentsim.experiment.sweep.inputs import Inputs
from agentsim.scenario.code import describe_exception
from agentsim.scenario.schema import Scenario

_LOOK_EVERY = 0.5


def check_run(scenario: bytes, parts: bytes) -> list[str]:
    """Build a run without solving or starting it. Returns its notes."""
    with numerics():
        return prepare(pickle.loads(scenario), pickle.loads(parts), solve=False).notes


def perform_run(packed: bytes, parts: bytes, inputs: dict[str, str], out: Path) -> str | None:
    """Save a run in `out`, or return why it failed. What is raised is no fault of this run, and ends the sweep."""
    if not out.parent.is_dir():
        raise InputError(f"A worker cannot see the folder {out.parent}. All workers need the same file system.")
    scenario, own, failure = pickle.loads(packed), pickle.loads(parts), None
    _require_unchanged(scenario, inputs)
    try:
        if run_scenario(scenario, own, out, False, _until_removed(out.parent)).status == "interrupted":
            failure = "Its worker was interrupted by a signal."
    except OSError:
        raise
    except (AgentError, InputError) as error:
        if isinstance(error, InputError) and isinstance(error.__cause__, OSError):
            raise
        failure = str(error)
    except (Exception, SystemExit) as error:
        failure = describe_exception(error)
    _require_unchanged(scenario, inputs)
    return failure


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
