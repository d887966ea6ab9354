"""agentsim compare"""

import sys
from argparse import Namespace
from pathlib import Path

from agentsim.cli import EXIT_CODES
from agentsim.commands.arguments import overrides
from agentsim.commands.workers import study_workers
from agentsim.display.comparison.terminal import print_comparison
from agentsim.display.report.page import report
from agentsim.display.sweep_summary import showing_progress
from agentsim.scenario.setup import OwnParts
from agentsim.simulation.runtime import sigterm_as_interrupt
from agentsim.studies.comparing.contest import ContestInterrupted, hold_contest
from agentsim.studies.comparing.lineup import make_lineup


@sigterm_as_interrupt()
def main(arguments: Namespace) -> int:
    # Always the same folder, so that the same command resumes.
    folder = arguments.out or Path("runs", f"{arguments.scenario.stem}-compare")
    methods = None if arguments.methods is None else ",".join(arguments.methods)
    with study_workers(arguments) as executor:
        if executor is None:
            return 0
        try:
            with showing_progress(arguments.quiet, "methods") as progress:
                lineup = make_lineup(arguments.scenario, overrides(arguments), OwnParts(), methods, arguments.cost)
                result = hold_contest(lineup, folder, executor, arguments.force, progress)
        except ContestInterrupted:
            again = "The same command, without --force," if arguments.force else "The same command"
            print(f"Interrupted. {again} goes on from here.", file=sys.stderr)
            return EXIT_CODES["interrupted"]
    report(folder)
    print_comparison(result)
    return 0
