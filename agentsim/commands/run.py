"""agentsim run"""

import sys
from argparse import Namespace
from contextlib import redirect_stdout

from agentsim.cli import EXIT_CODES
from agentsim.commands.arguments import overrides, run_folder
from agentsim.display.summary import print_summary
from agentsim.display.watching import watching
from agentsim.experiment.results import summary_json
from agentsim.experiment.run import run_scenario
from agentsim.experiment.setup import OwnParts
from agentsim.scenario.loading import load


def main(arguments: Namespace) -> int:
    scenario, folder = load(arguments.scenario, overrides(arguments)), run_folder(arguments)
    # What users' code prints must not end up in the JSON.
    with (
        redirect_stdout(sys.stderr if arguments.json else sys.stdout),
        watching(arguments.quiet, arguments.speed) as watch,
    ):
        result = run_scenario(scenario, OwnParts(), folder, arguments.force, watch)
    if arguments.json:
        print(summary_json(result.summary))
    else:
        print_summary(result, folder)
    return EXIT_CODES[result.status]
