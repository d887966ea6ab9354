"""agentsim sweep"""

import sys
from argparse import Namespace
from pathlib import Path

from agentsim.cli import EXIT_CODES
from agentsim.commands.arguments import overrides
from agentsim.commands.workers import study_workers
from agentsim.display.sweep_summary import print_sweep, showing_progress
from agentsim.scenario.setup import OwnParts
from agentsim.simulation.runtime import sigterm_as_interrupt
from agentsim.studies.plan import make_plan
from agentsim.studies.running import Interrupted, run_plan


@sigterm_as_interrupt()
def main(arguments: Namespace) -> int:
    # Always the same folder, so that the same command resumes.
    folder = arguments.out or Path("runs", f"{arguments.scenario.stem}-sweep")
    with study_workers(arguments) as executor:
        if executor is None:
            return 0
        try:
            with showing_progress(arguments.quiet) as progress:
                plan = make_plan(arguments.scenario, overrides(arguments), OwnParts())
                result = run_plan(plan, folder, executor, arguments.force, progress)
        except Interrupted as interruption:
            print_sweep(interruption.result)
            again = "The same command, without --force," if arguments.force else "The same command"
            print(f"Interrupted. {again} does the runs that are missing.", file=sys.stderr)
            return EXIT_CODES["interrupted"]
    print_sweep(result)
    return 0
