"""Prints the oldest release of each library that pyproject.toml allows, as requirements for pip."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"]:
    versions, semicolon, marker = requirement.partition(";")
    if ">=" not in versions:
        sys.exit(f"pyproject.toml: give {requirement} a lower bound, with >=.")
    print(f"{versions.replace('>=', '==')}{semicolon}{marker}")
