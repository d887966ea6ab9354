"""agentsim check"""

from argparse import Namespace

from agentsim.commands.arguments import overrides
from agentsim.display.summary import print_setup
from agentsim.display.sweep_summary import print_grid, showing_progress
from agentsim.scenario.loading import load
from agentsim.scenario.setup import OwnParts, prepare
from agentsim.simulation.runtime import numerics
from agentsim.studies.plan import make_plan
from agentsim.studies.points import has_sweep
from agentsim.studies.running import check_runs, workers


def main(arguments: Namespace) -> int:
    settings = overrides(arguments)
    if has_sweep(arguments.scenario, settings):
        with workers(None) as executor, showing_progress(quiet=False) as progress:
            plan = make_plan(arguments.scenario, settings, OwnParts())
            notes = check_runs(plan.runs, plan.parts, executor, progress)
        with numerics():
            setup = prepare(plan.runs[0].point.scenario, OwnParts(), solve=False)
        print_grid([run.point.values for run in plan.runs], [note for note in notes if note not in setup.notes])
    else:
        with numerics():
            setup = prepare(load(arguments.scenario, settings), OwnParts(), solve=False)
    print_setup(setup)
    return 0
