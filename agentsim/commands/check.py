"""agentsim check"""

from argparse import Namespace

from agentsim.commands.arguments import overrides
from agentsim.display.summary import print_setup
from agentsim.experiment.runtime import numerics
from agentsim.experiment.setup import OwnParts, prepare
from agentsim.scenario.loading import load


def main(arguments: Namespace) -> int:
    with numerics():
        print_setup(prepare(load(arguments.scenario, overrides(arguments)), OwnParts(), solve=False))
    return 0
