"""What a run depends on besides its settings: the content of the files that it reads."""

import ast
import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from agentsim import __version__, limits
from agentsim.errors import InputError
from agentsim.scenario.build_problem import matching_files
from agentsim.scenario.schema import Scenario
from agentsim.studies.digests import digest, is_installed

_FILE_KEYS = {
    "problem": ("data", "frames", "psfs", "image", "reference", "function"),
    "topology": ("path", "mixing_matrix", "function"),
    "algorithm": ("function",),
}
_UNREADABLE = "unreadable"


def _release() -> str:
    """A checkout changes without a new version number, so the code that computes is named by content too."""
    package = Path(__file__).parents[1]
    files = [package / "prox.py"]
    for layer in (
        "algorithms",
        "files",
        "network",
        "problems",
        "protocols",
        "results",
        "scenario",
        "settings",
        "simulation",
    ):
        files += package.glob(f"{layer}/**/*.py")
    return f"{__version__}+{digest([file.read_bytes() for file in sorted(files)])[:12]}"


RELEASE = _release()


class Inputs:
    """Reads each file once, so make a new one to look again."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, str], dict[str, str]] = {}

    def of(self, scenario: Scenario) -> dict[str, str]:
        """The version, and each file's digest under its path."""
        found = {"agentsim's version or code": RELEASE}
        for _, _, files in self._by_key(scenario):
            found |= files
        return found

    def identity(self, scenario: Scenario) -> str:
        """A digest of the settings with files' contents in place of their folders, so a project can move."""
        tables = scenario.model_dump()
        for table, key, files in self._by_key(scenario):
            if key == "options":
                tables[table][key] = [tables[table][key], list(files.values())]
            elif files:
                function = tables[table][key].rpartition(":")[2] if key == "function" else None
                tables[table][key] = [function, *((Path(file).name, content) for file, content in files.items())]
        return digest([RELEASE, tables])

    def _by_key(self, scenario: Scenario) -> Iterator[tuple[str, str, dict[str, str]]]:
        for table, keys in _FILE_KEYS.items():
            section = getattr(scenario, table)
            for key in (*keys, "options"):
                if value := getattr(section, key, None):
                    if key == "options":
                        value = [scenario._folder, *_texts(value)]
                    if (key, repr(value)) not in self._found:
                        self._found[key, repr(value)] = {str(file): _content(file) for file in _files(key, value)}
                    yield table, key, self._found[key, repr(value)]


def _files(key: str, value: Any) -> list[Path]:
    if key == "function":
        return _code_files(value.rpartition(":")[0])
    if key == "options":
        # The user's code may open these from the working folder or from the scenario's.
        folder, *texts = value
        paths = (Path(base, text) for text in texts for base in (Path.cwd(), folder))
        return [path for path in paths if os.path.isfile(path)]  # noqa: PTH113 (Path.is_file raises on long text)
    if isinstance(value, str) and not Path(value).is_absolute():  # a word, such as "solve"
        return []
    try:
        return [Path(name) for name in matching_files(value)]
    except InputError:  # reported, with its point, when the run is checked
        return []


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str | Path):
        yield str(value)
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _content(file: Path) -> str:
    with suppress(OSError):
        if not file.is_file():
            return _UNREADABLE
        if (status := file.stat()).st_size > limits.ARRAY_BYTES:  # no reader takes it, so do not delay its refusal
            return f"{status.st_size} bytes, written at {status.st_mtime_ns}"
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    return _UNREADABLE


def _code_files(place: str) -> list[Path]:
    """The named code, and the user's own modules that it imports, found without running any of it."""
    roots = [Path(entry).absolute() for entry in sys.path]
    if place.endswith(".py"):
        roots.append(Path(place).parent)
        modules = {Path(place): ""}
    else:
        modules = _module_files(place, roots)
    waiting = list(modules)
    while waiting:
        file = waiting.pop()
        for name in _imported(file, modules[file]):
            for other, package in _module_files(name, roots).items():
                if other not in modules and not is_installed(str(other)):
                    modules[other] = package
                    waiting.append(other)
    return list(modules)


def _module_files(name: str, roots: list[Path]) -> dict[Path, str]:
    """The files that importing `name` runs, each with its package."""
    parts, files = name.split("."), {}
    for depth in range(1, len(parts) + 1):
        stems = (root.joinpath(*parts[:depth]) for root in roots)
        candidates = (file for stem in stems for file in (stem / "__init__.py", Path(f"{stem}.py")))
        if file := next(filter(os.path.isfile, candidates), None):
            files[file] = ".".join(parts[: depth if file.stem == "__init__" else depth - 1])
    return files


def _imported(file: Path, package: str) -> Iterator[str]:
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):  # reported when the code is loaded
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}" for alias in node.names)
