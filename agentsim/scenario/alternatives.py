"""Trying a setting on a scenario before it is advised."""

from typing import Any

from agentsim.errors import InputError
from agentsim.scenario.loading import load
from agentsim.scenario.schema import Scenario


def allows(scenario: Scenario, key: str, value: Any) -> bool:
    """Whether `--set` would take it, and leave out no key but the method's own."""
    try:
        changed = load(scenario, {key: value})
    except InputError:
        return False
    return all(note.startswith("algorithm.") for note in changed._notes[len(scenario._notes) :])
