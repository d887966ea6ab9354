"""The files that a pattern such as site*.csv stands for."""

import re
from pathlib import Path

from agentsim.errors import InputError


def matching_files(given: str | list[str]) -> list[str]:
    """A list as it is, and a pattern's matches in natural order: site2 before site10."""
    if isinstance(given, list):
        return given
    path = Path(given)
    if "*" not in given or path.exists():
        return [given]
    matches = [str(match) for match in Path(path.anchor).glob(str(path.relative_to(path.anchor)))]
    if not matches:
        raise InputError(f"No file matches {given}.")
    return sorted(matches, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
